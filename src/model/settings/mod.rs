//! Everything that can be configured, as parsed values. [`keys`] maps setting names onto it.

pub mod keys;
mod listening;
mod sign_in;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use super::app::{Address, AppHeader, Preset, ProxyChoices, Route};
use super::error::{Error, Result};
use super::forwarding::TrustedProxies;
use super::host::Origin;
use super::mcp::ToolRule;
use super::pattern::Pattern;
use super::provider::Provider;
use super::role::Role;
use super::rule::Rule;
use super::secret::Secret;
use listening::Acme;

const MINUTE: u64 = 60;
const DAY: u64 = 24 * 60 * MINUTE;

#[derive(Clone, Debug)]
pub struct Settings {
    /// `None` leaves it to [`listen`](Self::listen).
    pub listen: Option<SocketAddr>,
    /// Likewise, and `Some(None)` is off.
    pub http_listen: Option<Option<SocketAddr>>,
    pub domains: Vec<String>,
    pub acme: Acme,
    pub proxy_protocol: bool,
    pub upstream: Option<Address>,
    pub preset: Option<String>,
    /// For `upstream` alone.
    pub headers: Vec<AppHeader>,
    /// The path of the MCP server in `upstream`, or in the app behind a proxy or the layer.
    pub mcp: Option<String>,
    pub tools: Vec<ToolRule>,
    pub mcp_body_limit: usize,
    pub demo: bool,
    pub dialect: Option<String>,
    pub public_url: Option<Origin>,
    pub trusted_proxies: TrustedProxies,
    pub public: Vec<Pattern>,
    pub data_dir: PathBuf,
    pub database_url: Option<Secret>,
    pub secret: Option<Secret>,
    /// Starts with a slash and does not end with one.
    pub prefix: String,
    pub danger_allow_open: bool,
    pub workers: Option<usize>,
    pub app_name: Option<String>,
    pub app_logo: Option<PathBuf>,
    pub console_host: Option<String>,
    pub session_ttl: Duration,
    /// How long a session that is to stay signed in may go unused. `None` takes the choice away.
    pub remember: Option<Duration>,
    pub remember_max: Duration,
    pub access_ttl: Duration,
    pub refresh_ttl: Duration,
    /// How long a grant's spent refresh token still gets its successor, for processes that share it.
    pub oauth_refresh_grace: Duration,
    pub client_documents: bool,
    /// Hosts whose client documents are fetched even from a private address.
    pub private_document_hosts: Vec<String>,
    pub oauth_ca_file: Option<PathBuf>,
    pub pairing_ttl: Duration,
    pub link_ttl: Duration,
    pub max_attempts: u32,
    pub lockout: Duration,
    /// An owner's password works even where this is off.
    pub passwords: bool,
    pub passkey_domain: Option<String>,
    pub providers: Vec<Provider>,
    pub totp_required_from: Option<Role>,
    /// `None` follows the scheme that the visitor used.
    pub cookie_secure: Option<bool>,
    pub cookie_domain: Option<String>,
    pub cookie_name: Option<String>,
    /// In lower case, and without a default port.
    pub allowed_origins: Vec<String>,
    pub query_token: bool,
    pub audit_retention: Duration,
    pub audit_max_failures: u32,
    pub cache_capacity: usize,
    pub allow_shared_caches: bool,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    pub proxy: ProxyChoices,
    pub drain: Duration,
    pub log_level: tracing::Level,
    pub log_json: bool,
    pub log_access: bool,
    pub rules: Vec<Rule>,
    pub routes: Vec<Route>,
    /// Those that an app can name. The library has none.
    pub presets: Vec<Preset>,
    /// A dialect's own variables, by the names its product gave them.
    pub dialect_values: BTreeMap<&'static str, Secret>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: None,
            http_listen: None,
            domains: Vec::new(),
            acme: Acme::default(),
            proxy_protocol: false,
            upstream: None,
            preset: None,
            headers: Vec::new(),
            mcp: None,
            tools: Vec::new(),
            mcp_body_limit: 4 << 20,
            demo: false,
            dialect: None,
            public_url: None,
            trusted_proxies: TrustedProxies::default(),
            public: Vec::new(),
            data_dir: "doorlatch-data".into(),
            database_url: None,
            secret: None,
            prefix: "/_latch".into(),
            danger_allow_open: false,
            workers: None,
            app_name: None,
            app_logo: None,
            console_host: None,
            session_ttl: Duration::from_secs(DAY),
            remember: Some(Duration::from_secs(30 * DAY)),
            remember_max: Duration::from_secs(365 * DAY),
            access_ttl: Duration::from_secs(15 * MINUTE),
            refresh_ttl: Duration::from_secs(7 * DAY),
            oauth_refresh_grace: Duration::from_secs(5 * MINUTE),
            client_documents: true,
            private_document_hosts: Vec::new(),
            oauth_ca_file: None,
            pairing_ttl: Duration::from_secs(10 * MINUTE),
            link_ttl: Duration::from_secs(3 * DAY),
            max_attempts: 5,
            lockout: Duration::from_secs(300),
            passwords: true,
            passkey_domain: None,
            providers: Vec::new(),
            totp_required_from: None,
            cookie_secure: None,
            cookie_domain: None,
            cookie_name: None,
            allowed_origins: Vec::new(),
            query_token: false,
            audit_retention: Duration::from_secs(90 * DAY),
            audit_max_failures: 10_000,
            cache_capacity: 131_072,
            allow_shared_caches: false,
            tls_cert: None,
            tls_key: None,
            proxy: ProxyChoices::default(),
            drain: Duration::from_secs(8),
            log_level: tracing::Level::INFO,
            log_json: false,
            log_access: false,
            rules: Vec::new(),
            routes: Vec::new(),
            presets: Vec::new(),
            dialect_values: BTreeMap::new(),
        }
    }
}

