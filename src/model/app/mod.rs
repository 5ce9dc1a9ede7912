//! Apps. A request finds its app first, and the app then supplies the rules, the members and the way to reach it.

pub mod address;
mod borders;
mod dialect_share;
#[cfg(feature = "cli")]
mod doubts;
pub mod header;
mod index;
mod mcp;
pub mod mount;
mod route;
mod table;

pub use address::Address;
pub use dialect_share::{API, DialectShare};
pub use header::AppHeader;
pub use route::{Preset, ProxyChoices, ProxySettings, Route};
pub use table::Apps;

use super::host::{Host, HostPattern};
use super::mcp::{Endpoint, McpServer};
use super::rule::Rules;

#[derive(Debug)]
pub struct App {
    /// Its place in [`Apps::all`].
    pub position: usize,
    /// No other app has it. A route without one is called by its host and path.
    pub name: String,
    pub route: Route,
    /// All that decide its requests.
    pub rules: Rules,
    /// With those of its preset and of `proxy.*`.
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the binary reads it"))]
    pub proxy: ProxySettings,
    pub mcp: Option<Box<McpServer>>,
    /// Paths at which it would reach the MCP server of another app with the same upstream.
    pub closed_paths: Vec<Endpoint>,
    pub dialect: DialectShare,
    /// The prefix below which a dialect's paths lie.
    pub dialect_mount: String,
    /// Its prefix is one of the product's own paths, and nothing says whether the product lies below it.
    dialect_mount_is_unsure: bool,
    /// The dashed names of the headers that its server is given, here or through another route. No client may send one.
    pub reserved_headers: Vec<String>,
    /// The same for the names of its cookies.
    pub reserved_cookies: Vec<Vec<u8>>,
    /// Whether an anonymous caller may send `Authorization` although it is reserved, as the app's own login.
    pub leaves_authorization_to_strangers: bool,
    /// Of its name and of its upstream. After a reload, an app that has either is the same app.
    pub marks: [u32; 2],
    /// The positions of the other apps that lead to the same server.
    aliases: Vec<usize>,
}

impl App {
    /// `None` where Doorlatch only gives verdicts.
    pub fn upstream(&self) -> Option<&Address> {
        self.route.upstream.as_ref()
    }

    /// What is taken off the front of each path.
    pub fn stripped_prefix(&self) -> &str {
        self.route.stripped_prefix()
    }

    /// What is put there in its place.
    pub fn base(&self) -> &str {
        self.route.base()
    }

    pub fn serves_host(&self, host: &Host<'_>) -> bool {
        self.route.host.as_ref().is_none_or(|own| own.matches(host))
    }

    /// Whether no host but those of `hosts` reaches it.
    fn is_only_on(&self, hosts: &HostPattern) -> bool {
        self.route.host.as_ref().is_some_and(|own| hosts.covers(own))
    }

    /// Whether it matters that a request is judged as this app's, and not another's.
    pub fn has_own_terms(&self) -> bool {
        let Rules { own, built_in, guards, membership, of_other_hosts, .. } = &self.rules;
        let has_rules = !own.is_empty() || !built_in.is_empty() || !guards.is_empty() || of_other_hosts.is_some();
        has_rules || membership.project.is_some() || !self.route.headers.is_empty()
    }
}
