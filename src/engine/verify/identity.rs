//! What a verified credential stands for.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::time::Duration;

use http::HeaderValue;

use crate::engine::context::ConfiguredToken;
use crate::engine::limits::Budget;
use crate::model::error::{Code, Error, Result};
use crate::model::oauth::{OauthGrant, Reach};
use crate::model::pattern::Pattern;
use crate::model::record::{KeyKind, User};
use crate::model::role::Roles;
use crate::model::secret::Digest;
use crate::model::settings::Settings;
use crate::model::time::Timestamp;

#[derive(Clone, Debug)]
pub enum Credential {
    Key {
        id: String,
        seq: i64,
        name: String,
        kind: KeyKind,
        chosen: bool,
    },
    Session {
        id: String,
        seq: i64,
    },
    /// A JWT, with the token family that it belongs to.
    Token {
        id: String,
        seq: i64,
        signing_key: String,
        expires_at: Timestamp,
    },
    /// An OAuth access token, with the grant that it belongs to.
    Grant {
        id: String,
        seq: i64,
        grant: Box<OauthGrant>,
        expires_at: Timestamp,
    },
    /// A token from the environment.
    Configured,
}

impl Credential {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Key { .. } | Self::Configured => "key",
            Self::Session { .. } => "session",
            Self::Token { .. } => "token",
            Self::Grant { .. } => "grant",
        }
    }

    pub fn id(&self) -> Option<&str> {
        match self {
            Self::Key { id, .. } | Self::Session { id, .. } | Self::Token { id, .. } | Self::Grant { id, .. } => {
                Some(id)
            }
            Self::Configured => None,
        }
    }
}

/// The parts that only a credential with a user has. Boxed, since a million service keys have none.
#[derive(Debug)]
pub struct Holder {
    pub id: String,
    pub email: Option<String>,
    pub email_header: Option<HeaderValue>,
    /// For a session that stays signed in, how long it may go unused.
    pub(super) idle_limit: Option<Duration>,
    /// When the user's access stops unless they sign in with a provider again, and that provider's name.
    pub(super) lapse: Option<(Timestamp, Box<str>)>,
}

/// The limits that only some keys have.
#[derive(Debug)]
pub struct KeyLimits {
    pub project: Option<String>,
    pub paths: Option<Vec<Pattern>>,
    pub budget: Option<Budget>,
}

/// One cache entry. Its header values are built here, once, and cloned by reference count per request.
#[derive(Debug)]
pub struct Identity {
    pub credential: Credential,
    pub holder: Option<Box<Holder>>,
    pub roles: Roles,
    pub limits: Option<Box<KeyLimits>>,
    pub expires_at: Timestamp,
    /// The earlier of `expires_at` and the holder's lapse, so that a check makes one comparison.
    pub(super) good_until: Timestamp,
    /// The user's role needs a second factor and this session has shown none, so it may do nothing but add or show one.
    pub must_enrol: bool,
    /// The username, or `key:NAME` for a service key.
    pub name_header: HeaderValue,
    /// The ids of the projects that this credential has a role in, or as many as fit.
    pub groups_header: Option<HeaderValue>,
    pub(super) groups_are_cut: bool,
    pub(super) token_digest: Digest,
    /// When a use was last queued for writing.
    pub(super) use_noted_at: AtomicI64,
}

/// Proof that a credential was verified. Only the verifier can make one.
#[derive(Clone, Debug)]
pub struct Principal {
    pub(super) identity: Arc<Identity>,
    /// The cache generation at which it was known to be current.
    pub(super) generation: u64,
}

impl Principal {
    /// Whether both come from one reading of the database, so that nothing about their user changed between them.
    #[cfg(feature = "cli")]
    pub fn is_same_as(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.identity, &other.identity)
    }

    pub(in crate::engine) fn to_identity(&self) -> Arc<Identity> {
        self.identity.clone()
    }
}

impl Deref for Principal {
    type Target = Identity;
    fn deref(&self) -> &Identity {
        &self.identity
    }
}

pub(super) fn header(text: &str) -> Result<HeaderValue> {
    HeaderValue::from_bytes(text.as_bytes()).map_err(|_| Error::internal("a stored name holds a control character"))
}

const TIME_TO_FINISH: Duration = Duration::from_secs(600);

/// By default nginx has 4 KiB for all the headers of a check's answer, and takes no request line of over 8 KiB.
const LONGEST_GROUPS: usize = 3 * 1024;

/// The ids that fit in a header, and whether any was left out.
fn list_groups<'i>(ids: impl Iterator<Item = &'i str>) -> (Option<HeaderValue>, bool) {
    let (mut list, mut is_cut) = (String::new(), false);
    for id in ids {
        let comma = if list.is_empty() { "" } else { "," };
        is_cut = list.len() + comma.len() + id.len() > LONGEST_GROUPS;
        if is_cut {
            break;
        }
        list.extend([comma, id]);
    }
    (header(&list).ok().filter(|list| !list.is_empty()), is_cut)
}

impl Identity {
    pub(super) fn new(credential: Credential, name_header: HeaderValue, roles: Roles, token_digest: Digest) -> Self {
        let (groups, groups_are_cut) = list_groups(roles.memberships());
        Self {
            credential,
            holder: None,
            limits: None,
            expires_at: Timestamp::NEVER,
            good_until: Timestamp::NEVER,
            must_enrol: false,
            name_header,
            groups_header: groups,
            groups_are_cut,
            roles,
            token_digest,
            use_noted_at: AtomicI64::new(0),
        }
    }

