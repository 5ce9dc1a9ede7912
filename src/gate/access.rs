//! Who may reach which path: the part of the settings that a reload replaces, and the checks against it.

use crate::engine::Identity;
use crate::model::error::{Code, Result};
use crate::model::host::Host;
use crate::model::path::RequestPath;
use crate::model::pattern::{Case, Pattern, Segments};
use crate::model::role::{Role, Roles};
use crate::model::rule::{Demands, Rule, Rules, Target};
use crate::model::settings::{Route, Settings};

pub struct Access {
    pub rules: Rules,
    routes: Vec<Route>,
    has_catch_all: bool,
    /// Rises with each reload.
    pub(super) version: u64,
}

impl Access {
    pub fn new(settings: &Settings, dialect: &[Rule], version: u64) -> Self {
        Self {
            rules: Rules::new(&settings.rules, &settings.public, dialect),
            routes: settings.routes.clone(),
            has_catch_all: settings.upstream.is_some(),
            version,
        }
    }

    pub fn demands<'a>(&'a self, target: &Target<'a>) -> Result<Demands<'a>> {
        // Without its prefix, `/wiki/..%2fadmin` would be the app's `/admin`, which the rules know as `/wiki/admin`.
        let is_left = |route: &Route| {
            route.strip_prefix && route.serves_host(target.host) && target.path.could_leave(&route.prefix)
        };
        if target.path.is_ambiguous() && self.routes.iter().any(is_left) {
            return Err(Code::Malformed.saying("The request path holds a disguised .. segment or host."));
        }
        Ok(self.rules.demands(target))
    }

    pub(super) fn has_app_for(&self, host: &Host<'_>, path: &RequestPath<'_>) -> bool {
        self.has_catch_all || self.routes.iter().any(|route| route.serves(host, path.decoded()))
    }
}

/// The role that the app is told, if this credential meets the demands.
pub(super) fn authorize(identity: &Identity, demands: &Demands<'_>, path: &RequestPath<'_>) -> Result<Role> {
    if identity.must_enrol {
        return Err(Code::TotpEnrolmentRequired.into());
    }
    if identity.project().is_some_and(|own| demands.iter().any(|demand| !demand.admits_key_of(own))) {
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
