//! Host names and origins, each in one canonical spelling.

use std::borrow::Cow;
use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

use super::error::{Code, Error, Result};

/// A `Host` value: lower case, with no trailing dot, and the port kept apart.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Host<'a> {
    name: Cow<'a, str>,
    port: Option<u16>,
}

impl<'a> Host<'a> {
    pub const LOCALHOST: Self = Self { name: Cow::Borrowed("localhost"), port: None };

    pub fn parse(authority: &'a str) -> Result<Self> {
        Self::split(authority)
            .ok_or_else(|| Error::new(Code::Malformed, "The host of the request is missing or is not a valid name."))
    }

    fn split(authority: &'a str) -> Option<Self> {
        let (name, port) = match authority.trim_end_matches(|c: char| c.is_ascii_digit()).strip_suffix(':') {
            Some(name) => match authority.get(name.len() + 1..)? {
                "" => (name, None),
                port => (name, Some(port.parse().ok()?)),
            },
            None => (authority, None),
        };
        if let Some(literal) = name.strip_prefix('[') {
            let address: Ipv6Addr = literal.strip_suffix(']')?.parse().ok()?;
            return Some(Self { name: format!("[{address}]").into(), port });
        }
        let name = name.strip_suffix('.').unwrap_or(name);
        if name.is_empty() || name.len() > 253 || name.ends_with('.') {
            return None;
        }
        let canonical = |b: u8| matches!(b, b'a'..=b'z' | b'0'..=b'9' | b'.' | b'-' | b'_');
        let lower = if name.bytes().all(canonical) {
            name.into()
        } else {
            Some(name.to_ascii_lowercase()).filter(|lower| lower.bytes().all(canonical))?.into()
        };
        Some(Self { name: lower, port })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn port(&self) -> Option<u16> {
        self.port
    }

    /// Loopback, or the address for every interface, by which an app may name itself.
    pub fn is_this_machine(&self) -> bool {
        self.is_loopback() || self.address().is_some_and(|ip| ip.is_unspecified())
    }

    pub fn address(&self) -> Option<IpAddr> {
        self.name.trim_matches(['[', ']']).parse().ok()
    }

    pub fn is_loopback(&self) -> bool {
        self.name == "localhost" || self.address().is_some_and(|address| address.to_canonical().is_loopback())
    }

    /// A name that a proxy uses for its backend and a visitor would not: loopback, or a container's bare name.
    pub fn is_internal(&self) -> bool {
        self.is_loopback() || !self.name.contains(['.', ':'])
    }

    /// Whether a cookie for `domain` reaches this host (RFC 6265 §5.1.3).
    pub fn is_within(&self, domain: &str) -> bool {
        self.name.strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
    }

    #[cfg(feature = "cli")]
    pub fn on_port(self, port: u16) -> Self {
        Self { port: Some(port), ..self }
    }

    pub fn into_owned(self) -> Host<'static> {
        Host { name: self.name.into_owned().into(), port: self.port }
    }
}

impl fmt::Display for Host<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)?;
        self.port.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

/// An http or https origin. A default port is left out, so equal origins compare equal.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    pub https: bool,
    pub host: Host<'static>,
}

impl Origin {
    pub fn new(https: bool, host: &Host<'_>) -> Self {
        let mut host = host.clone().into_owned();
        host.port.take_if(|port| *port == if https { 443 } else { 80 });
        Self { https, host }
    }

    pub fn port(&self) -> u16 {
        self.host.port.unwrap_or(if self.https { 443 } else { 80 })
    }

    /// The same scheme and port, with the name of `host`.
    pub fn at(&self, host: &Host<'_>) -> Self {
        Self { https: self.https, host: Host { port: self.host.port, ..host.clone().into_owned() } }
    }

    /// Splits an absolute URL into its origin and all that follows.
    pub fn split_url(url: &str) -> Option<(Self, &str)> {
        let (scheme, rest) = url.split_once("://")?;
        let (authority, target) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        Some((Self::new(is_https(scheme)?, &Host::split(authority)?), target))
    }
}

/// Reads a URL scheme or an `X-Forwarded-Proto` value. Traefik reports WebSockets as `ws` and `wss`.
pub fn is_https(scheme: &str) -> Option<bool> {
    let known = [("http", false), ("https", true), ("ws", false), ("wss", true)];
    known.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(scheme)).map(|(_, https)| https)
}

impl FromStr for Origin {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match Self::split_url(text) {
            Some((origin, "" | "/")) => Ok(origin),
            Some(_) => Err(format!("{text:?} has a path; give only the scheme, host and port")),
            None => Err(format!("{text:?} is not an address like https://app.example.com or http://127.0.0.1:3000")),
        }
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}", if self.https { "https" } else { "http" }, self.host)
    }
}

/// `app.example.com`, or `*.example.com` for every name below it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostPattern {
    name: String,
    subdomains: bool,
}

impl HostPattern {
    pub fn matches(&self, host: &Host<'_>) -> bool {
        if self.subdomains { host.name != self.name && host.is_within(&self.name) } else { host.name == self.name }
    }

    pub fn is_exact(&self) -> bool {
        !self.subdomains
    }

    /// Without the `*.`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// A host that it matches, and no narrower pattern is likely to.
    pub fn example(&self) -> Host<'static> {
        Host { name: format!("{}{}", if self.subdomains { "_." } else { "" }, self.name).into(), port: None }
    }

    /// Whether this matches every host that `other` does.
    pub fn covers(&self, other: &Self) -> bool {
        self == other || (self.subdomains && self.matches(&other.example()))
    }
}

impl FromStr for HostPattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let below = text.strip_prefix("*.");
        Ok(Self { name: parse_name(below.unwrap_or(text))?, subdomains: below.is_some() })
    }
}

impl fmt::Display for HostPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.subdomains { "*." } else { "" }, self.name)
    }
}

/// Reads a host name from a setting.
pub fn parse_name(text: &str) -> Result<String, String> {
    match Host::split(text) {
        Some(Host { name, port: None }) => Ok(name.into_owned()),
        _ => Err(format!("{text:?} is not a host name like app.example.com (no scheme, port or path)")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn junk_hosts_are_refused() {
        for bad in ["", ":80", "a b", "a/b", "u@a", "a:99999", "a:+1", "a..", "[::1", "::1", "a,b", "a%2e"] {
            assert!(Host::parse(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn origins_ignore_default_ports_only() {
        let origin = |text: &str| text.parse::<Origin>().unwrap();
        assert_eq!(origin("HTTPS://App.test:443/"), origin("https://app.test"));
        assert_ne!(origin("https://app.test:80"), origin("https://app.test"));
        assert_eq!(origin("http://[0::1]:8080").to_string(), "http://[::1]:8080");
    }

    #[test]
    fn a_wildcard_needs_a_whole_label_before_it() {
        let pattern: HostPattern = "*.example.com".parse().unwrap();
        let matches = |host| pattern.matches(&Host::parse(host).unwrap());
        assert!(matches("a.B.example.com") && !matches("example.com") && !matches("badexample.com"));
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn every_spelling_of_a_host_meets_its_rule(name in "[a-zA-Z]{1,5}(\\.[a-zA-Z]{1,5}){0,2}", tail in "\\.?(:[0-9]{0,4})?") {
            let pattern: HostPattern = name.to_uppercase().parse().unwrap();
            let sent = format!("{name}{tail}");
            prop_assert!(pattern.matches(&Host::parse(&sent).unwrap()));
        }
    }
}