    pub(super) fn of_user(
        settings: &Settings,
        credential: Credential,
        user: User,
        roles: Roles,
        token_digest: Digest,
    ) -> Result<Self> {
        let name = header(&user.username)?;
        let holder = Holder {
            lapse: settings.lapse_of(&user).map(|(at, provider)| (at, provider.into())),
            idle_limit: None,
            id: user.id,
            email_header: user.email.as_deref().map(header).transpose()?,
            email: user.email,
        };
        Ok(Self { holder: Some(Box::new(holder)), ..Self::new(credential, name, roles, token_digest) })
    }

    pub(super) fn expiring(self, expires_at: Timestamp) -> Self {
        let good_until = self.lapse().map_or(expires_at, |(at, _)| expires_at.min(*at));
        Self { expires_at, good_until, ..self }
    }

    fn lapse(&self) -> Option<&(Timestamp, Box<str>)> {
        self.holder.as_ref()?.lapse.as_ref()
    }

    /// The app goes on believing the role and the groups that it was told.
    pub(super) fn keeps_all_of(&self, granted: &Self) -> bool {
        self.roles.covers(&granted.roles)
            && granted.roles.memberships().all(|project| self.roles.projects.contains_key(project))
            && (granted.must_enrol || !self.must_enrol)
    }

    /// When its streams end by the clock. MCP clients refresh only after a refusal, so a call may begin in its token's
    /// last second.
    pub(super) fn streams_until(&self) -> Timestamp {
        match self.grant() {
            Some(grant) if grant.terms.reach == Reach::Mcp => {
                (self.expires_at + TIME_TO_FINISH).min(self.lapse().map_or(Timestamp::NEVER, |(at, _)| *at))
            }
            _ => self.good_until,
        }
    }

    pub fn idle_limit(&self) -> Option<Duration> {
        self.holder.as_ref()?.idle_limit
    }

    /// Whether its end may have moved on since it was read. A renewal takes nothing away, and so is not in the feed.
    pub(super) fn may_have_been_renewed(&self, now: Timestamp) -> bool {
        self.idle_limit().is_some() || (self.lapse().is_some() && now < self.expires_at)
    }

    pub(in crate::engine) fn require_live(&self, now: Timestamp) -> Result<()> {
        match self.lapse() {
            _ if now < self.good_until => Ok(()),
            Some((_, provider)) if now < self.expires_at => Err(Code::ExpiredToken
                .saying(format!("This is paused until {} signs in with {provider} again.", self.name()))),
            _ => Err(Code::ExpiredToken.into()),
        }
    }

    pub(super) fn configured(token: &ConfiguredToken) -> Self {
        Self::new(
            Credential::Configured,
            HeaderValue::from_static(token.name),
            Roles::everywhere(token.role),
            token.secret.digest(),
        )
    }

    /// Where not all groups fit, a list that has those of `projects` first.
    pub fn groups_keeping<'p>(&self, projects: impl Iterator<Item = &'p str>) -> Option<HeaderValue> {
        let kept: Vec<&str> = self.groups_are_cut.then(|| projects.collect())?;
        let [first, rest] = [true, false].map(|is_kept| {
            let kept = &kept;
            self.roles.memberships().filter(move |id| kept.contains(id) == is_kept)
        });
        list_groups(first.chain(rest)).0
    }

    pub fn name(&self) -> &str {
        std::str::from_utf8(self.name_header.as_bytes()).unwrap_or_default()
    }

    pub fn user_id(&self) -> Option<&str> {
        self.holder.as_ref().map(|holder| holder.id.as_str())
    }

    pub fn email(&self) -> Option<&str> {
        self.holder.as_ref()?.email.as_deref()
    }

    pub fn session_id(&self) -> Option<&str> {
        self.credential.id().filter(|_| self.is_person())
    }

    pub fn key_id(&self) -> Option<&str> {
        self.credential.id().filter(|_| matches!(self.credential, Credential::Key { .. }))
    }

    pub fn grant(&self) -> Option<&OauthGrant> {
        match &self.credential {
            Credential::Grant { grant, .. } => Some(grant),
            _ => None,
        }
    }

    /// Whether someone signed in to get this credential, as against holding a key.
    pub fn is_person(&self) -> bool {
        matches!(self.credential, Credential::Session { .. } | Credential::Token { .. })
    }

    pub fn project(&self) -> Option<&str> {
        self.limits.as_ref()?.project.as_deref()
    }

    pub fn paths(&self) -> Option<&[Pattern]> {
        self.limits.as_ref()?.paths.as_deref()
    }

    pub fn rate_limit(&self) -> Option<u32> {
        self.budget().map(|budget| budget.per_minute)
    }

    pub(in crate::engine) fn budget(&self) -> Option<&Budget> {
        self.limits.as_ref()?.budget.as_ref()
    }

    pub fn expiry(&self) -> Option<Timestamp> {
        Some(self.expires_at).filter(|end| *end != Timestamp::NEVER)
    }

    /// Whether a person picked the secret, so that it could be guessed.
    pub(super) fn is_chosen(&self) -> bool {
        matches!(self.credential, Credential::Key { chosen: true, .. } | Credential::Configured)
    }

    /// Refuses credentials that have no management routes.
    pub fn may_manage(&self) -> Result<()> {
        if self.must_enrol {
            return Err(Code::TotpEnrolmentRequired.into());
        }
        if self.grant().is_some() {
            return Err(invalid("an OAuth token manages nothing"));
        }
        if self.project().is_some() {
            return Err(Code::ProjectScope.into());
        }
        if self.paths().is_some() {
            return Err(Code::PathScope.into());
        }
        Ok(())
    }
}

pub fn invalid(cause: &'static str) -> Error {
    Code::InvalidToken.because(cause)
}
