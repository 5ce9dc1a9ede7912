//! Who may reach which app: the part of the settings that a reload replaces, and the checks against it.

pub mod advice;
pub mod traffic;

use super::Visit;
use crate::engine::Identity;
use crate::model::app::{App, Apps, DialectShare};
use crate::model::error::{Code, Error, Result};
use crate::model::path::RequestPath;
use crate::model::pattern::{Case, Pattern, Segments};
use crate::model::role::{Role, Roles};
use crate::model::rule::{Demands, Rule, Target};
use crate::model::settings::Settings;
use traffic::AppTraffic;

pub struct Access {
    apps: Apps,
    pub traffic: AppTraffic,
    /// Rises with each reload.
    pub(super) version: u64,
}

impl Access {
    /// `dialect` has the rules of the dialect, if there is one.
    pub fn new(settings: &Settings, dialect: &[Rule], before: Option<&Self>) -> Result<Self> {
        let dialect = settings.dialect.as_deref().filter(|_| !dialect.is_empty()).map(|name| (name, dialect));
        let apps = Apps::new(settings, dialect).map_err(Error::config)?;
        let traffic = AppTraffic::new(&apps, before.map(|before| &before.traffic));
        Ok(Self { apps, traffic, version: before.map_or(0, |before| before.version + 1) })
    }

    pub fn apps(&self) -> &Apps {
        &self.apps
    }

    pub fn app_of(&self, visit: &Visit<'_>) -> &App {
        self.apps.find(&visit.host, visit.path.decoded())
    }

    /// `app` is the one that the target finds.
    pub fn demands<'a>(&self, app: &'a App, target: &Target<'a>) -> Result<Demands<'a>> {
        self.apps.check_stays_in(app, target.host, target.path)?;
        // The answer to TRACE repeats the request (RFC 9110 §9.3.8), and with it the app's secret. IIS has TRACK too.
        let is_trace =
            |method: &http::Method| ["TRACE", "TRACK"].iter().any(|name| name.eq_ignore_ascii_case(method.as_str()));
        let may_get_a_secret = !app.route.headers.is_empty() || app.dialect == DialectShare::Whole;
        if may_get_a_secret && (is_trace(target.method) || target.overrides.iter().any(is_trace)) {
            return Err(Code::MethodNotAllowed.saying("TRACE is not passed to an app that may be given a secret."));
        }
        Ok(app.rules.demands(target))
    }

    /// Whether the rules of `app` let this caller make the request.
    pub fn admits(&self, app: &App, identity: &Identity, target: &Target<'_>) -> bool {
        let demands = self.demands(app, target);
        demands.is_ok_and(|demands| demands.is_public() || authorize(identity, &demands, target.path).is_ok())
    }
}

/// The role that the app is told, if this credential meets the demands.
pub(super) fn authorize(identity: &Identity, demands: &Demands<'_>, path: &RequestPath<'_>) -> Result<Role> {
    if identity.must_enrol {
        return Err(Code::TotpEnrolmentRequired.into());
    }
    if identity.project().is_some_and(|own| !demands.admit_key_of(own)) {
        return Err(Code::ProjectScope.into());
    }
    let lies_within = |patterns: &[Pattern]| {
        let mut readings = path.readings().map(Segments::of);
        readings.all(|reading| patterns.iter().any(|pattern| pattern.matches_segments(&reading, Case::Exact).is_some()))
    };
    if !identity.paths().is_none_or(lies_within) {
        return Err(Code::PathScope.into());
    }
    check_roles(&identity.roles, demands).map(|()| demands.lowest_of(&identity.roles))
}

pub fn check_roles(roles: &Roles, demands: &Demands<'_>) -> Result<()> {
    let Some((demand, needed)) = demands.unmet(roles).and_then(|demand| Some((demand, demand.role?))) else {
        return Ok(());
    };
    let rule = demand.rule.map_or_else(|| "the default rule".into(), ToString::to_string);
    let message = match demands.membership.members_only {
        true => format!("This app is for its members, and this needs the {needed} role among them."),
        false => format!("This needs the {needed} role."),
    };
    let capacity = if demands.membership.members_only { " as a member" } else { "" };
    let cause = format!("{rule} needs {needed}{capacity}, not {}", demands.held(roles, demand));
    Err(Code::InsufficientRole.saying(message).because(cause))
}
