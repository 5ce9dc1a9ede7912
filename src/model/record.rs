//! What is stored about users, projects, keys, sessions and events, in the shapes that the API prints.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::error::{Error, Result};
use super::provider::ProviderAccount;
use super::role::{Role, Roles};
use super::secret::Digest;
use super::time::Timestamp;

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct User {
    /// Order of creation.
    #[serde(skip)]
    pub seq: i64,
    pub id: String,
    pub username: String,
    pub email: Option<String>,
    pub role: Role,
    pub projects: Vec<Grant>,
    pub disabled: bool,
    /// False for a user who was invited and has not yet followed the link, or who signs in another way.
    pub has_password: bool,
    /// Looked up only for a user who has a provider account.
    #[serde(skip)]
    pub has_login_key: bool,
    pub totp_enabled: bool,
    /// How many passkeys the user has.
    pub passkeys: u32,
    pub providers: Vec<ProviderAccount>,
    pub created_at: Timestamp,
    pub last_login_at: Option<Timestamp>,
}

impl User {
    /// One who is not yet stored, and has no way to sign in.
    pub fn new(id: String, username: String, role: Role, created_at: Timestamp) -> Self {
        Self {
            seq: 0,
            id,
            username,
            email: None,
            role,
            projects: Vec::new(),
            disabled: false,
            has_password: false,
            has_login_key: false,
            totp_enabled: false,
            passkeys: 0,
            providers: Vec::new(),
            created_at,
            last_login_at: None,
        }
    }

    /// Whether they have yet to choose a way to sign in.
    pub fn is_invited(&self) -> bool {
        !self.has_password && self.passkeys == 0 && self.providers.is_empty() && self.last_login_at.is_none()
    }

    pub fn roles(&self) -> Roles {
        let projects = self.projects.iter().map(|grant| (grant.id.clone(), grant.role)).collect();
        Roles::new(self.role, projects)
    }
}

/// A role in one project.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Grant {
    /// The project's id.
    pub id: String,
    pub role: Role,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Profile {
    /// An IANA name such as `Europe/Berlin`.
    #[schema(required)]
    pub timezone: String,
    /// A BCP 47 tag such as `en` or `pt-BR`.
    #[schema(required)]
    pub language: String,
    /// Switches that the app may read, by name.
    #[schema(required)]
    pub notifications: BTreeMap<String, bool>,
}

impl Default for Profile {
    fn default() -> Self {
        Self { timezone: "UTC".into(), language: "en".into(), notifications: BTreeMap::from([("email".into(), true)]) }
    }
}

impl Profile {
    pub fn check(&self) -> Result<()> {
        let spelled = |text: &str, extra: &str| {
            text.len() <= 64
                && text.starts_with(|c: char| c.is_ascii_alphabetic())
                && text.chars().all(|c| c.is_ascii_alphanumeric() || extra.contains(c))
        };
        if !spelled(&self.timezone, "/_+-") {
            return Err(Error::invalid("timezone", "A timezone is a name like UTC or Europe/Berlin."));
        }
        if !spelled(&self.language, "-") {
            return Err(Error::invalid("language", "A language is a tag like en or pt-BR."));
        }
        if self.notifications.len() > 32 || !self.notifications.keys().all(|name| spelled(name, "._-")) {
            return Err(Error::invalid(
                "notifications",
                "There are at most 32 notification switches, with names like email or cert_expiry.",
            ));
        }
        Ok(())
    }
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Project {
    #[serde(skip)]
    pub seq: i64,
    pub id: String,
    pub name: String,
    pub created_at: Timestamp,
}

/// A user's role in the project being looked at.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Member {
    /// The user's.
    #[serde(skip)]
    pub seq: i64,
    pub user_id: String,
    pub username: String,
    pub role: Role,
}

/// Gives an enum one spelling for both JSON and the database.
macro_rules! stored_enum {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $variant:ident = $text:literal),* $(,)? }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
        #[schema(rename_all = "lowercase")]
        pub enum $name { $($(#[$doc])* #[serde(rename = $text)] $variant),* }

        impl $name {
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $text),* }
            }
        }

        impl std::str::FromStr for $name {
            type Err = String;
            fn from_str(text: &str) -> Result<Self, String> {
                match text {
                    $($text => Ok(Self::$variant),)*
                    _ => Err(format!("{text:?} is not one of {}", [$($text),*].join(", "))),
                }
            }
        }
    };
}

