//! The addresses by which OAuth clients know Doorlatch and what it guards, and whether a grant's token opens a request.

use super::access::Access;
use super::{Gate, Visit};
use crate::engine::{Identity, invalid};
use crate::model::app::App;
use crate::model::error::{Code, Result};
use crate::model::host::{Host, Origin};
use crate::model::oauth::{Reach, Resource};

impl Gate {
    /// The origin that the visitor used, where a proxy may have put its own name for us in its place.
    pub fn outer_origin(&self, visit: &Visit<'_>) -> Origin {
        self.public_url_behind(visit).cloned().unwrap_or_else(|| visit.origin())
    }

    pub(super) fn public_url_behind(&self, visit: &Visit<'_>) -> Option<&Origin> {
        self.settings().public_url.as_ref().filter(|public| {
            visit.host.is_internal() || (visit.host.name() == public.host.name() && visit.host.port().is_none())
        })
    }

    /// Where people are reached, as far as the settings say.
    pub fn home_origin(&self, visit: &Visit<'_>) -> Origin {
        self.settings().public_url.clone().unwrap_or_else(|| visit.origin())
    }

    /// Consent is given on the console's host if there is one, because no app's script runs there.
    pub fn issuer(&self, visit: &Visit<'_>) -> String {
        let home = self.home_origin(visit);
        let console = self.settings().console_host.as_deref().and_then(|name| Host::parse(name).ok());
        format!("{}{}", console.map_or_else(|| home.clone(), |host| home.at(&host)), self.settings().prefix)
    }

    /// Refuses a grant's token anywhere but at what it was issued for (RFC 8707 §2).
    pub(super) fn check_reach(&self, access: &Access, app: &App, visit: &Visit<'_>, caller: &Identity) -> Result<()> {
        let Some(grant) = caller.grant() else { return Ok(()) };
        let is_here = |resource: &&Resource| {
            let is_behind = || self.public_url_behind(visit).is_some_and(|public| resource.is_on(&public.host));
            let finds_same_app =
                || access.apps().find(&resource.origin.host, visit.path.decoded()).position == app.position;
            resource.origin.host.name() == visit.host.name()
                || ((resource.is_on(&visit.host) || is_behind()) && finds_same_app())
        };
        let opens = grant.terms.resource.as_ref().filter(is_here).is_some_and(|resource| match grant.terms.reach {
            Reach::Userinfo => false,
            Reach::Apps => true,
            Reach::Mcp => app
                .mcp
                .as_ref()
                .is_some_and(|server| server.endpoint.path == resource.path && server.endpoint.is(&visit.path)),
        });
        match &grant.terms.resource {
            _ if opens => Ok(()),
            Some(resource) => Err(Code::InvalidToken.because(format!("the OAuth token is for {resource}"))),
            None => Err(invalid("the OAuth token is from a sign-in, and opens only userinfo")),
        }
    }
}