impl Settings {
    /// Refuses settings that are each valid but cannot hold together.
    pub fn check(&self) -> Result<()> {
        if self.demo && self.upstream.is_some() {
            return Err(Error::config("demo and upstream are both set; choose one"));
        }
        self.check_listening()?;
        if let (Some(domain), Some(url)) = (&self.cookie_domain, &self.public_url)
            && !url.host.is_within(domain)
        {
            return Err(Error::config(format!(
                "public_url {url} is outside cookie.domain {domain}, so browsers would drop the cookie"
            )));
        }
        self.check_ways_to_sign_in()
    }

    /// The path of one of Doorlatch's own routes, such as `/login`.
    pub fn own_path(&self, route: &str) -> String {
        format!("{}{route}", self.prefix)
    }

    /// Whether an app, a rule or a provider names this project, which is then made if it is missing.
    #[cfg(feature = "cli")]
    pub fn names_project(&self, id: &str) -> bool {
        let of_rules =
            self.rules.iter().chain(self.routes.iter().flat_map(|route| &route.rules)).map(|rule| &rule.project);
        let of_apps = self.routes.iter().map(|route| &route.membership.project).chain(of_rules).flatten();
        of_apps.chain(self.providers.iter().flat_map(|provider| provider.admission.projects())).any(|named| named == id)
    }
}

pub fn parse_prefix(text: &str) -> Result<String, String> {
    let prefix = text.trim_end_matches('/');
    let plain = |segment: &str| {
        !segment.is_empty()
            && !segment.ends_with('.')
            && segment.chars().all(|c| c.is_ascii_alphanumeric() || "._-~".contains(c))
    };
    if text.starts_with('/') && prefix.split('/').skip(1).all(plain) {
        return Ok(prefix.to_owned());
    }
    if plain(prefix) {
        return Err(format!("{text:?} is not a path prefix; write /{prefix}"));
    }
    Err(format!("{text:?} is not a path prefix like /wiki (letters, digits and . _ - ~; no wildcards)"))
}

/// The rest of `path` if it lies at or below `prefix`.
pub fn below<'p>(path: &'p str, prefix: &str) -> Option<&'p str> {
    path.strip_prefix(prefix).filter(|rest| rest.is_empty() || rest.starts_with('/'))
}
