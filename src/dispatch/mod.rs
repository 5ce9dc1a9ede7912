//! Where every request arrives, in the binary and in an embedding app alike.
//!
//! The dispatcher answers what is Doorlatch's own, asks the gate about the rest, and words each refusal for
//! whoever is asking. Requests for the app and forward-auth checks pass through no router.

mod forward_auth;
pub mod head;
#[cfg(feature = "cli")]
mod mirroring;
mod mounted_dialect;
mod oauth_clients;
mod own_routes;
pub mod promise;
mod refusal;
mod stripping;

use std::sync::Arc;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use http::header::LOCATION;
use http::request::Parts;
use http::{Method, StatusCode};

pub use own_routes::Realm;

use crate::console::{APPS_PAGE, Console};
use crate::dialect::{self, Dialect, Startup};
#[cfg(feature = "cli")]
use crate::engine::FirstRun;
use crate::engine::{Conventions, Engine, Process};
use crate::federation::Federation;
use crate::gate::access::Access;
use crate::gate::cors::Cors;
use crate::gate::{Admission, Gate, Peer, Visit, headers};
use crate::model::app::App;
use crate::model::error::{Code, Result};
use crate::model::oauth::well_known::WellKnown;
use crate::model::path::Delivery;
#[cfg(feature = "cli")]
use crate::model::secret::Secret;
use crate::model::settings::{Settings, below};
use crate::model::time::Clock;
use crate::oauth::{self, Documents};
use own_routes::OwnRoutes;

pub struct Dispatcher {
    pub gate: Arc<Gate>,
    dialect: Option<&'static dyn Dialect>,
    pub console: Console,
    routes: OwnRoutes,
    mcp_bodies: crate::mcp::Budget,
    #[cfg(feature = "cli")]
    mirror: arc_swap::ArcSwapOption<crate::mirror::Mirror>,
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the binary reads it"))]
    pub setup_is_optional: bool,
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the binary reads it"))]
    has_keyless_first_key: bool,
}

/// What is to be done with a request.
#[expect(clippy::large_enum_variant, reason = "the large one is the usual one, and a box would cost every request")]
pub enum Step<'a> {
    Answer(Response),
    /// For [`Dispatcher::verify`], which answers in the request's own memory.
    Check(forward_auth::Proxy),
    /// For [`Dispatcher::serve_own`], which needs the body.
    Own(Realm, Cors),
    ToApp(Visit<'a>, Admission<'a>, Cors),
}

/// An engine with the conventions of the configured dialect.
pub async fn open_engine(process: Process, settings: Settings, clock: Clock) -> Result<Arc<Engine>> {
    let dialect = dialect::find(settings.dialect.as_deref())?;
    let conventions = dialect.map_or_else(Conventions::default, |dialect| dialect.conventions(&settings));
    Engine::open(process, settings, conventions, clock).await
}

impl Dispatcher {
    pub async fn open(settings: Settings, clock: Clock) -> Result<Arc<Self>> {
        settings.check()?;
        let dialect = dialect::find(settings.dialect.as_deref())?;
        let startup = dialect.map_or_else(|| Ok(Startup::default()), |dialect| dialect.startup(&settings))?;
        let scheme = dialect.map(|dialect| dialect.auth_scheme(&settings));
        let federation = Federation::new(&settings)?;
        let documents = Arc::new(Documents::new(&settings)?);
        let engine = open_engine(Process::Server, settings, clock).await?;
        if let Some((name, password)) = &startup.owner {
            engine.setup.ensure_owner(name, password).await?;
        }
        if startup.forgets_sessions && !engine.is_clustered() {
            engine.sessions.end_every_session().await?;
        }
        engine.housekeeping.start();
        let doubts = engine.providers.doubts().await?.into_iter().chain(engine.settings().doubt_about_passkeys());
        doubts.for_each(|doubt| tracing::warn!("{doubt}"));
        startup.warning.iter().for_each(|warning| tracing::warn!("{warning}"));
        let gate = Arc::new(Gate::new(engine, scheme)?);
        gate.make_projects(&gate.access()).await?;
        let console = Console::new(&gate, federation, &documents)?;
        let routes = OwnRoutes::new(&gate, &documents, dialect);
        let Startup { setup_is_optional, has_keyless_first_key, .. } = startup;
        Ok(Arc::new(Self {
            mcp_bodies: crate::mcp::Budget::new(gate.settings().mcp_body_limit),
            gate,
            dialect,
            console,
            routes,
            #[cfg(feature = "cli")]
            mirror: Default::default(),
            setup_is_optional,
            has_keyless_first_key,
        }))
    }

    pub fn settings(&self) -> &Settings {
        self.gate.settings()
    }

