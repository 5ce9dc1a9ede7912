//! One request's way through the binary: to the door, and if it is admitted, on to the app.

use std::sync::Arc;

use arc_swap::ArcSwap;
use axum::body::Body;
use axum::response::Response;
use http::request::Parts;
use http::{Request, Uri};
use http_body::Body as _;
use hyper::body::Incoming;

use crate::door::{Door, Step, redirect, with_cors};
use crate::gate::{Peer, Visit, headers};
use crate::model::error::{Code, Result};
use crate::model::path::Delivery;
use crate::model::settings::Route;
use crate::proxy::headers::Forwarding;
use crate::proxy::upstream::{Upstream, Upstreams};
use crate::proxy::{Exchange, Pool};

/// One for each worker.
pub struct Gateway {
    pub door: Arc<Door>,
    pub upstreams: Arc<ArcSwap<Upstreams>>,
    pub pool: Arc<Pool>,
}

impl Gateway {
    pub async fn handle(&self, request: Request<Incoming>, peer: Peer) -> Response {
        let (mut parts, body) = request.into_parts();
        let door = &self.door;
        let (visit, admission, cors) = match door.receive(&parts, peer, Delivery::Normalised).await {
            Step::Answer(response) => return response,
            Step::Own(realm, cors) => return Box::pin(door.serve_own(parts, Body::new(body), peer, realm, cors)).await,
            Step::ToApp(visit, admission, cors) => (visit, admission, cors),
        };
        let (upstream, target, forwarding) = match self.plan(&parts, &visit, peer) {
            Ok(plan) => plan,
            // With no app behind it, as under forward auth, the console is all that there is to see.
            Err(_) if visit.path.decoded() == "/" && self.upstreams.load().is_empty() => {
                return redirect(door.settings().own_path("/"));
            }
            Err(error) => return with_cors(door.refuse(&visit, None, error), cors),
        };
        let (is_page_load, websocket, client) = (visit.is_page_load(), visit.websocket, visit.client);
        let (method, asked) = (parts.method.clone(), std::mem::replace(&mut parts.uri, target));
        forwarding.apply(&mut parts.headers, !body.is_end_stream());
        door.gate.prepare_for_app(&mut parts, &admission);
        let exchange = Exchange {
            engine: &door.gate.engine,
            pool: &self.pool,
            upstream: &upstream,
            principal: admission.principal,
            websocket,
        };
        let response = exchange.run(parts, body).await.unwrap_or_else(|error| {
            door.gate.engine.traffic.count_refused(error.kind());
            door.gate.log_refusal(&method, asked.path(), client, &error);
            door.explain_failure(is_page_load, error)
        });
        with_cors(response, cors)
    }

    fn plan(&self, parts: &Parts, visit: &Visit<'_>, peer: Peer) -> Result<(Arc<Upstream>, Uri, Forwarding)> {
        let upstreams = self.upstreams.load();
        let no_app = || {
            Code::NotFound.saying("No app is set up for this address.").because("no --upstream or [[route]] matches")
        };
        let (route, upstream) = upstreams.choose(visit).ok_or_else(no_app)?;
        let trusted = self.door.settings().trusted_proxies.contains(peer.address);
        let mut forwarding = Forwarding::new(parts, visit, peer, trusted, upstream.own_host.as_ref())?;
        forwarding.stripped_prefix = route.strip_prefix.then(|| headers::value(route.prefix.clone()));
        Ok((upstream.clone(), target(&parts.uri, visit, route)?, forwarding))
    }
}

/// The path that the rules saw, and the query as it was sent.
fn target(sent: &Uri, visit: &Visit<'_>, route: &Route) -> Result<Uri> {
    if let Some(unchanged) = sent
        .path_and_query()
        .filter(|sent| sent.as_str().starts_with('/') && !visit.path.was_rewritten() && !route.strip_prefix)
    {
        return Ok(unchanged.clone().into());
    }
    let stripped = if route.strip_prefix { route.prefix.matches('/').count() } else { 0 };
    let rest = visit.path.normalised().splitn(stripped + 2, '/').nth(stripped + 1).unwrap_or_default();
    let query = visit.query.map(|query| format!("?{query}")).unwrap_or_default();
    format!("/{rest}{query}").parse().map_err(|_| Code::Malformed.saying("The request target is not valid."))
}
