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
    /// Whose sessions, if any.
    sessions: Option<Audience>,
    jwts: Option<Audience>,
    pub configured: bool,
    /// OAuth access tokens. Whoever takes them must check what each is for.
    pub grants: bool,
}

impl Accept {
    pub const NOTHING: Self = Self { keys: false, sessions: None, jwts: None, configured: false, grants: false };
    pub const KEYS: Self = Self { keys: true, ..Self::NOTHING };
    pub const SESSIONS: Self = Self { sessions: Some(Audience::Native), ..Self::NOTHING };
    pub const JWTS: Self = Self { jwts: Some(Audience::Native), ..Self::NOTHING };
    pub const GRANTS: Self = Self { grants: true, ..Self::NOTHING };
    pub const CONFIGURED: Self = Self { configured: true, ..Self::NOTHING };

    /// Where both take sessions, or both JWTs, the audience is that of `self`.
    pub fn or(self, other: Self) -> Self {
        Self {
            keys: self.keys || other.keys,
            sessions: self.sessions.or(other.sessions),
            jwts: self.jwts.or(other.jwts),
            configured: self.configured || other.configured,
            grants: self.grants || other.grants,
        }
    }

    pub fn issued_by(self, audience: Audience) -> Self {
        Self { sessions: self.sessions.and(Some(audience)), jwts: self.jwts.and(Some(audience)), ..self }
    }

    pub(super) fn allows(self, credential: &Credential) -> bool {
        match credential {
            Credential::Key { .. } => self.keys,
            Credential::Session { id, .. } => self.sessions.is_some_and(|audience| audience.takes(id)),
            Credential::Token { id, .. } => self.jwts.is_some_and(|audience| audience.takes(id)),
            Credential::Grant { .. } => self.grants,
            Credential::Configured => self.configured,
        }
    }
}

pub const OWN_PREFIXES: [&str; 4] =
    [TokenFormat::KEY.prefix, TokenFormat::ACCESS.prefix, JWT_START, TokenFormat::REFRESH.prefix];

/// Whether the token is in one of Doorlatch's own formats, valid or not. Anything else may be the app's.
pub fn is_own_token(token: &str) -> bool {
    OWN_PREFIXES.iter().any(|prefix| token.starts_with(prefix))
}
