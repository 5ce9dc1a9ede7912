//! The gate as a tower layer.

use std::borrow::Cow;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::Body;
use axum::extract::{OriginalUri, Request};
use axum::response::{IntoResponse, Response};
use futures_util::future::BoxFuture;
use http::header::HOST;
use http::{HeaderMap, Uri};
use hyper::upgrade::OnUpgrade;
use tower::{Layer, Service};

use super::Principal;
use crate::dispatch::{Dispatcher, Step, with_cors};
use crate::gate::handover::Recipient;
use crate::gate::headers::X_FORWARDED_HOST;
use crate::gate::pass::revocable::Revocable;
use crate::gate::pass::{PROMPT, Pass};
use crate::gate::{Admission, Gate, Peer, Visit, caching, headers};
use crate::model::error::Code;
use crate::model::path::Delivery;

/// How long a handler that watches for revocation itself has to give its own answer.
const LAST_WORD: Duration = Duration::from_millis(100);

/// Made by [`Doorlatch::layer`](super::Doorlatch::layer).
#[derive(Clone)]
pub struct GuardLayer {
    pub(super) dispatcher: Arc<Dispatcher>,
}

impl<S> Layer<S> for GuardLayer {
    type Service = Guard<S>;

    fn layer(&self, app: S) -> Guard<S> {
        Guard { dispatcher: self.dispatcher.clone(), app }
    }
}

/// A service behind a [`GuardLayer`]. Its bodies and slow answers break off when their credential loses access.
#[derive(Clone)]
pub struct Guard<S> {
    dispatcher: Arc<Dispatcher>,
    app: S,
}

impl<S> Service<Request> for Guard<S>
where
    S: Service<Request, Response: IntoResponse, Future: Send> + Clone + Send + 'static,
{
    type Response = Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<Response, S::Error>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.app.poll_ready(cx)
    }

    fn call(&mut self, request: Request) -> Self::Future {
        // The instance that was polled is the one that is ready.
        let fresh = self.app.clone();
        let (dispatcher, mut app) = (self.dispatcher.clone(), std::mem::replace(&mut self.app, fresh));
        Box::pin(async move {
            let (mut parts, body) = request.into_parts();
            // A nested router has cut its prefix off, but rules are written for whole paths.
            let whole =
                parts.extensions.get::<OriginalUri>().map_or_else(|| parts.uri.clone(), |original| original.0.clone());
            let routed = std::mem::replace(&mut parts.uri, whole);
            let (peer, access) = (Peer::of(&parts), dispatcher.gate.access());
            let (visit, admission, cors) = match dispatcher.receive(&access, &parts, peer, Delivery::AsSent).await {
                Step::Answer(response) => return Ok(response),
                Step::Check(proxy) => return Ok(dispatcher.verify(&access, proxy, parts, peer, |_, _| {}).await),
                Step::Own(realm, cors) => return Ok(dispatcher.serve_own(parts, body, peer, realm, cors).await),
                Step::ToApp(visit, admission, cors) => (visit, admission, cors),
            };
            let (body, watch) = match admission.mcp {
                Some(server) => match Box::pin(dispatcher.screen(server, &visit, &admission, body)).await {
                    Ok(screened) => (screened.body.into(), Some(screened.watch)),
                    Err(refusal) => return Ok(with_cors(refusal, cors)),
                },
                None => (body, None),
            };
            let gate = &dispatcher.gate;
            let headers = headers_for_app(gate, &visit, &parts.uri, &admission);
            let [whole, routed] = [&parts.uri, &routed].map(|uri| without_our_tokens(gate, uri, &admission));
            let (is_private, role, share) = (gate.answer_is_private(&admission), admission.role, admission.app.dialect);
            let (window, may_upgrade, pass) =
                (visit.window(), visit.could_open_websocket(), admission.into_pass(&visit));

            (parts.headers, parts.uri) = (headers, routed);
            parts.extensions.insert(OriginalUri(whole));
            if !may_upgrade {
                parts.extensions.remove::<OnUpgrade>();
            }
            parts.extensions.remove::<Principal>();
            if let Some(verified) = pass.principal.clone() {
                parts.extensions.insert(Principal { verified, role, verifier: gate.engine.verifier.clone() });
            }
            let revocable = |body: Body| Body::new(Revocable::new(body, gate, &pass));
            let mut response = tokio::select! {
                biased;
                response = app.call(Request::from_parts(parts, revocable(body))) => response?.into_response().map(revocable),
                () = lost_while_waiting(gate, &pass) => dispatcher.explain_failure(share, window, Code::InvalidToken.into()),
            };
            if let Some(watch) = watch {
                let checked = Box::pin(watch.apply(gate, response)).await;
                response = checked.unwrap_or_else(|error| {
                    tracing::warn!(cause = error.cause(), "failed");
                    dispatcher.explain_failure(share, window, error)
                });
            }
            if is_private {
                caching::make_private(response.headers_mut());
            }
            Ok(with_cors(response, cors))
        })
    }
}

async fn lost_while_waiting(gate: &Arc<Gate>, pass: &Arc<Pass>) {
    tokio::time::sleep(PROMPT).await;
    gate.clone().access_lost(pass.clone()).await;
    tokio::time::sleep(LAST_WORD).await;
}

fn headers_for_app(gate: &Gate, visit: &Visit<'_>, uri: &Uri, admission: &Admission<'_>) -> HeaderMap {
    let mut for_app = HeaderMap::with_capacity(visit.headers.len());
    gate.headers_for_app(
        visit.headers,
        admission,
        Recipient::App,
        |_| false,
        |name, value| _ = for_app.append(name, value.clone()),
    );
    // The app must route by the same host that the rules saw, whichever header or list item it reads.
    if let Some(authority) = uri.authority().filter(|_| for_app.contains_key(HOST)) {
        for_app.insert(HOST, headers::value(authority.to_string()));
    }
    if for_app.contains_key(X_FORWARDED_HOST) {
        for_app.insert(X_FORWARDED_HOST, headers::value(visit.host.to_string()));
    }
    for_app
}

fn without_our_tokens(gate: &Gate, uri: &Uri, admission: &Admission<'_>) -> Uri {
    let target = match uri.query().map(|query| gate.query_for_app(query, admission)) {
        None | Some(Some(Cow::Borrowed(_))) => return uri.clone(),
        Some(Some(kept)) => format!("{}?{kept}", uri.path()),
        Some(None) => uri.path().to_owned(),
    };
    let mut pieces = uri.clone().into_parts();
    pieces.path_and_query = target.parse().ok();
    Uri::from_parts(pieces).unwrap_or_default()
}

impl std::fmt::Debug for GuardLayer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("GuardLayer").finish_non_exhaustive()
    }
}

impl<S> std::fmt::Debug for Guard<S> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Guard").finish_non_exhaustive()
    }
}
