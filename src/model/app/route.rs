//! An app as the settings describe it: a `[[route]]`, and the preset that it may name.

use std::path::PathBuf;
use std::time::Duration;

use super::{Address, AppHeader};
use crate::model::host::HostPattern;
use crate::model::mcp::ToolRule;
use crate::model::rule::{Membership, Rule};
use crate::model::text::nearest;

/// How to reach an app, as far as one place in the settings says.
#[derive(Clone, Debug, Default)]
pub struct ProxyChoices {
    pub connect_timeout: Option<Duration>,
    pub response_timeout: Option<Duration>,
    pub ca_file: Option<PathBuf>,
    pub preserve_host: Option<bool>,
    pub rewrite_origin: Option<bool>,
    pub keep_alive_after_body: Option<bool>,
}

#[derive(Clone, Debug)]
#[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the binary reads it"))]
pub struct ProxySettings {
    pub connect_timeout: Duration,
    pub response_timeout: Duration,
    pub ca_file: Option<PathBuf>,
    pub preserve_host: bool,
    /// The SDKs' MCP servers refuse any name but their own, so they get the visitor's only if the settings say so.
    pub preserve_host_for_mcp: bool,
    pub rewrite_origin: bool,
    pub keep_alive_after_body: bool,
}

impl ProxySettings {
    /// For each setting, the first of `places` that has it wins.
    pub fn chosen(places: &[&ProxyChoices]) -> Self {
        fn first<T>(places: &[&ProxyChoices], choice: fn(&ProxyChoices) -> Option<T>) -> Option<T> {
            places.iter().copied().find_map(choice)
        }
        Self {
            connect_timeout: first(places, |place| place.connect_timeout).unwrap_or(Duration::from_secs(5)),
            response_timeout: first(places, |place| place.response_timeout).unwrap_or(Duration::from_secs(300)),
            ca_file: first(places, |place| place.ca_file.clone()),
            preserve_host: first(places, |place| place.preserve_host).unwrap_or(true),
            preserve_host_for_mcp: first(places, |place| place.preserve_host).unwrap_or(false),
            rewrite_origin: first(places, |place| place.rewrite_origin).unwrap_or(false),
            keep_alive_after_body: first(places, |place| place.keep_alive_after_body).unwrap_or(false),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Route {
    /// How messages call it, such as `route 2 ("wiki")`. Empty for the app of the `upstream` setting.
    pub label: String,
    pub name: Option<String>,
    pub host: Option<HostPattern>,
    /// Empty, or starts with a slash and does not end with one.
    pub prefix: String,
    pub strip_prefix: bool,
    pub upstream: Option<Address>,
    pub membership: Membership,
    pub preset: Option<String>,
    /// Whether it is the dialect's product, where that is stated.
    pub dialect: Option<bool>,
    /// For the path that is left after `strip_prefix`.
    pub rules: Vec<Rule>,
    /// Likewise.
    pub mcp: Option<String>,
    pub tools: Vec<ToolRule>,
    pub headers: Vec<AppHeader>,
    pub proxy: ProxyChoices,
}

impl Route {
    /// Its host and its prefix, either of which may be missing.
    pub fn address(&self) -> String {
        format!("{}{}", self.host.as_ref().map(ToString::to_string).unwrap_or_default(), self.prefix)
    }

    pub(super) fn stripped_prefix(&self) -> &str {
        if self.strip_prefix { &self.prefix } else { "" }
    }

    pub(super) fn base(&self) -> &str {
        self.upstream.as_ref().map_or("", |upstream| &upstream.base)
    }

    /// Whether some host reaches it and is among `hosts`, where `None` is every host.
    pub(super) fn shares_a_host_with(&self, hosts: Option<&HostPattern>) -> bool {
        self.host.as_ref().zip(hosts).is_none_or(|(own, theirs)| own.covers(theirs) || theirs.covers(own))
    }

    /// Whether the settings say that it is the product of this dialect.
    pub(super) fn is_stated_to_be(&self, dialect: &str) -> bool {
        self.dialect == Some(true) || self.name.as_ref().is_some_and(|name| name.eq_ignore_ascii_case(dialect))
    }

    /// A message about one of its keys.
    pub fn about(&self, key: &str, why: impl std::fmt::Display) -> String {
        match (self.label.as_str(), key) {
            ("", "preset" | "upstream" | "mcp") => format!("{key}: {why}"),
            ("", _) => format!("proxy.{key}: {why}"),
            (label, _) => format!("{label}: {key}: {why}"),
        }
    }
}

/// Rules and proxy settings for one kind of app.
#[derive(Clone, Debug)]
pub struct Preset {
    pub name: &'static str,
    /// For the path below the app's prefix.
    pub rules: Vec<Rule>,
    pub proxy: ProxyChoices,
}

impl Preset {
    pub fn find<'p>(presets: &'p [Self], name: &str) -> Result<&'p Self, String> {
        let names = || presets.iter().map(|preset| preset.name);
        presets.iter().find(|preset| preset.name.eq_ignore_ascii_case(name)).ok_or_else(|| {
            let all = names().collect::<Vec<_>>().join(", ");
            match nearest(name, names()) {
                Some(guess) => format!("unknown preset {name:?}; did you mean {guess:?}? There are {all}"),
                None => format!("unknown preset {name:?}; there are {all}"),
            }
        })
    }
}
