//! From a request to a verdict. The gateway, forward auth, the tower layer and every dialect ask
//! [`Gate::decide`]; a dialect only supplies the [`AuthScheme`] that it is asked under.

pub mod access;
pub mod auth_scheme;
pub mod body;
mod browser_origin;
pub mod caching;
pub mod call;
pub mod cookie;
pub mod cors;
pub mod credentials;
mod first_run;
pub mod handover;
pub mod headers;
mod issuer;
mod log;
pub mod mcp;
mod origin;
pub mod pass;
pub mod product;
mod redirect;
mod sign_out;
mod verdict;
pub mod visit;

use std::collections::HashSet;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};

use arc_swap::ArcSwap;
use http::HeaderName;
use http::header::AUTHORIZATION;
use tokio::sync::Notify;

pub use auth_scheme::AuthScheme;
pub use call::Call;
pub use credentials::Presented;
pub use origin::ORIGIN_WITHHELD;
pub use verdict::Admission;
pub use visit::{Peer, Visit};

use crate::engine::Engine;
use crate::model::app::{App, DialectShare};
use crate::model::certificate::CertificateStatus;
use crate::model::error::{Code, Error, Result};
use crate::model::rule::only_reads;
use crate::model::settings::Settings;
use access::Access;
use auth_scheme::{Carrier, OpenMode, Source};

pub struct Gate {
    pub engine: Arc<Engine>,
    /// How requests for the app are read.
    auth_scheme: AuthScheme,
    /// How requests under Doorlatch's own prefix are read.
    own_auth_scheme: AuthScheme,
    /// The scheme's sources and then the native cookie, so that the login page opens the app in every dialect.
    app_sources: Vec<Source>,
    /// The same with the configured token, for the one path that it may be limited to.
    token_path_sources: Vec<Source>,
    /// How requests are read for an app that is not the dialect's.
    other_apps_scheme: AuthScheme,
    /// `Authorization`, and each other header in which the app's scheme or our own takes a credential.
    credential_headers: Vec<HeaderName>,
    access: ArcSwap<Access>,
    reloaded: Notify,
    cookie_name: String,
    log_limit: log::Limit,
    /// For the console and the metrics. Only a binary that obtains certificates has any.
    pub certificates: ArcSwap<Vec<CertificateStatus>>,
    /// Set if there is an access log.
    pub dropped_log_lines: OnceLock<Arc<AtomicU64>>,
}

impl Gate {
    /// `dialect` is `None` for the native way of reading requests.
    pub fn new(engine: Arc<Engine>, dialect: Option<AuthScheme>) -> Result<Self> {
        let settings = engine.settings();
        let cookie_name = cookie::session_name(&engine);
        let native_cookie = Source::cookie(&cookie_name, crate::engine::Accept::SESSIONS);
        let scheme = dialect.map_or_else(|| AuthScheme::native(settings), AuthScheme::taking_only_its_own_sessions);
        let mut own_auth_scheme = AuthScheme::native(settings);
        own_auth_scheme.sources.retain(|source| !source.carrier.is_query());
        own_auth_scheme
            .sources
            .iter_mut()
            .for_each(|source| source.accept.configured = scheme.configured_token_manages);
        own_auth_scheme.sources.push(native_cookie.clone());
        own_auth_scheme.cors.forbids_authorization = scheme.cors.forbids_authorization;
        let mut app_sources: Vec<Source> = scheme.sources.iter().cloned().chain([native_cookie.clone()]).collect();
        let mut other_apps_scheme = scheme.beside(AuthScheme::native(settings), native_cookie);
        // Only `decide` reads these, and it checks what each OAuth token is for.
        for source in app_sources.iter_mut().chain(&mut other_apps_scheme.sources) {
            source.accept.grants = source.carrier == Carrier::Bearer;
        }
        let mut token_path_sources = app_sources.clone();
        token_path_sources.iter_mut().for_each(|source| source.accept.configured |= source.carrier == Carrier::Bearer);
        let carriers =
            scheme.sources.iter().chain(&own_auth_scheme.sources).filter_map(|source| source.carrier.header());
        let credential_headers: HashSet<HeaderName> = carriers.cloned().chain([AUTHORIZATION]).collect();
        Ok(Self {
            credential_headers: credential_headers.into_iter().collect(),
            other_apps_scheme,
            app_sources,
            token_path_sources,
            access: ArcSwap::from_pointee(Access::new(settings, &scheme.rules, None)?),
            reloaded: Notify::new(),
            certificates: ArcSwap::default(),
            dropped_log_lines: OnceLock::new(),
            engine,
            auth_scheme: scheme,
            own_auth_scheme,
            cookie_name,
            log_limit: log::Limit::default(),
        })
    }

