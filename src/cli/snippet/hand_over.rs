//! Which apps a proxy cannot serve as the gateway does. It hands their requests to Doorlatch, which passes them on.

use super::Proxy;
use super::app::App;
use crate::gate::product::ProductAuth;
use crate::model::app::{self, Address, AppHeader};

/// nginx's table of header names has room for no longer one.
const LONGEST_NAME: usize = 64;
/// In a check's answer, these would be taken for orders to the proxy.
const ORDERS: [&str; 3] = ["latch-", "x-accel-", "x-envoy-"];

/// Whether every proxy can name this lower-case header in its config, and copy it from a check's answer.
fn can_be_copied(name: &str) -> bool {
    name.len() <= LONGEST_NAME
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        && !ORDERS.iter().any(|family| name.starts_with(family))
}

/// Empty if the proxy can carry the app's requests itself. No reason holds a header's value.
pub fn reasons(app: &app::App, upstream: &Address, product: &ProductAuth) -> Vec<String> {
    let of_header = |header: &AppHeader| match &header.spelling {
        name if header.may_be_secret() => Some(format!("its header {name} may hold a secret")),
        name if header.is_cookie() || !can_be_copied(header.name.as_str()) => {
            Some(format!("not every proxy can set its header {name}"))
        }
        _ => None,
    };
    let is_own = |name: &&String| app.route.headers.iter().any(|header| header.dashed_name() == **name);
    let of_aliases = app.reserved_headers.iter().filter(|name| !is_own(name) && !can_be_copied(name));
    // Nothing tells the app's very certificate from a root, and a proxy would check its name and its dates.
    let has_own_certificate = !app.route.label.is_empty() && app.route.proxy.ca_file.is_some();
    let others = [
        (product.gives_a_secret_to(app), "its dialect gives it a secret"),
        (app.mcp.is_some(), "it has an MCP server, whose messages a check cannot see"),
        (upstream.origin().is_none(), "it listens on a unix socket"),
        (!upstream.base.is_empty(), "its upstream has a base path"),
        (upstream.is_h2c, "it speaks h2c"),
        (app.proxy.rewrite_origin, "it has rewrite_origin"),
        (upstream.own_origin().https && has_own_certificate, "its route has a ca_file"),
    ];
    let of_headers = app.route.headers.iter().filter_map(of_header);
    of_headers
        .chain(of_aliases.map(|name| format!("not every proxy can drop the header {name}")))
        .chain(others.into_iter().filter(|(holds, _)| *holds).map(|(_, reason)| reason.to_owned()))
        .collect()
}

/// For standard error. An app's name can hold any text, so it is never put in a config.
pub fn notes(app: &App, proxy: Proxy, https: bool) -> impl Iterator<Item = String> {
    let name = &app.name;
    let handed_over = app.is_handed_over().then(|| {
        format!(
            "note: the proxy hands the requests for {name:?} to Doorlatch, because {}; \
             `serve` passes them on, so it needs the same settings and must be able to reach the app",
            app.reasons.join(" and ")
        )
    });
    let no_grpc = match proxy {
        _ if https || !app.is_h2c => None,
        Proxy::Nginx => Some(("nginx", "give an https --public-url")),
        Proxy::Caddy => Some(("Caddy", "give an https --public-url, or add h2c to `protocols` in its global options")),
        _ => None,
    };
    handed_over.into_iter().chain(no_grpc.map(|(proxy, advice)| {
        format!("note: gRPC cannot reach {name:?}, because this config has {proxy} take HTTP/2 only over TLS; {advice}")
    }))
}
