//! Configuring an instance.

use std::path::PathBuf;

use super::Doorlatch;
use super::provider::Provider;
use crate::dialect;
use crate::dispatch::Dispatcher;
use crate::model::error::Error;
use crate::model::mcp::ToolRule;
use crate::model::role::Role;
use crate::model::rule::{self, RuleText};
use crate::model::secret::Secret;
use crate::model::settings::keys;
use crate::model::time::Clock;

/// Settings, and groups of them, that an embedding app decides by itself. Taking one would only seem to work.
const ONLY_FOR_THE_BINARY: [&str; 13] = [
    "listen",
    "http_listen",
    "domain",
    "acme",
    "proxy_protocol",
    "upstream",
    "preset",
    "demo",
    "workers",
    "tls",
    "proxy",
    "shutdown",
    "log",
];

/// An access rule. Rules are tried in the order given, and the first match wins.
///
/// ```
/// use doorlatch::{Role, Rule};
///
/// let only_admins_delete = Rule::role("/api/projects/{project}/**", Role::Admin).methods(["DELETE"]);
/// let open_docs = Rule::public("/**").host("docs.example.com");
/// ```
#[derive(Debug)]
#[must_use]
pub struct Rule(RuleText);

impl Rule {
    /// `path` needs at least `role`. In a path, `*` is one segment, `**` is the rest, and `{project}`
    /// names the project whose roles count.
    pub fn role(path: impl Into<String>, role: Role) -> Self {
        Self(RuleText { role: Some(role.to_string()), public: false, ..Self::public(path).0 })
    }

    /// `path` needs no credential.
    pub fn public(path: impl Into<String>) -> Self {
        Self(RuleText { path: path.into(), public: true, ..RuleText::default() })
    }

    /// Limits the rule to these methods.
    pub fn methods(self, methods: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(RuleText { methods: Some(methods.into_iter().map(Into::into).collect()), ..self.0 })
    }

    /// Limits the rule to a host, or with `*.example.com` to its subdomains.
    pub fn host(self, host: impl Into<String>) -> Self {
        Self(RuleText { host: Some(host.into()), ..self.0 })
    }

    /// Limits the rule to clients at these addresses or in these networks, such as `192.168.0.0/16`.
    pub fn clients(self, networks: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(RuleText { from: Some(networks.into_iter().map(Into::into).collect()), ..self.0 })
    }

    /// Puts all that the rule matches in a project, which is made if it is missing.
    pub fn project(self, id: impl Into<String>) -> Self {
        Self(RuleText { project: Some(id.into()), ..self.0 })
    }
}

/// Collects settings. Mistakes are reported by [`build`](Self::build).
#[derive(Debug, Default)]
#[must_use]
pub struct Builder {
    data_dir: Option<PathBuf>,
    values: Vec<(String, Secret)>,
    public: Vec<String>,
    rules: Vec<Rule>,
    tools: Vec<(String, Role)>,
    providers: Vec<Provider>,
    clock: Clock,
}

impl Builder {
    /// The folder for the SQLite database and the server secret. By default `doorlatch-data`.
    pub fn data_dir(self, folder: impl Into<PathBuf>) -> Self {
        Self { data_dir: Some(folder.into()), ..self }
    }

    /// Uses this `postgres://` or `sqlite://` database in place of the one in the data folder.
    pub fn database_url(self, url: impl Into<String>) -> Self {
        self.set("database_url", url)
    }

    /// Also speaks the auth API of `milady`, `snippbot`, `mallard`, `docsfy` or `certautopilot`.
    pub fn dialect(self, name: impl Into<String>) -> Self {
        self.set("dialect", name)
    }

    /// Opens a path pattern to everyone.
    pub fn public(mut self, path: impl Into<String>) -> Self {
        self.public.push(path.into());
        self
    }

    /// Adds an access rule after those already added.
    pub fn rule(mut self, rule: Rule) -> Self {
        self.rules.push(rule);
        self
    }

    /// Gives the least role for the tools that `name` matches, where `*` is any run of characters. The first match
    /// wins, and any other tool needs an operator. The setting `mcp` names the MCP server's path.
    ///
    /// ```
    /// use doorlatch::{Doorlatch, Role};
    ///
    /// let builder = Doorlatch::builder().set("mcp", "/mcp").tool("read_*", Role::Viewer);
    /// ```
    pub fn tool(mut self, name: impl Into<String>, role: Role) -> Self {
        self.tools.push((name.into(), role));
        self
    }

    /// Offers signing in through an identity provider. It is first contacted when someone tries.
    pub fn provider(mut self, provider: Provider) -> Self {
        self.providers.push(provider);
        self
    }

    /// Sets a setting of the configuration reference, or one of the dialect's variables, by name.
    /// Those of the binary's listener, proxy and log are refused.
    ///
    /// ```
    /// let builder = doorlatch::Doorlatch::builder()
    ///     .set("session.ttl", "8h")
    ///     .dialect("milady")
    ///     .set("MILADY_API_TOKEN", "a long random token");
    /// ```
    pub fn set(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.values.push((name.into(), Secret::new(value)));
        self
    }

    /// Uses this clock for every expiry, so that tests need not wait for one.
    pub fn clock(self, clock: Clock) -> Self {
        Self { clock, ..self }
    }

    /// Opens the database, creating it if need be. It must be called within a Tokio runtime.
    pub async fn build(self) -> Result<Doorlatch, Error> {
        let named = self.values.iter().rfind(|(name, _)| name == "dialect");
        let dialect = dialect::find(named.map(|(_, value)| value.expose()))?;
        let mut settings = dialect::default_settings(dialect)?;
        for (name, value) in &self.values {
            let applied =
                match dialect.and_then(|dialect| dialect.variables().iter().find(|variable| variable.name == name)) {
                    Some(variable) => variable.apply(&mut settings, value.expose()),
                    None if ONLY_FOR_THE_BINARY.iter().any(|group| name.split('.').next() == Some(group)) => {
                        Err("this setting is for the doorlatch binary, and has no effect in a library".into())
                    }
                    None => keys::find(name).and_then(|key| (key.set)(&mut settings, value.expose().trim())),
                };
            applied.map_err(|why| Error::config(format!("{name}: {why}")))?;
        }
        settings.data_dir = self.data_dir.unwrap_or(settings.data_dir);
        for path in &self.public {
            settings.public.push(path.parse().map_err(Error::config)?);
        }
        for (Rule(text), number) in self.rules.iter().zip(1..) {
            let rule = rule::Rule::parse(text, format!("rule {number}"));
            settings.rules.push(rule.map_err(|why| Error::config(format!("rule {number}: {why}")))?);
        }
        for ((name, role), number) in self.tools.iter().zip(1..) {
            settings
                .tools
                .push(ToolRule::new(name, *role).map_err(|why| Error::config(format!("tool {number}: {why}")))?);
        }
        for (provider, number) in self.providers.iter().zip(1..) {
            settings
                .providers
                .push(provider.parse().map_err(|why| Error::config(format!("provider {number}: {why}")))?);
        }
        for doubt in settings.rules.iter().filter_map(|rule| rule.matches_a_trusted_proxy(&settings.trusted_proxies)) {
            tracing::warn!("{doubt}");
        }
        let dispatcher = Dispatcher::open(settings, self.clock).await?;
        if dispatcher.gate.is_open().await? {
            tracing::warn!("no secret is set, so the app is open to every request for localhost");
        }
        Ok(Doorlatch { dispatcher })
    }
}