pub(super) use stored_enum;

stored_enum!(KeyKind {
    Api = "api",
    /// Made by pairing.
    Device = "device",
    /// Also signs its user in, as a password would. A user has at most one.
    Login = "login",
});

stored_enum!(
    /// How a key's digest was made.
    DigestScheme {
        /// SHA-256 of a generated key.
        Sha256 = "sha256",
        /// HMAC of a key that a person chose, under the server secret or an imported one.
        Hmac = "hmac",
    }
);

stored_enum!(SessionKind {
    /// One opaque secret, usually kept in a cookie.
    Cookie = "cookie",
    /// A refresh token, its successors and their JWTs.
    Token = "token",
    /// What a user has allowed an OAuth client, with its access and refresh tokens.
    Grant = "grant",
});

stored_enum!(Outcome { Success = "success", Failure = "failure" });

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Key {
    #[serde(skip)]
    pub seq: i64,
    pub id: String,
    pub name: String,
    /// The key's first characters. Empty for chosen and some imported keys.
    pub prefix: String,
    pub kind: KeyKind,
    pub role: Role,
    /// Null for a service key.
    pub user_id: Option<String>,
    pub username: Option<String>,
    pub project: Option<String>,
    /// Null where the key may use every path.
    pub paths: Option<Vec<String>>,
    /// Requests a minute.
    pub rate_limit: Option<u32>,
    pub created_at: Timestamp,
    pub expires_at: Option<Timestamp>,
    pub last_used_at: Option<Timestamp>,
    pub revoked_at: Option<Timestamp>,
    #[serde(skip)]
    pub digest: Digest,
    #[serde(skip)]
    pub scheme: DigestScheme,
    /// The rates that this key draws on, if not only its own, so that making or rotating keys buys no extra requests.
    #[serde(skip)]
    pub budget: Option<String>,
}

/// Follows `key_` in the id of a project's key that a key below admin obtained. It is no hex digit, so no other id
/// that Doorlatch made has it. An imported id may, but such a key has no project.
const SECOND_HAND: &str = "key_s";

impl Key {
    /// Such a key is no member of its project in its own right, since the key that obtained it was none.
    pub fn is_second_hand(&self) -> bool {
        self.project.is_some() && self.id.starts_with(SECOND_HAND)
    }

    /// For a key that is not yet stored.
    pub fn mark_second_hand(&mut self) {
        self.id = self.id.replacen("key_", SECOND_HAND, 1);
    }

    pub fn is_live(&self, now: Timestamp) -> bool {
        self.revoked_at.is_none() && self.expires_at.is_none_or(|end| now < end)
    }
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Session {
    #[serde(skip)]
    pub seq: i64,
    pub id: String,
    pub kind: SessionKind,
    pub user_id: String,
    pub username: String,
    pub address: Option<String>,
    pub user_agent: Option<String>,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
    pub last_used_at: Option<Timestamp>,
    /// For someone who chose to stay signed in: each use moves `expires_at` on, but never past this.
    pub remembered_until: Option<Timestamp>,
    /// For a grant, the name of its client.
    pub client: Option<String>,
    /// For a grant, the MCP server or the site that it opens.
    pub resource: Option<String>,
    /// When the person last showed a password, a passkey or a provider's word.
    #[serde(skip)]
    pub proved_at: Timestamp,
    /// When they last showed a one-time code or a passkey.
    #[serde(skip)]
    pub two_factors_at: Option<Timestamp>,
}

/// Whom an audit entry is put down to. A stranger has only an address.
#[derive(Clone, Debug, Default)]
pub struct Author {
    pub name: Option<String>,
    /// The id of the key or session that they used.
    pub credential: Option<String>,
    pub address: Option<std::net::IpAddr>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct AuditEntry {
    #[serde(skip)]
    pub seq: i64,
    pub id: String,
    pub at: Timestamp,
    /// A username, `key:NAME`, `provider:ID`, `system:cli` or `system:server`. Null for a stranger.
    pub actor: Option<String>,
    /// The id of the key or session used.
    pub credential: Option<String>,
    /// Such as `login` or `key.revoke`.
    pub action: String,
    pub outcome: Outcome,
    pub target: Option<String>,
    pub detail: Option<String>,
    pub address: Option<String>,
}

/// An address that is refused until a time.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Lockout {
    pub address: String,
    pub until: Timestamp,
}

/// One page of a list, newest first.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// Pass as `cursor` for the next page. Null on the last.
    #[schema(required)]
    pub next_cursor: Option<String>,
}

