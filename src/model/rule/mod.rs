//! Access rules: what a request must show to reach a path. The first match wins.

mod demand;
mod list;
mod order;
#[cfg(test)]
mod tests;

use std::fmt;
use std::net::IpAddr;

use http::Method;
use ipnet::IpNet;

#[cfg(feature = "cli")]
pub use demand::Demand;
pub use demand::{Demands, Membership, Target};
pub use list::RuleList;
pub use order::{Rules, with_public_paths};

use super::forwarding::{TrustedProxies, parse_network};
use super::host::{Host, HostPattern};
use super::name;
use super::pattern::{Case, Match, Pattern, Segments};
use super::role::Role;
use demand::Action;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    Public,
    Role(Role),
    /// `viewer` to read, `operator` to write. This also holds where no rule matches.
    ByMethod,
    /// Whatever its role or its project.
    AnyCredential,
}

/// How a dialect's product guards a path that it needs no login for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ProductCheck {
    /// By a signature, a code or a token of its own, or not at all.
    Itself,
    /// By an API key in this field of the JSON body.
    KeyInBody(&'static str),
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub path: Pattern,
    /// What the last segments of the path must match too.
    pub ends_with: Option<Pattern>,
    /// Empty means every method.
    pub methods: Vec<Method>,
    pub host: Option<HostPattern>,
    /// Empty means every client.
    pub from: Vec<IpNet>,
    /// Limits the rule to WebSocket handshakes, or to everything else.
    pub websocket: Option<bool>,
    pub need: Need,
    /// The project of all that it matches, where the path has no `{project}`.
    pub project: Option<String>,
    /// Only a dialect's rule has one.
    pub product_check: Option<ProductCheck>,
    /// Where the rule came from, for logs and `explain`.
    pub source: String,
}

/// A `[[rule]]` table as written.
#[derive(Debug, Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RuleText {
    pub path: String,
    pub ends_with: Option<String>,
    pub methods: Option<Vec<String>>,
    pub host: Option<String>,
    pub from: Option<Vec<String>>,
    pub websocket: Option<bool>,
    pub project: Option<String>,
    pub role: Option<String>,
    #[serde(default)]
    pub public: bool,
}

const KNOWN_METHODS: &str = "GET HEAD POST PUT PATCH DELETE OPTIONS TRACE QUERY PROPFIND PROPPATCH MKCOL COPY MOVE LOCK UNLOCK \
                             REPORT SEARCH MKCALENDAR PURGE";

/// One of the methods that a rule can list, in any letter case.
pub fn known_method(name: &str) -> Option<Method> {
    KNOWN_METHODS.split_whitespace().find(|known| known.eq_ignore_ascii_case(name))?.parse().ok()
}

pub fn only_reads(method: &Method) -> bool {
    matches!(*method, Method::GET | Method::HEAD | Method::OPTIONS)
}

/// Names the key at fault.
pub fn in_key<T, E: fmt::Display>(key: &str, parsed: Result<T, E>) -> Result<T, String> {
    parsed.map_err(|why| format!("{key}: {why}"))
}

fn parse_ending(text: &str) -> Result<Pattern, String> {
    let is_fixed = |ending: &Pattern| !ending.is_open_ended() && !ending.has_project() && ending.depth() > 0;
    Some(text.parse()?).filter(is_fixed).ok_or_else(|| "give one or more segments, with no ** or {project}".into())
}

impl Rule {
    pub fn new(path: Pattern, need: Need, source: impl Into<String>) -> Self {
        let (methods, from, source) = (Vec::new(), Vec::new(), source.into());
        let (ends_with, host, websocket, project, product_check) = (None, None, None, None, None);
        Self { path, ends_with, methods, host, from, websocket, need, project, product_check, source }
    }

    pub fn parse(text: &RuleText, source: String) -> Result<Self, String> {
        let need = match (&text.role, text.public) {
            (Some(role), false) => Need::Role(in_key("role", role.parse())?),
            (None, true) => Need::Public,
            _ => return Err("give either role = \"…\" or public = true".into()),
        };
        if text.methods.as_ref().is_some_and(Vec::is_empty) {
            return Err("methods is empty; leave it out to mean every method".into());
        }
        if text.from.as_ref().is_some_and(Vec::is_empty) {
            return Err("from is empty; leave it out to mean every address".into());
        }
        let path: Pattern = in_key("path", text.path.parse())?;
        if text.project.is_some() && path.has_project() {
            return Err("project: the path already names one, with {project}".into());
        }
        // A misspelt method would make a rule that silently guards nothing.
        let method = |name: &String| known_method(name).ok_or_else(|| format!("{name:?} is not a known HTTP method"));
        Ok(Self {
            ends_with: in_key("ends_with", text.ends_with.as_deref().map(parse_ending).transpose())?,
            methods: in_key("methods", text.methods.iter().flatten().map(method).collect())?,
            host: in_key("host", text.host.as_deref().map(str::parse).transpose())?,
            from: in_key("from", text.from.iter().flatten().map(|network| parse_network(network.trim())).collect())?,
            websocket: text.websocket,
            project: in_key("project", text.project.as_deref().map(name::project_id).transpose())?,
            ..Self::new(path, need, source)
        })
    }

    /// The same rule for an app that is mounted at `prefix`.
    pub fn under(&self, prefix: &str) -> Self {
        Self { path: self.path.under(prefix), ..self.clone() }
    }

