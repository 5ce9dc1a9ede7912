//! A token as a request offers it, and the kinds of credential that count where it was found.

use std::net::IpAddr;

use super::identity::Credential;
use super::jwt::JWT_START;
use crate::model::audience::Audience;
use crate::model::secret::TokenFormat;

pub struct Offer<'a> {
    pub token: &'a str,
    pub accept: Accept,
    pub client: IpAddr,
    /// Whether the token may be a secret that a person chose. If so, a wrong one counts as a guess.
    pub may_be_chosen: bool,
}

/// The kinds of credential that count where a token was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Accept {
    pub keys: bool,
    pub sessions: bool,
    pub jwts: bool,
    pub configured: bool,
    /// Whose sessions and JWTs.
    pub audience: Audience,
}

impl Accept {
    pub const NOTHING: Self =
        Self { keys: false, sessions: false, jwts: false, configured: false, audience: Audience::Native };
    pub const KEYS: Self = Self { keys: true, ..Self::NOTHING };
    pub const SESSIONS: Self = Self { sessions: true, ..Self::NOTHING };
    pub const JWTS: Self = Self { jwts: true, ..Self::NOTHING };
    pub const CONFIGURED: Self = Self { configured: true, ..Self::NOTHING };

    pub const fn or(self, other: Self) -> Self {
        Self {
            keys: self.keys || other.keys,
            sessions: self.sessions || other.sessions,
            jwts: self.jwts || other.jwts,
            configured: self.configured || other.configured,
            audience: self.audience,
        }
    }

    pub(super) fn allows(self, credential: &Credential) -> bool {
        match credential {
            Credential::Key { .. } => self.keys,
            Credential::Session { id, .. } => self.sessions && self.audience.takes(id),
            Credential::Token { id, .. } => self.jwts && self.audience.takes(id),
            Credential::Configured => self.configured,
        }
    }
}

pub const OWN_PREFIXES: [&str; 3] = [TokenFormat::KEY.prefix, JWT_START, TokenFormat::REFRESH.prefix];

/// Whether the token is in one of Doorlatch's own formats, valid or not. Anything else may be the app's.
pub fn is_own_token(token: &str) -> bool {
    OWN_PREFIXES.iter().any(|prefix| token.starts_with(prefix))
}