    pub fn settings(&self) -> &Settings {
        self.engine.settings()
    }

    pub fn access(&self) -> Arc<Access> {
        self.access.load_full()
    }

    /// How requests for `app` are read, and where their credentials are sought.
    fn reading_for(&self, app: &App) -> (&AuthScheme, &[Source]) {
        match app.dialect {
            DialectShare::None => (&self.other_apps_scheme, &self.other_apps_scheme.sources),
            _ => (&self.auth_scheme, &self.app_sources),
        }
    }

    #[cfg(feature = "cli")]
    pub fn product_auth(&self) -> &product::ProductAuth {
        &self.auth_scheme.product
    }

    /// What [`reload`](Self::reload) takes. The dialect cannot change without a restart.
    #[cfg(feature = "cli")]
    pub fn next_access(&self, settings: &Settings) -> Result<Arc<Access>> {
        let settings = Settings { dialect: self.settings().dialect.clone(), ..settings.clone() };
        Access::new(&settings, &self.auth_scheme.rules, Some(&self.access.load())).map(Arc::new)
    }

    /// Open streams are judged again.
    #[cfg(feature = "cli")]
    pub fn reload(&self, access: Arc<Access>) {
        self.access.store(access);
        self.reloaded.notify_waiters();
    }

    /// Adds the projects that the apps, their rules and the providers name.
    pub async fn make_projects(&self, access: &Access) -> Result<()> {
        let mut named = Vec::new();
        for App { route, rules, .. } in access.apps().all() {
            let of_rules = rules.top_level.iter().chain(&*rules.own).map(|rule| (&rule.source, &rule.project));
            let all = [(&route.label, &route.membership.project)].into_iter().chain(of_rules);
            named.extend(all.filter_map(|(place, project)| Some((place.clone(), project.as_ref()?))));
        }
        for provider in &self.settings().providers {
            named.extend(provider.admission.projects().map(|id| (format!("provider {}", provider.id), id)));
        }
        let mut made = std::collections::BTreeSet::new();
        for (place, id) in named {
            if made.insert(id) {
                self.engine.projects.ensure(id).await.map_err(|error| match error.kind() {
                    Code::Conflict => {
                        Error::config(format!("{place}: project: {error} Spell it in the same letter case."))
                    }
                    _ => error,
                })?;
            }
        }
        Ok(())
    }

    /// Whether the app is open to everyone, as some dialects are until they have a secret.
    pub async fn is_open(&self) -> Result<bool> {
        match self.auth_scheme.open {
            OpenMode::Never => Ok(false),
            OpenMode::Always => Ok(true),
            OpenMode::UntilSetup => self.engine.verifier.setup_required().await,
        }
    }

    /// Who is calling one of a dialect's own routes.
    pub async fn identify(&self, visit: &Visit<'_>) -> Result<Presented<'_>> {
        let presented = self.authenticate(visit, &self.auth_scheme, &self.auth_scheme.sources, &mut None).await?;
        self.check_browser_use(visit, &self.auth_scheme, &presented, false)?;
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
