//! What a token is for (RFC 8707), in one spelling.

use std::fmt;

use crate::model::host::{Host, Origin};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Resource {
    pub origin: Origin,
    /// Empty, or starts with a slash and does not end with one.
    pub path: String,
}

impl Resource {
    /// Clients add a slash, or keep the query of the address that they were given.
    pub fn parse(text: &str) -> Option<Self> {
        let (origin, target) = Origin::split_url(text).filter(|_| !text.contains('#'))?;
        Some(Self { origin, path: target.split('?').next()?.trim_end_matches('/').to_owned() })
    }

    /// The port was checked when the user agreed. Nodes and proxies differ in it, and in their name for this machine.
    pub fn is_on(&self, host: &Host<'_>) -> bool {
        self.origin.host.name() == host.name() || (self.origin.host.is_loopback() && host.is_loopback())
    }
}

impl fmt::Display for Resource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.origin, self.path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_address_are_one_resource() {
        for text in ["https://a.test/mcp", "HTTPS://A.test:443/mcp/", "https://a.test./mcp?x=1"] {
            assert_eq!(Resource::parse(text).unwrap().to_string(), "https://a.test/mcp");
        }
        for text in ["/mcp", "https://a.test/mcp#x", "https://u@a.test/mcp", "urn:a"] {
            assert_eq!(Resource::parse(text), None, "{text}");
        }
    }
}
