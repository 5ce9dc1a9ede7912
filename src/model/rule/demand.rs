//! What the rules are asked, and what they answer.

use std::net::{IpAddr, Ipv4Addr};

use http::Method;

use super::{Need, Rule};
use crate::model::host::Host;
use crate::model::path::RequestPath;
use crate::model::role::{Role, Roles};

/// The parts of a request that rules look at. The query is not among them.
pub struct Target<'a> {
    pub method: &'a Method,
    /// From `X-HTTP-Method-Override` and its like. The app may or may not honour them.
    pub overrides: &'a [Method],
    pub host: &'a Host<'a>,
    pub path: &'a RequestPath<'a>,
    /// Whether an app could take it for a WebSocket handshake.
    pub websocket: bool,
    pub client: IpAddr,
}

/// One thing that an app might take a request to be asking for.
#[derive(Clone, Copy)]
pub(super) struct Action<'a> {
    pub method: &'a Method,
    pub websocket: bool,
}

impl<'a> Target<'a> {
    /// A client's address that is set aside for examples (RFC 5737), and so is in nobody's network.
    pub const FROM_AFAR: IpAddr = IpAddr::V4(Ipv4Addr::new(203, 0, 113, 1));

    /// A browser that opens a page.
    pub fn page(host: &'a Host<'a>, path: &'a RequestPath<'a>, client: IpAddr) -> Self {
        Self { method: &Method::GET, overrides: &[], host, path, websocket: false, client }
    }

    pub(super) fn standard_action(&self) -> Action<'a> {
        Action { method: self.method, websocket: self.websocket }
    }

    /// The standard one first. Some apps open a WebSocket whatever the method, and others ignore the handshake.
    pub(super) fn actions(&self) -> impl Iterator<Item = Action<'a>> {
        let as_websocket = self.websocket.then_some([self.method, &Method::GET]).into_iter().flatten();
        let as_request = std::iter::once(self.method).chain(self.overrides);
        let action = |websocket| move |method| Action { method, websocket };
        as_websocket.map(action(true)).chain(as_request.map(action(false)))
    }
}

/// Whose roles count on all of an app's paths.
#[derive(Clone, Debug, Default)]
pub struct Membership {
    pub project: Option<String>,
    /// Instance roles below admin count for nothing.
    pub members_only: bool,
}

/// What one reading of a request must show.
#[derive(Clone, Copy, Debug)]
pub struct Demand<'a> {
    /// `None` where the path is public.
    pub role: Option<Role>,
    /// The rule's. The app's counts too.
    pub project: Option<&'a str>,
    /// `None` where no rule matched.
    pub rule: Option<&'a Rule>,
    /// The preset's or dialect's rule for the request, even where a configured one decides.
    pub built_in: Option<&'a Rule>,
}

impl Demand<'_> {
    fn takes_any_credential(&self) -> bool {
        self.rule.is_some_and(|rule| rule.need == Need::AnyCredential)
    }

    pub fn depends_on_address(&self) -> bool {
        self.rule.is_some_and(|rule| !rule.from.is_empty())
    }

    pub(super) fn asks_the_same_as(&self, other: &Self) -> bool {
        let built_in_need = |demand: &Self| demand.built_in.map(|rule| rule.need);
        (self.role, self.project, self.takes_any_credential(), self.depends_on_address())
            == (other.role, other.project, other.takes_any_credential(), other.depends_on_address())
            && built_in_need(self) == built_in_need(other)
    }
}

/// The demands of every reading. A request passes only if it meets them all.
pub struct Demands<'a> {
    pub(super) standard: Demand<'a>,
    pub(super) others: Vec<Demand<'a>>,
    pub membership: &'a Membership,
}

impl<'a> Demands<'a> {
    pub fn iter(&self) -> impl Iterator<Item = &Demand<'a>> {
        std::iter::once(&self.standard).chain(&self.others)
    }

    /// That of the reading which most apps have.
    pub fn standard(&self) -> &Demand<'a> {
        &self.standard
    }

    pub fn is_public(&self) -> bool {
        self.iter().all(|demand| demand.role.is_none())
    }

    /// The projects that the request may be in.
    pub fn projects(&self) -> impl Iterator<Item = &'a str> {
        self.membership.project.as_deref().into_iter().chain(self.iter().filter_map(|demand| demand.project))
    }

    pub fn admit_key_of(&self, project: &str) -> bool {
        self.membership.project.as_deref() == Some(project)
            || self.iter().all(|demand| demand.project == Some(project) || demand.takes_any_credential())
    }

    /// What `roles` come to where `demand` is made.
    pub fn held(&self, roles: &Roles, demand: &Demand<'_>) -> Role {
        let within = if self.membership.members_only { Roles::as_member } else { Roles::within };
        let by_rule = within(roles, demand.project);
        self.membership.project.as_deref().map_or(by_rule, |id| by_rule.max(within(roles, Some(id))))
    }

    /// The first demand that `roles` do not meet.
    pub fn unmet(&self, roles: &Roles) -> Option<&Demand<'a>> {
        self.iter().find(|demand| demand.role > Some(self.held(roles, demand)))
    }

    /// The role that the app is told: one that `roles` hold wherever the request turns out to lead.
    pub fn lowest_of(&self, roles: &Roles) -> Role {
        self.iter().map(|demand| self.held(roles, demand)).min().unwrap_or(Role::None)
    }
}
