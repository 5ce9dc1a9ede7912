//! Routes that Doorlatch answers itself: everything under its prefix, and a dialect's endpoints.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::response::Response;
use http::header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use http::request::Parts;
use http::{HeaderValue, Request, StatusCode};
use tower::ServiceExt;

use super::head::fit_headers;
use super::mounted_dialect::move_under;
use super::{Dispatcher, with_cors};
use crate::api;
use crate::dialect::{self, Dialect};
use crate::gate::body::read_body;
use crate::gate::call::ReadBody;
use crate::gate::cors::Cors;
use crate::gate::{Gate, Peer, Visit};
use crate::model::app::App;
use crate::model::error::{Code, Error, Result};
use crate::model::path::{Delivery, past};
use crate::model::settings::{Settings, below};
use crate::oauth;

/// A client that is told to wait rarely does. Holding that answer back keeps a flood of logins from taking
/// the processor from valid requests.
const OVERLOAD_PAUSE: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Realm {
    Native,
    Dialect,
}

pub struct OwnRoutes {
    native: OnceLock<Router>,
    documents: Arc<oauth::Documents>,
    dialect: Router,
    dialect_paths: Vec<&'static str>,
}

impl OwnRoutes {
    pub fn new(gate: &Arc<Gate>, documents: &Arc<oauth::Documents>, dialect: Option<&dyn Dialect>) -> Self {
        let (mut router, mut dialect_paths) = (Router::new(), Vec::new());
        for (path, handlers) in dialect.map(Dialect::routes).unwrap_or_default() {
            dialect_paths.push(path);
            router = router.route(path, handlers);
        }
        Self {
            native: OnceLock::new(),
            documents: documents.clone(),
            dialect: router.with_state(gate.clone()),
            dialect_paths,
        }
    }

    /// Other spellings of our paths are ours too, so that none of them reaches the app's own auth code.
    pub fn realm_of(&self, settings: &Settings, app: &App, visit: &Visit<'_>) -> Option<Realm> {
        let path = visit.path.decoded();
        if below(path, &settings.prefix).is_some() {
            return Some(Realm::Native);
        }
        self.dialect_mount(app, visit).map(|_| Realm::Dialect)
    }

    /// The prefix below which the visit is for one of the dialect's endpoints, if it is for one.
    pub fn dialect_mount<'a>(&self, app: &'a App, visit: &Visit<'_>) -> Option<&'a str> {
        dialect::endpoint_mount(&self.dialect_paths, app, &visit.path)
    }
}

impl Dispatcher {
    /// Its paths lack the prefix. It is made when first needed, since checks and requests for the app do without.
    fn native_routes(&self) -> &Router {
        self.routes.native.get_or_init(|| {
            let routes = api::router(&self.gate).merge(oauth::router(&self.routes.documents));
            routes.merge(self.console.router()).with_state(self.gate.clone())
        })
    }

    /// The dialect's endpoints, in axum's notation.
    pub fn dialect_paths(&self) -> impl Iterator<Item = &'static str> {
        self.routes.dialect_paths.iter().copied()
    }

    pub async fn serve_own(&self, mut parts: Parts, body: Body, peer: Peer, realm: Realm, cors: Cors) -> Response {
        parts.extensions.insert(peer);
        // An embedding app's server may have looser limits than ours.
        let fitted = fit_headers(&mut parts.headers);
        let mut response =
            match fitted.and_then(|()| Visit::direct(self.settings(), &parts, peer, Delivery::Normalised)) {
                Ok(visit) => match self.route(&parts, &visit, body, realm).await {
                    Ok(response) => self.finish(&visit, realm, response),
                    Err(error) => self.refuse(&visit, Some(realm), error),
                },
                Err(error) => self.refuse_unreadable(&parts, peer, error),
            };
        if response
            .extensions()
            .get::<Error>()
            .is_some_and(|error| matches!(error.kind(), Code::LockedOut | Code::Busy))
        {
            tokio::time::sleep(OVERLOAD_PAUSE).await;
        }
        // Many of these answers hold a token, which no cache may keep (RFC 6749 §5.1).
        response.headers_mut().entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
        response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        with_cors(response, cors)
    }

    async fn route(&self, parts: &Parts, visit: &Visit<'_>, body: Body, realm: Realm) -> Result<Response> {
        let (target, access) = (visit.target(), self.gate.access());
        let mount = self.routes.dialect_mount(access.app_of(visit), visit).filter(|_| realm == Realm::Dialect);
        let mount = mount.unwrap_or_default();
        let (router, routed) = match (realm, target.strip_prefix(&self.settings().prefix)) {
            (Realm::Native, Some(rest)) if rest.starts_with('/') => (self.native_routes(), rest),
            (Realm::Native, _) => return Ok(super::redirect(self.settings().own_path("/"))),
            (Realm::Dialect, _) => (&self.routes.dialect, past(mount, &target)),
        };
        let mut request = Request::new(Body::empty());
        (*request.method_mut(), *request.version_mut(), *request.headers_mut()) =
            (parts.method.clone(), parts.version, parts.headers.clone());
        *request.uri_mut() = routed.parse().map_err(|_| Code::Malformed)?;
        let extensions = request.extensions_mut();
        extensions.insert(axum::extract::OriginalUri(parts.uri.clone()));
        extensions.insert(Peer::of(parts));
        #[cfg(feature = "cli")]
        self.mirror().filter(|_| realm == Realm::Dialect).map(|mirror| extensions.insert(mirror));
        extensions.insert(ReadBody(read_body(body).await?));
        let answering = router.clone().oneshot(request);
        // A probe reads no table, and must not wait behind calls that a silent database holds up.
        let is_probe = realm == Realm::Native && matches!(routed, "/healthz" | "/readyz");
        let Ok(response) =
            if is_probe { answering.await } else { self.gate.engine.calls.run(visit.client, answering).await? };
        Ok(move_under(mount, response))
    }

    /// Logs a handler's refusal, and gives a body to those that have none yet.
    fn finish(&self, visit: &Visit<'_>, realm: Realm, mut response: Response) -> Response {
        let error = match (response.extensions().get::<Error>().cloned(), response.status()) {
            (Some(error), _) if realm == Realm::Native => {
                self.record(visit, &error);
                let is_json = response.headers().get(CONTENT_TYPE).is_some_and(|kind| kind == api::problem::MEDIA_TYPE);
                let is_on_screen = is_json && visit.window().is_some() && visit.is_browser();
                return if is_on_screen { self.console.error_page(&self.gate, visit, error) } else { response };
            }
            (Some(error), _) => error,
            (None, StatusCode::NOT_FOUND) => Code::NotFound.into(),
            (None, StatusCode::METHOD_NOT_ALLOWED) => Code::MethodNotAllowed.into(),
            (None, _) => return response,
        };
        let mut worded = self.refuse(visit, Some(realm), error);
        worded.headers_mut().extend(response.headers_mut().remove(ALLOW).map(|methods| (ALLOW, methods)));
        worded
    }
}