    /// The path and query of the setup link, while there is no owner.
    pub async fn setup_path(&self) -> Result<Option<String>> {
        let engine = &self.gate.engine;
        let link = || format!("{}?code={}", self.settings().own_path("/setup"), engine.setup.code().expose());
        Ok(engine.verifier.setup_required().await?.then(link))
    }

    /// The setup code, while a dialect would take it for the first key.
    #[cfg(feature = "cli")]
    pub async fn code_for_first_key(&self) -> Option<Secret> {
        let engine = &self.gate.engine;
        let is_open = self.has_keyless_first_key && engine.setup.is_open(FirstRun::UntilFirstKey).await.is_ok();
        is_open.then(|| engine.setup.code())
    }

    /// `access` is passed in, so that the caller's view of the apps is the one that the verdict rests on.
    pub async fn receive<'a>(&self, access: &'a Access, parts: &'a Parts, peer: Peer, delivery: Delivery) -> Step<'a> {
        let settings = self.settings();
        // On the path as sent: Envoy appends the client's own, and its `..` must not lead to another route that says 200.
        if let Some(proxy) = below(parts.uri.path(), &settings.prefix).and_then(forward_auth::Proxy::at) {
            return Step::Check(proxy);
        }
        let visit = match Visit::direct(settings, parts, peer, delivery) {
            Ok(visit) => visit,
            Err(error) => return Step::Answer(self.refuse_unreadable(parts, peer, error)),
        };
        if let Some(wanted) = WellKnown::at(&settings.prefix, access.apps(), &visit.host, visit.path.decoded()) {
            return Step::Answer(self.show_well_known(&visit, &wanted));
        }
        let app = access.app_of(&visit);
        let realm = self.routes.realm_of(settings, app, &visit);
        if realm != Some(Realm::Native) && self.gate.is_console_host(&visit) {
            return Step::Answer(redirect(settings.own_path("/")));
        }
        let cors = match realm.and_then(|_| below(visit.path.decoded(), &settings.prefix)) {
            Some(route) if oauth::is_for_any_origin(route) => Ok(Cors::for_any_origin(&visit)),
            own_route => self.gate.cors(&visit, Some(app).filter(|_| own_route.is_none())),
        };
        let cors = match cors {
            Ok(cors) if cors.is_preflight => {
                return Step::Answer(with_cors(StatusCode::NO_CONTENT.into_response(), cors));
            }
            Ok(cors) => cors,
            Err(error) => return Step::Answer(self.refuse(&visit, realm, error)),
        };
        if let Some(realm) = realm {
            return Step::Own(realm, cors);
        }
        match self.gate.decide(access, app, &visit).await {
            Ok(admission) => match self.slash_redirect(&visit, &admission) {
                Some(target) => Step::Answer(with_cors(redirect(target), cors)),
                None => {
                    self.count_allowed(access, app);
                    Step::ToApp(visit, admission, cors)
                }
            },
            // Someone whose only role is in an app's project must be able to start from here too.
            Err(error) if error.kind() == Code::InsufficientRole && is_bare_front_page(access, app, &visit) => {
                Step::Answer(redirect(self.start_page(access)))
            }
            Err(error) => Step::Answer(with_cors(self.refuse(&visit, None, error), cors)),
        }
    }

    /// Where `/` leads on a host that has no app there.
    pub fn start_page(&self, access: &Access) -> String {
        self.settings().own_path(if access.apps().listed().next().is_some() { APPS_PAGE } else { "/" })
    }

    fn count_allowed(&self, access: &Access, app: &App) {
        self.gate.engine.traffic.count_allowed();
        access.traffic.count(app, true);
    }

    /// An app takes `/wiki` for its root, but a browser resolves that page's relative links against `/`.
    /// Other requests go to the root as they are, since few clients would send them again.
    fn slash_redirect(&self, visit: &Visit<'_>, admission: &Admission<'_>) -> Option<String> {
        let prefix = admission.app.stripped_prefix();
        let is_read = || matches!(*visit.method, Method::GET | Method::HEAD) && !visit.could_open_websocket();
        (visit.path.decoded() == prefix && is_read()).then(|| {
            let query = visit.query.and_then(|query| self.gate.query_for_app(query, admission));
            format!("{prefix}/{}", query.map(|query| format!("?{query}")).unwrap_or_default())
        })
    }
}

/// Whether a person is opening `/` on a host that has no app there, while there are apps elsewhere.
fn is_bare_front_page(access: &Access, app: &App, visit: &Visit<'_>) -> bool {
    (visit.path.decoded() == "/" && visit.window().is_some_and(|window| !window.sent_form))
        && (app.upstream().is_none() && access.apps().listed().next().is_some())
}

pub fn with_cors(mut response: Response, cors: Cors) -> Response {
    cors.apply(response.headers_mut());
    response
}

pub fn redirect(location: String) -> Response {
    (StatusCode::FOUND, [(LOCATION, headers::value(location))], Body::empty()).into_response()
}
