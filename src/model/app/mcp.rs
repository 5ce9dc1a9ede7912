//! Which of an app's paths lead to an MCP server.

use super::{App, Apps, Route};
use crate::model::host::Host;
use crate::model::mcp::{Endpoint, McpServer};
use crate::model::path::RequestPath;
use crate::model::role::Role;
use crate::model::rule::{Need, Rule};
use crate::model::settings::below;

impl Route {
    pub(super) fn mcp_server(&self) -> Result<Option<McpServer>, String> {
        let path = match &self.mcp {
            Some(path) => format!("{}{path}", self.stripped_prefix()),
            None if self.tools.is_empty() => return Ok(None),
            None => return Err(self.about("mcp", "tool rules need the MCP server's path, as in mcp = \"/mcp\"")),
        };
        if below(&path, &self.prefix).is_none() {
            let why = format!("the app is sent only paths below {}; start with that, or set strip_prefix", self.prefix);
            return Err(self.about("mcp", why));
        }
        McpServer::new(path, &self.tools).map(Some).map_err(|why| self.about("mcp", why))
    }

    /// Where this route would reach the MCP server of `alias`, which leads to the same upstream, without its rules.
    pub(super) fn way_round(&self, alias: &Self) -> Option<Endpoint> {
        let at_upstream = |route: &Self| Some(format!("{}{}", route.base(), route.mcp.as_ref()?));
        let theirs = at_upstream(alias).filter(|theirs| Some(theirs) != at_upstream(self).as_ref())?;
        Endpoint::new(format!("{}{}", self.stripped_prefix(), below(&theirs, self.base())?)).ok()
    }
}

impl McpServer {
    /// Every message is a post, so here it is the message that says who may send it.
    pub(super) fn rule(&self) -> Result<Rule, String> {
        Ok(Rule::new(format!("{}/", self.endpoint.path).parse()?, Need::Role(Role::Viewer), "the MCP path"))
    }
}

impl App {
    /// Its MCP server, if the request might reach that.
    #[inline]
    pub fn mcp_at(&self, path: &RequestPath<'_>) -> Option<&McpServer> {
        self.mcp.as_deref().filter(|server| server.endpoint.could_be(path))
    }
}

impl Apps {
    pub fn mcp_servers(&self) -> impl Iterator<Item = (&App, &McpServer)> {
        self.all().filter_map(|app| Some((app, app.mcp.as_deref()?)))
    }

    pub fn has_mcp(&self) -> bool {
        self.mcp_servers().next().is_some()
    }

    /// Whether the path of `server`, which is one of these apps', leads to it on `host`.
    pub fn serves(&self, host: &Host<'_>, server: &McpServer) -> bool {
        let app = self.find(host, &format!("{}/", server.endpoint.path));
        app.mcp.as_deref().is_some_and(|found| std::ptr::eq(found, server))
    }
}