#[cfg(test)]
mod tests {
    use http::Method;

    use super::*;
    use crate::dispatch::Step;
    use crate::model::secret::Secret;
    use crate::model::time::Clock;

    /// The integration tests send each of its rows while they hold the write lock, and flood it.
    const PUBLIC_ROUTES: &str = include_str!("../../tests/it/reliability/public_routes.txt");

    /// axum lists a router's paths only in its `Debug` form.
    fn paths_of(router: &Router) -> Vec<String> {
        let described = format!("{router:?}");
        let quoted = described.split("fallback_router").next().unwrap().split('"').skip(1).step_by(2);
        quoted.filter(|text| text.starts_with('/')).map(str::to_owned).collect()
    }

    fn is_listed(dialect: &str, method: &Method, route: &str) -> bool {
        let sections = PUBLIC_ROUTES.split("\n[").filter(|section| section.starts_with(dialect));
        let mut rows = sections.flat_map(str::lines).filter_map(|row| row.strip_prefix(method.as_str()));
        rows.any(|row| dialect::owns(route, row.trim_start().split([' ', '?']).next().unwrap()))
    }

    async fn refusal_of_a_stranger(dispatcher: &Dispatcher, method: &Method, route: &str) -> Option<Code> {
        let request = Request::builder().method(method).uri(route.replace(['{', '}'], "x")).header("host", "localhost");
        let (parts, ()) = request.body(()).unwrap().into_parts();
        let peer = Peer { address: [192, 0, 2, 1].into(), tls: false };
        let access = dispatcher.gate.access();
        let Step::Own(realm, cors) = dispatcher.receive(&access, &parts, peer, Delivery::Normalised).await else {
            panic!("{route}")
        };
        dispatcher.serve_own(parts, Body::empty(), peer, realm, cors).await.extensions().get::<Error>().map(Error::kind)
    }

    #[tokio::test]
    async fn every_route_asks_for_a_credential_or_is_in_the_table_of_public_routes() {
        for dialect in dialect::ALL.iter().copied().map(Some).chain([None]) {
            let (folder, name) = (tempfile::tempdir().unwrap(), dialect.map_or("native", Dialect::name));
            let mut settings =
                Settings { data_dir: folder.path().into(), ..dialect::default_settings(dialect).unwrap() };
            settings.dialect_values.insert("ADMIN_KEY", Secret::new("chosen by a person"));
            let dispatcher = Dispatcher::open(settings, Clock::default()).await.unwrap();
            let (router, prefix) = if dialect.is_some() {
                (&dispatcher.routes.dialect, "")
            } else {
                (dispatcher.native_routes(), "/_latch")
            };
            let mut public = 0;
            for route in paths_of(router).iter().map(|path| format!("{prefix}{path}")) {
                for method in [Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE] {
                    let refusal = refusal_of_a_stranger(&dispatcher, &method, &route).await;
                    if !matches!(refusal, Some(Code::NoAuth | Code::MethodNotAllowed)) {
                        assert!(is_listed(name, &method, &route), "{name}: add {method} {route} ({refusal:?})");
                        public += 1;
                    }
                }
            }
            assert!(public > 0, "{name}: the router's paths were not found");
        }
    }
}