/// Which page to read.
#[derive(Clone, Copy, Debug)]
pub struct Paging {
    pub before: i64,
    pub limit: i64,
}

impl<T> Page<T> {
    /// For a list that is never long.
    pub fn whole(items: Vec<T>) -> Self {
        Self { items, next_cursor: None }
    }
}

fn bad_cursor() -> Error {
    Error::invalid("cursor", "The cursor is not one that a list returned.")
}

impl Paging {
    pub const LARGEST: u32 = 500;

    pub fn new(cursor: Option<&str>, limit: Option<u32>) -> Result<Self> {
        let before = match cursor.filter(|cursor| !cursor.is_empty()) {
            Some(cursor) => cursor.parse().map_err(|_| bad_cursor())?,
            None => i64::MAX,
        };
        match limit.unwrap_or(50) {
            0 => Err(Error::invalid("limit", "The limit is at least 1.")),
            limit => Ok(Self { before, limit: limit.min(Self::LARGEST).into() }),
        }
    }

    /// For the CLI and for dialects whose lists have no pages.
    pub fn everything() -> Self {
        Self { before: i64::MAX, limit: i64::MAX - 1 }
    }

    /// Makes a page from up to `limit + 1` rows; the extra one only shows that more follow.
    pub fn page<T, C: ToString>(self, mut items: Vec<T>, cursor: impl Fn(&T) -> C) -> Page<T> {
        let more = items.len() as i64 > self.limit;
        if more {
            items.pop();
        }
        Page { next_cursor: items.last().filter(|_| more).map(|last| cursor(last).to_string()), items }
    }
}

/// Which page of the lockouts to read. They are in the order of their ends, which many can share, so the cursor
/// holds an address too.
#[derive(Clone, Debug)]
pub struct LockoutPaging {
    pub ends: Paging,
    /// Of those that end just at `ends.before`, only the addresses that sort below this.
    pub address: String,
}

impl LockoutPaging {
    /// `paging` reads the cursor's time, and supplies the limit.
    pub fn new(cursor: Option<&str>, paging: impl FnOnce(Option<&str>) -> Result<Paging>) -> Result<Self> {
        let Some(cursor) = cursor.filter(|cursor| !cursor.is_empty()) else {
            return Ok(Self { ends: paging(None)?, address: String::new() });
        };
        let (end, address) = cursor.split_once('_').filter(|(end, _)| !end.is_empty()).ok_or_else(bad_cursor)?;
        Ok(Self { ends: paging(Some(end))?, address: address.to_owned() })
    }

    pub fn page(&self, lockouts: Vec<Lockout>) -> Page<Lockout> {
        self.ends.page(lockouts, |lockout| format!("{}_{}", lockout.until.0, lockout.address))
    }
}

#[derive(Clone, Debug, Default)]
pub struct KeyFilter {
    pub user_id: Option<String>,
    /// Part of the key's name or its user's, or its whole id or prefix.
    pub search: Option<String>,
    pub kind: Option<KeyKind>,
    pub include_revoked: bool,
    /// Only live keys that expire before this.
    pub expires_before: Option<Timestamp>,
    /// Only live keys last used, or made and never used, before this.
    pub idle_since: Option<Timestamp>,
}

#[derive(Clone, Debug, Default)]
pub struct SessionFilter {
    pub user_id: Option<String>,
    /// Part of the username or the address.
    pub search: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct AuditFilter {
    pub actor: Option<String>,
    /// A whole action, or its first part: `key` finds `key.create` and `key.revoke`.
    pub action: Option<String>,
    pub outcome: Option<Outcome>,
    pub target: Option<String>,
    pub address: Option<String>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
}
