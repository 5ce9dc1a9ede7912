//! From a request to a verdict. The gateway, forward auth, the tower layer and every dialect ask
//! [`Gate::decide`]; a dialect only supplies the [`Profile`] that it is asked under.

pub mod call;
pub mod cookie;
pub mod cors;
mod credentials;
mod first_run;
mod handover;
pub mod headers;
mod log;
mod origin;
pub mod profile;
mod redirect;
pub mod revocable;
pub mod visit;

use std::sync::Arc;

use arc_swap::ArcSwap;
use http::HeaderValue;

pub use call::Call;
pub use credentials::Presented;
pub use profile::Profile;
pub use visit::{Peer, Visit};

use crate::engine::{Engine, Identity, Principal};
use crate::model::error::{Code, Result};
use crate::model::path::RequestPath;
use crate::model::pattern::Case;
use crate::model::role::{Role, Roles};
use crate::model::rule::{Demands, Rules, Target, only_reads};
use crate::model::settings::Settings;
use credentials::Place;
use profile::{Carrier, OpenMode, Source};

pub struct Gate {
    pub engine: Arc<Engine>,
    /// How requests for the app are read.
    profile: Profile,
    /// How requests under Doorlatch's own prefix are read.
    own_profile: Profile,
    /// The profile's sources and then the native cookie, so that the login page opens the app in every dialect.
    app_sources: Vec<Source>,
    rules: ArcSwap<Rules>,
    cookie_name: String,
    log_limit: log::Limit,
}

/// A request that may go on to the app.
pub struct Admission {
    /// `None` on a public path without a usable credential, and in open mode.
    pub principal: Option<Principal>,
    /// The principal's role where the request is going.
    pub role: Role,
    /// Where a credential of ours was found, so that it is removed even if its format is not ours.
    recognised: Option<Place>,
}

impl Gate {
    /// `dialect` is `None` for the native way of reading requests.
    pub fn new(engine: Arc<Engine>, dialect: Option<Profile>) -> Self {
        let settings = &engine.settings;
        let cookie_name = cookie::session_name(&engine);
        let native_cookie = Source::cookie(&cookie_name, crate::engine::Accept::SESSIONS);
        let profile = dialect.unwrap_or_else(|| Profile::native(settings));
        let mut own_profile = Profile::native(settings);
        own_profile.sources.retain(|source| !matches!(source.carrier, Carrier::Query(_)));
        own_profile.sources.iter_mut().for_each(|source| source.accept.configured = profile.configured_token_manages);
        own_profile.sources.push(native_cookie.clone());
        own_profile.cors.forbids_authorization = profile.cors.forbids_authorization;
        Self {
            app_sources: profile.sources.iter().cloned().chain([native_cookie]).collect(),
            rules: ArcSwap::from_pointee(Rules::new(&settings.rules, &settings.public, &profile.rules)),
            engine,
            profile,
            own_profile,
            cookie_name,
            log_limit: log::Limit::default(),
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.engine.settings
    }

    pub fn rules(&self) -> Arc<Rules> {
        self.rules.load_full()
    }

    pub fn reload_rules(&self, settings: &Settings) {
        self.rules.store(Arc::new(Rules::new(&settings.rules, &settings.public, &self.profile.rules)));
    }

    /// Whether the app is open to everyone, as some dialects are until they have a secret.
    pub async fn is_open(&self) -> Result<bool> {
        match self.profile.open {
            OpenMode::Never => Ok(false),
            OpenMode::Always => Ok(true),
            OpenMode::UntilSetup => self.engine.setup_required().await,
        }
    }

    /// The verdict on a request for the app.
    pub async fn decide(&self, visit: &Visit<'_>) -> Result<Admission> {
        if self.is_open().await? {
            self.check_open_host(visit)?;
            return Ok(Admission::anonymous());
        }
        let mut recognised = None;
        let presented = self.authenticate(visit, &self.profile, &self.app_sources, &mut recognised).await;
        let rules = self.rules.load();
        let overrides = visit.method_overrides()?;
        let target = Target {
            method: visit.method,
            overrides: &overrides,
            host: &visit.host,
            path: &visit.path,
            websocket: visit.websocket,
        };
        let demands = rules.demands(&target);
        let admitted = presented.and_then(|presented| {
            self.check_browser_use(visit, &presented, !overrides.is_empty())?;
            authorize(&presented.principal, &demands, &visit.path)?;
            self.engine.charge(&presented.principal).map(|()| presented.principal)
        });
        match admitted {
            Ok(principal) => Ok(Admission {
                role: principal.roles.within(demands.standard.project),
                principal: Some(principal),
                recognised,
            }),
            // Anyone may come here, so a credential that fails only loses its name.
            Err(_) if demands.is_public() => Ok(Admission { recognised, ..Admission::anonymous() }),
            Err(error) => Err(error),
        }
    }

    /// Who is calling one of a dialect's own routes.
    pub async fn identify(&self, visit: &Visit<'_>) -> Result<Presented<'_>> {
        let presented = self.authenticate(visit, &self.profile, &self.profile.sources, &mut None).await?;
        self.check_browser_use(visit, &presented, false)?;
        self.engine.charge(&presented.principal).map(|()| presented)
    }

    /// Whose session the dialect's cookie `name` holds, whatever else the request carries.
    pub async fn identify_by_cookie(&self, visit: &Visit<'_>, name: &str) -> Result<Principal> {
        let source = [Source::cookie(name, crate::engine::Accept::SESSIONS)];
        let presented = self.authenticate(visit, &self.profile, &source, &mut None).await?;
        self.check_browser_use(visit, &presented, false).map(|()| presented.principal)
    }

    /// Who is calling a route under Doorlatch's own prefix. A form passes its hidden field as `form_token`.
    pub async fn identify_own(&self, visit: &Visit<'_>, form_token: Option<&str>) -> Result<Presented<'_>> {
        let presented = self.authenticate(visit, &self.own_profile, &self.own_profile.sources, &mut None).await?;
        if !only_reads(visit.method) && presented.is_ambient() {
            self.check_origin(visit)?;
            if presented.is_cookie() {
                self.check_csrf_token(&presented.principal, form_token.or_else(|| visit.text(&headers::X_CSRF_TOKEN)))?;
            }
        }
        self.engine.charge(&presented.principal).map(|()| presented)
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

fn authorize(identity: &Identity, demands: &Demands<'_>, path: &RequestPath<'_>) -> Result<()> {
    if identity.must_enrol {
        return Err(Code::TotpEnrolmentRequired.into());
    }
    if identity.project().is_some_and(|own| demands.iter().any(|demand| !demand.admits_key_of(own))) {
        return Err(Code::ProjectScope.into());
    }
    if let Some(patterns) = identity.paths()
        && !path
            .readings()
            .all(|reading| patterns.iter().any(|pattern| pattern.matches(reading, Case::Exact).is_some()))
    {
        return Err(Code::PathScope.into());
    }
    check_roles(&identity.roles, demands)
}

pub fn check_roles(roles: &Roles, demands: &Demands<'_>) -> Result<()> {
    for demand in demands.iter() {
        let held = roles.within(demand.project);
        if let Some(needed) = demand.role.filter(|needed| held < *needed) {
            let rule = demand.rule.map_or_else(|| "the default rule".into(), ToString::to_string);
            return Err(Code::InsufficientRole
                .saying(format!("This needs the {needed} role."))
                .because(format!("{rule} needs {needed}, not {held}")));
        }
    }
    Ok(())
}

impl Admission {
    pub fn anonymous() -> Self {
        Self { principal: None, role: Role::None, recognised: None }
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
