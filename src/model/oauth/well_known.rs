//! The documents that clients look for outside Doorlatch's prefix.

use crate::model::app::Apps;
use crate::model::host::Host;
use crate::model::mcp::McpServer;
use crate::model::settings::below;

pub const ROOT: &str = "/.well-known";
pub const OAUTH_SERVER: &str = "/oauth-authorization-server";
pub const OPENID_PROVIDER: &str = "/openid-configuration";
pub const RESOURCE: &str = "/oauth-protected-resource";

pub enum WellKnown<'a> {
    /// RFC 8414 §3.1, and MCP's Authorization Server Discovery.
    Provider,
    /// RFC 9728 §3.1.
    Resource(&'a McpServer),
}

impl<'a> WellKnown<'a> {
    /// A path that an app could want for itself is ours only on a host with an MCP server.
    #[inline]
    pub fn at(prefix: &str, apps: &'a Apps, host: &Host<'_>, path: &str) -> Option<Self> {
        path.strip_prefix(ROOT).and_then(|rest| Self::below_root(prefix, apps, host, rest.trim_end_matches('/')))
    }

    fn below_root(prefix: &str, apps: &'a Apps, host: &Host<'_>, rest: &str) -> Option<Self> {
        if [OAUTH_SERVER, OPENID_PROVIDER].iter().any(|name| rest.strip_prefix(name) == Some(prefix)) {
            return Some(Self::Provider);
        }
        let servers: Vec<&McpServer> =
            apps.mcp_servers().map(|(_, server)| server).filter(|server| apps.serves(host, server)).collect();
        if rest == OAUTH_SERVER {
            return servers.first().map(|_| Self::Provider);
        }
        let path = below(rest, RESOURCE)?;
        let only = servers.first().filter(|_| path.is_empty() && servers.len() == 1);
        servers.iter().find(|server| server.endpoint.path == path).or(only).map(|server| Self::Resource(server))
    }

    /// For a router that has to send them here. Each is a whole path.
    pub fn paths(prefix: &str, apps: &Apps) -> Vec<String> {
        let of_server = |(_, server): (_, &McpServer)| {
            [OAUTH_SERVER.to_owned(), RESOURCE.to_owned(), format!("{RESOURCE}{}", server.endpoint.path)]
        };
        let always = [OAUTH_SERVER, OPENID_PROVIDER].map(|name| format!("{name}{prefix}"));
        let all: std::collections::BTreeSet<String> =
            always.into_iter().chain(apps.mcp_servers().flat_map(of_server)).collect();
        all.into_iter().map(|rest| format!("{ROOT}{rest}")).collect()
    }
}
