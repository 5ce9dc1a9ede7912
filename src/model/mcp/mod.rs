//! An app's MCP server: where it is, who may call which tool, and how its messages are read.

pub mod events;
pub mod listing;
pub mod message;
mod tools;

use http::Method;
pub use tools::{ToolRule, Tools};

use super::path::RequestPath;
use super::pattern::{Case, Pattern, Segments};
use super::settings::below;

/// A path, and all that a server might take for it.
#[derive(Clone, Debug)]
pub struct Endpoint {
    /// Empty, or starts with a slash and does not end with one.
    pub path: String,
    /// Many servers answer all that lies below their path, and some take `.json` for a format.
    spellings: Vec<Pattern>,
}

impl Endpoint {
    pub fn new(path: String) -> Result<Self, String> {
        let mut spellings = vec![format!("{path}/**").parse()?];
        if !path.is_empty() {
            spellings.push(format!("{path}.*/**").parse()?);
        }
        Ok(Self { path, spellings })
    }

    /// Whether a request might reach it, and so has to be looked into.
    pub fn could_be(&self, path: &RequestPath<'_>) -> bool {
        let matches = |reading: &str| {
            // A server behind another proxy may end the path at a `?` that the proxy decoded.
            let segments = Segments::of(reading.split(['?', '#']).next().unwrap_or_default());
            self.spellings.iter().any(|pattern| pattern.matches_segments(&segments, Case::Ignored).is_some())
        };
        path.decoded() == self.path || path.readings().any(matches)
    }

    /// Whether a request can reach nothing else.
    pub fn is(&self, path: &RequestPath<'_>) -> bool {
        !path.is_ambiguous() && matches!(below(path.decoded(), &self.path), Some("" | "/"))
    }
}

#[derive(Clone, Debug)]
pub struct McpServer {
    /// With the app's prefix.
    pub endpoint: Endpoint,
    pub tools: Tools,
    /// Changes with the path or the rules, so that a reload can end the streams that they admitted.
    pub mark: u32,
}

impl McpServer {
    pub fn new(path: String, rules: &[ToolRule]) -> Result<Self, String> {
        let mark = crc32fast::hash(format!("{path} {rules:?}").as_bytes());
        Ok(Self { endpoint: Endpoint::new(path)?, tools: Tools::new(rules), mark })
    }

    /// A rule can open a page that lies below its path, such as a health check, but never the server.
    pub fn may_be_public(&self, method: &Method, path: &RequestPath<'_>) -> bool {
        matches!(*method, Method::GET | Method::HEAD) && !self.endpoint.is(path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::path::Delivery;

    #[test]
    fn every_spelling_is_looked_into_and_only_the_plain_one_takes_a_token() {
        let endpoint = Endpoint::new("/mcp".into()).unwrap();
        let judge = |text| {
            let path = RequestPath::parse(text, Delivery::Normalised).unwrap();
            (endpoint.could_be(&path), endpoint.is(&path))
        };
        for plain in ["/mcp", "/mcp/", "//mcp", "/%6dcp", "/x/../mcp"] {
            assert_eq!(judge(plain), (true, true), "{plain}");
        }
        for odd in
            ["/MCP", "/mcp/x", "/mcp;a", "/mcp.json", "/mcp.", "/x/..%2fmcp", "/%256dcp", "/mcp%3fx", "/mcp/..%2fx"]
        {
            assert_eq!(judge(odd), (true, false), "{odd}");
        }
        for other in ["/", "/mcpx", "/x/mcp"] {
            assert_eq!(judge(other), (false, false), "{other}");
        }
    }
}
