//! From a request to a verdict. The gateway, forward auth, the tower layer and every dialect ask
//! [`Gate::decide`]; a dialect only supplies the [`AuthScheme`] that it is asked under.

pub mod access;
pub mod auth_scheme;
mod authorization;
pub mod caching;
pub mod call;
pub mod cookie;
pub mod cors;
mod credentials;
mod first_run;
pub mod forgeable;
mod handover;
pub mod headers;
mod log;
mod origin;
pub mod pass;
mod redirect;
pub mod revocable;
mod secrets;
mod sign_out;
pub mod upgrade;
pub mod visit;

use std::sync::Arc;

use arc_swap::ArcSwap;
use http::{HeaderValue, Method};
use tokio::sync::Notify;

pub use auth_scheme::AuthScheme;
pub use call::Call;
pub use credentials::Presented;
pub use visit::{Peer, Visit};

use crate::engine::{Engine, Principal};
use crate::model::error::{Code, Result};
use crate::model::role::Role;
use crate::model::rule::{Target, only_reads};
use crate::model::settings::Settings;
use access::{Access, authorize};
use auth_scheme::{Carrier, OpenMode, Source};
use credentials::Place;
use upgrade::Upgrade;

pub struct Gate {
    pub engine: Arc<Engine>,
    /// How requests for the app are read.
    auth_scheme: AuthScheme,
    /// How requests under Doorlatch's own prefix are read.
    own_auth_scheme: AuthScheme,
    /// The scheme's sources and then the native cookie, so that the login page opens the app in every dialect.
    app_sources: Vec<Source>,
    access: ArcSwap<Access>,
    reloaded: Notify,
    cookie_name: String,
    log_limit: log::Limit,
}

/// A request that may go on to the app.
pub struct Admission {
    /// `None` on a public path without a usable credential, and in open mode.
    pub principal: Option<Principal>,
    /// The principal's lowest role wherever the request may be going.
    pub role: Role,
    /// Where a credential of ours was found, so that it is removed even if its format is not ours.
    recognised: Option<Place>,
    upgrade: Upgrade,
    is_vouched_for: bool,
    overrides: Vec<Method>,
    /// Of the rules that admitted it, or `None` if open mode did.
    version: Option<u64>,
}

impl Gate {
    /// `dialect` is `None` for the native way of reading requests.
    pub fn new(engine: Arc<Engine>, dialect: Option<AuthScheme>) -> Self {
        let settings = engine.settings();
        let cookie_name = cookie::session_name(&engine);
        let native_cookie = Source::cookie(&cookie_name, crate::engine::Accept::SESSIONS);
        let scheme = dialect.map_or_else(|| AuthScheme::native(settings), AuthScheme::taking_only_its_own_sessions);
        let mut own_auth_scheme = AuthScheme::native(settings);
        own_auth_scheme.sources.retain(|source| !matches!(source.carrier, Carrier::Query(_)));
        own_auth_scheme
            .sources
            .iter_mut()
            .for_each(|source| source.accept.configured = scheme.configured_token_manages);
        own_auth_scheme.sources.push(native_cookie.clone());
        own_auth_scheme.cors.forbids_authorization = scheme.cors.forbids_authorization;
        Self {
            app_sources: scheme.sources.iter().cloned().chain([native_cookie]).collect(),
            access: ArcSwap::from_pointee(Access::new(settings, &scheme.rules, 0)),
            reloaded: Notify::new(),
            engine,
            auth_scheme: scheme,
            own_auth_scheme,
            cookie_name,
            log_limit: log::Limit::default(),
        }
    }

    pub fn settings(&self) -> &Settings {
        self.engine.settings()
    }

    pub fn access(&self) -> Arc<Access> {
        self.access.load_full()
    }

    /// Open streams are judged again.
    #[cfg(feature = "cli")]
    pub fn reload_rules(&self, settings: &Settings) {
        self.access.rcu(|before| Access::new(settings, &self.auth_scheme.rules, before.version + 1));
        self.reloaded.notify_waiters();
    }

    /// Whether the app is open to everyone, as some dialects are until they have a secret.
    pub async fn is_open(&self) -> Result<bool> {
        match self.auth_scheme.open {
            OpenMode::Never => Ok(false),
            OpenMode::Always => Ok(true),
            OpenMode::UntilSetup => self.engine.verifier.setup_required().await,
        }
    }