    /// Whether `from` names any address of `network`.
    pub fn takes_some_of(&self, network: &IpNet) -> bool {
        self.from.iter().any(|own| own.contains(network) || network.contains(own))
    }

    /// A warning, since a request whose client is not known has the proxy's address.
    pub fn matches_a_trusted_proxy(&self, proxies: &TrustedProxies) -> Option<String> {
        let proxy = proxies.0.iter().find(|proxy| self.takes_some_of(proxy))?;
        Some(format!(
            "{self} matches the trusted proxy {proxy} itself, and so everyone for whom that proxy sends no \
             X-Forwarded-For or sends its own address; leave the proxy out of from"
        ))
    }

    /// A handshake is a GET, but a rule that opens a whole tree to reading does not mean channels that can write.
    fn is_only_about_reading(&self) -> bool {
        let is_for_a_tree = self.path.is_open_ended() && self.ends_with.is_none() && self.websocket.is_none();
        is_for_a_tree && !self.methods.is_empty() && self.methods.iter().all(only_reads)
    }

    /// Whether it takes every request whose path it matches.
    fn is_unconditional(&self) -> bool {
        let is_for_everyone = self.host.is_none() && self.from.is_empty();
        is_for_everyone && self.methods.is_empty() && self.websocket.is_none() && self.ends_with.is_none()
    }

    /// Whether this matches every path that `other` does.
    fn covers_paths_of(&self, other: &Self) -> bool {
        let has_the_ending = |own: &Pattern| other.ends_with.as_ref().unwrap_or(&other.path).always_ends_in(own);
        self.path.covers(&other.path) && self.ends_with.as_ref().is_none_or(has_the_ending)
    }

    /// Whether this matches every request that `other` does.
    #[cfg(feature = "cli")]
    pub fn covers(&self, other: &Self) -> bool {
        fn includes<T>(own: &[T], theirs: &[T], holds: fn(&T, &T) -> bool) -> bool {
            let is_held = |item| own.iter().any(|own| holds(own, item));
            own.is_empty() || (!theirs.is_empty() && theirs.iter().all(is_held))
        }
        self.covers_paths_of(other)
            && includes(&self.methods, &other.methods, Method::eq)
            && includes(self.host.as_slice(), other.host.as_slice(), HostPattern::covers)
            && includes(&self.from, &other.from, |own, theirs| own.contains(theirs))
            && includes(self.websocket.as_slice(), other.websocket.as_slice(), bool::eq)
    }

    /// Whether this asks less than `other`, for some requests on all of its paths.
    #[cfg(feature = "cli")]
    fn lifts(&self, other: &Self) -> bool {
        let role = |rule: &Self| if let Need::Role(role) = rule.need { Some(role) } else { None };
        let has_its_method = |method| other.methods.is_empty() || other.methods.contains(method);
        role(self) < role(other)
            && self.path.covers(&other.path)
            && (self.methods.is_empty() || self.methods.iter().any(has_its_method))
    }

    fn applies_to(&self, host: &Host<'_>, client: IpAddr, Action { method, websocket }: Action<'_>) -> bool {
        let listed = |own: &Method| {
            own.as_str().eq_ignore_ascii_case(method.as_str()) || (own == Method::GET && method == Method::HEAD)
        };
        (self.methods.is_empty() || self.methods.iter().any(listed))
            && self.host.as_ref().is_none_or(|pattern| pattern.matches(host))
            && self.websocket.is_none_or(|only| only == websocket)
            && (self.from.is_empty() || self.from.iter().any(|network| network.contains(&client)))
    }

    fn matches<'a>(&'a self, path: &Segments<'a>, case: Case) -> Option<Match<'a>> {
        let found = self.path.matches_segments(path, case)?;
        let has_the_ending = self.ends_with.as_ref().is_none_or(|ending| ending.matches_end(path, case));
        has_the_ending.then(|| Match { project: found.project.or(self.project.as_deref()) })
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (", self.source)?;
        self.methods.iter().try_for_each(|method| write!(f, "{method} "))?;
        self.host.iter().try_for_each(|host| write!(f, "{host}"))?;
        write!(f, "{}", self.path)?;
        self.ends_with.iter().try_for_each(|ending| write!(f, "{ending}"))?;
        self.from.iter().try_for_each(|network| write!(f, " from {network}"))?;
        f.write_str(")")
    }
}

/// Rules that are valid, but probably do not do what their author meant.
#[cfg(feature = "cli")]
pub fn doubts(rules: &[Rule]) -> Vec<String> {
    doubts_after(&[], rules)
}

/// The same for `rules` that are tried after others.
#[cfg(feature = "cli")]
pub fn doubts_after(first: &[Rule], rules: &[Rule]) -> Vec<String> {
    let doubt = |(index, rule): (usize, &Rule)| {
        if let Some(earlier) = first.iter().chain(rules.iter().take(index)).find(|earlier| earlier.covers(rule)) {
            return Some(format!("{rule} never applies, because {earlier} comes first; move it up"));
        }
        if let Some(earlier) = first.iter().find(|earlier| earlier.lifts(rule)) {
            return Some(format!(
                "{rule} does not hold for the requests that {earlier} takes first; move that rule into the routes"
            ));
        }
        rule.path
            .to_string()
            .contains("/:")
            .then(|| format!("{rule} takes the colon literally; * stands for any segment"))
    };
    rules.iter().enumerate().filter_map(doubt).collect()
}
