//! What a request asks to have opened. No token is ever good everywhere.

use std::ops::RangeInclusive;

use http::Method;

use super::Params;
use crate::engine::Identity;
use crate::gate::access::check_roles;
use crate::gate::{Gate, Visit};
use crate::model::app::Apps;
use crate::model::error::{Code, Result};
use crate::model::host::Origin;
use crate::model::oauth::{ClientKind, OauthClient, Reach, Resource, Scopes, Terms};
use crate::model::path::{Delivery, RequestPath};
use crate::model::role::Role;
use crate::model::rule::Target;

pub fn terms(gate: &Gate, visit: &Visit<'_>, client: &OauthClient, params: &Params) -> Result<Terms> {
    let (asked, named, access) = (params.scopes()?, params.resource()?, gate.access());
    let (reach, resource) = match (client.kind, named) {
        (ClientKind::Terminal, named) => (Reach::Apps, Some(site(gate, visit, named)?)),
        (ClientKind::Managed, None) if !asked.contains(Scopes::MCP) || !access.apps().has_mcp() => {
            (Reach::Userinfo, None)
        }
        (_, Some(named)) => (Reach::Mcp, Some(named_server(gate, access.apps(), visit, named)?)),
        (_, None) => (Reach::Mcp, Some(only_server(gate, access.apps(), visit)?)),
    };
    let (client_id, scopes) = (client.id.clone(), client.scopes_for(reach, asked));
    Ok(Terms { client_id, reach, resource, scopes, issuer: gate.issuer(visit) })
}

/// A terminal signs in to the site that it calls.
fn site(gate: &Gate, visit: &Visit<'_>, named: Option<Resource>) -> Result<Resource> {
    let here = Resource { origin: gate.outer_origin(visit), path: String::new() };
    if named.is_some_and(|named| named != here) {
        return Err(Code::InvalidTarget.saying(format!("From this address, a terminal can sign in only to {here}.")));
    }
    require_ours(gate, visit, &here.origin).map(|()| here)
}

/// An app with no host of its own answers to any. Another site could otherwise send its users here for a token in its
/// own name, and then bring that token to the app.
fn require_ours(gate: &Gate, visit: &Visit<'_>, origin: &Origin) -> Result<()> {
    let (home, host) = (gate.home_origin(visit), &origin.host);
    let is_another_name = (home.host.is_loopback() && host.is_loopback())
        || gate.settings().cookie_domain.as_ref().is_some_and(|domain| host.is_within(domain))
        || gate.access().apps().all().any(|app| app.route.host.is_some() && app.serves_host(host));
    if home == *origin || (is_another_name && home.at(host) == *origin) {
        return Ok(());
    }
    Err(Code::InvalidTarget
        .saying(format!("{origin} is not known as an address of this site, which is at {home}."))
        .because(format!(
            "a client asked for {origin}; if that address is yours, name it in public_url or as a route's host"
        )))
}

fn named_server(gate: &Gate, apps: &Apps, visit: &Visit<'_>, named: Resource) -> Result<Resource> {
    let app = apps.find(&named.origin.host, &format!("{}/", named.path));
    if app.mcp.as_ref().is_none_or(|server| server.endpoint.path != named.path) {
        return Err(Code::InvalidTarget.saying("The resource is no MCP server that is guarded here."));
    }
    require_ours(gate, visit, &named.origin).map(|()| named)
}

/// For a client that names none. Without a `public_url`, each host is a provider of its own.
fn only_server(gate: &Gate, apps: &Apps, visit: &Visit<'_>) -> Result<Resource> {
    let (settings, home) = (gate.settings(), gate.home_origin(visit));
    let is_shared = settings.public_url.is_some() || settings.console_host.is_some();
    let mut found = apps.mcp_servers().filter_map(|(app, server)| {
        let stated = app.route.host.as_ref().filter(|host| host.is_exact() && is_shared);
        let origin = stated.map_or_else(|| home.clone(), |host| home.at(&host.example()));
        apps.serves(&origin.host, server).then(|| Resource { origin, path: server.endpoint.path.clone() })
    });
    match (found.next(), found.next()) {
        (Some(only), None) => Ok(only),
        _ => Err(Code::InvalidTarget.saying("Name the MCP server in the resource parameter.")),
    }
}

/// The roles that the user can usefully grant, or `None` for a sign-in, which takes none. The error says that they have
/// no access there. `visit` is their browser's, whose host a device cannot choose as it can its own.
pub fn grantable_roles(
    gate: &Gate,
    visit: &Visit<'_>,
    user: &Identity,
    terms: &Terms,
) -> Result<Option<RangeInclusive<Role>>> {
    let Some(resource) = &terms.resource else { return Ok(None) };
    require_ours(gate, visit, &resource.origin)?;
    let mut roles = Role::Viewer..=user.roles.highest();
    if terms.reach == Reach::Mcp {
        let (access, host, path) = (gate.access(), &resource.origin.host, format!("{}/", resource.path));
        let path = RequestPath::parse(&path, Delivery::Normalised)?;
        let target = Target { method: &Method::POST, ..Target::page(host, &path, visit.client) };
        let demands = access.demands(access.apps().find(host, path.decoded()), &target)?;
        check_roles(&user.roles, &demands)?;
        let least = demands.iter().filter_map(|demand| demand.role).fold(Role::Viewer, Role::max);
        roles = least..=demands.lowest_of(&user.roles);
    }
    if roles.is_empty() { Err(Code::InsufficientRole.saying("This needs the viewer role.")) } else { Ok(Some(roles)) }
}