    /// The verdict on a request for the app.
    pub async fn decide(&self, visit: &Visit<'_>) -> Result<Admission> {
        visit.upgrade.check_has_no_body(visit.headers)?;
        let mut admission = Admission::anonymous(visit);
        if self.is_open().await? {
            return self.check_open_host(visit).map(|()| admission);
        }
        let presented = self.authenticate(visit, &self.auth_scheme, &self.app_sources, &mut admission.recognised).await;
        let (access, overrides) = (self.access.load(), visit.method_overrides()?);
        let demands = access.demands(&Target {
            method: visit.method,
            overrides: &overrides,
            host: &visit.host,
            path: &visit.path,
            websocket: visit.could_open_websocket(),
        })?;
        let admitted = presented.and_then(|presented| {
            self.check_browser_use(visit, &presented, !overrides.is_empty())?;
            let role = authorize(&presented.principal, &demands, &visit.path)?;
            self.engine.verifier.charge(&presented.principal).map(|()| (Some(presented.principal), role))
        });
        match admitted {
            Ok(caller) => (admission.principal, admission.role) = caller,
            // Anyone may come here, so a credential that fails only loses its name.
            Err(_) if demands.is_public() => {}
            Err(error) => return Err(error),
        }
        Ok(Admission { overrides, version: Some(access.version), ..admission })
    }

    /// Whether the app's answer must be [kept from shared caches](caching::make_private). One on a public path
    /// counts too if the app was told who is asking.
    pub fn answer_is_private(&self, admission: &Admission) -> bool {
        admission.principal.is_some() && !self.settings().allow_shared_caches
    }

    /// Who is calling one of a dialect's own routes.
    pub async fn identify(&self, visit: &Visit<'_>) -> Result<Presented<'_>> {
        let presented = self.authenticate(visit, &self.auth_scheme, &self.auth_scheme.sources, &mut None).await?;
        self.check_browser_use(visit, &presented, false)?;
        self.engine.verifier.charge(&presented.principal).map(|()| presented)
    }

    /// Who is calling a route under Doorlatch's own prefix. A form passes its hidden field as `form_token`.
    pub async fn identify_own(&self, visit: &Visit<'_>, form_token: Option<&str>) -> Result<Presented<'_>> {
        let presented =
            self.authenticate(visit, &self.own_auth_scheme, &self.own_auth_scheme.sources, &mut None).await?;
        if !only_reads(visit.method) && presented.is_ambient() {
            self.check_origin(visit)?;
            if presented.is_cookie() {
                self.check_csrf_token(&presented.principal, form_token.or_else(|| visit.text(&headers::X_CSRF_TOKEN)))?;
            }
        }
        self.engine.verifier.charge(&presented.principal).map(|()| presented)
    }

    /// With `console.host` set, a cookie manages nothing from any other host, where the app's scripts run.
    pub fn check_console_host(&self, visit: &Visit<'_>) -> Result<()> {
        match &self.settings().console_host {
            Some(host) if visit.host.name() != host => {
                Err(Code::WrongHost.saying(format!("The console is served only on {host}.")))
            }
            _ => Ok(()),
        }
    }

    pub fn is_console_host(&self, visit: &Visit<'_>) -> bool {
        self.settings().console_host.as_ref().is_some_and(|host| visit.host.name() == host)
    }
}

impl Admission {
    fn anonymous(visit: &Visit<'_>) -> Self {
        Self {
            principal: None,
            role: Role::None,
            recognised: None,
            upgrade: visit.upgrade,
            is_vouched_for: visit.is_vouched_for,
            overrides: Vec::new(),
            version: None,
        }
    }

    /// The value of each of [`headers::IDENTITY`], where there is one.
    pub fn identity_headers(&self) -> [Option<HeaderValue>; 4] {
        let Some(principal) = &self.principal else { return [None, None, None, None] };
        [
            Some(principal.name_header.clone()),
            Some(HeaderValue::from_static(self.role.as_str())),
            principal.groups_header.clone(),
            principal.holder.as_ref().and_then(|holder| holder.email_header.clone()),
        ]
    }
}
