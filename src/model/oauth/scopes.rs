//! The scopes that Doorlatch knows. Any other is ignored, as RFC 6749 §3.3 allows.

use std::fmt;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Scopes(u8);

impl Scopes {
    /// In the order of their bits.
    pub const NAMES: [&str; 6] = ["openid", "profile", "email", "groups", "offline_access", "mcp"];
    pub const OPENID: Self = Self(1);
    pub const EMAIL: Self = Self(1 << 2);
    pub const OFFLINE_ACCESS: Self = Self(1 << 4);
    pub const MCP: Self = Self(1 << 5);

    pub fn parse(text: &str) -> Self {
        let bits = text.split_whitespace().filter_map(|asked| Self::NAMES.iter().position(|name| *name == asked));
        Self(bits.fold(0, |set, bit| set | 1 << bit))
    }

    pub fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    pub fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn only(self, allowed: Self) -> Self {
        Self(self.0 & allowed.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl fmt::Display for Scopes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = Self::NAMES.iter().enumerate().filter(|(bit, _)| self.contains(Self(1 << bit)));
        f.write_str(&names.map(|(_, name)| *name).collect::<Vec<_>>().join(" "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_constant_is_the_scope_of_its_name() {
        let named = [Scopes::OPENID, Scopes::EMAIL, Scopes::OFFLINE_ACCESS, Scopes::MCP].map(|one| one.to_string());
        assert_eq!(named, ["openid", "email", "offline_access", "mcp"]);
    }

    #[test]
    fn unknown_and_repeated_scopes_are_dropped() {
        assert_eq!(Scopes::parse(" email admin OPENID openid  email").to_string(), "openid email");
    }
}
