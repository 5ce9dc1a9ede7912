//! What a verified credential stands for, and how that is read from the store.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicI64;

use http::HeaderValue;

use crate::engine::limits::key_rate::{Budget, sources_of};
use crate::engine::{ConfiguredToken, Engine};
use crate::model::error::{Code, Error, Result};
use crate::model::pattern::Pattern;
use crate::model::record::{DigestScheme, Key, KeyKind, Session, User};
use crate::model::role::Roles;
use crate::model::secret::Digest;
use crate::model::time::Timestamp;
use crate::store::Db;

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
    /// A token from the environment.
    Configured,
}

impl Credential {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Key { .. } | Self::Configured => "key",
            Self::Session { .. } => "session",
            Self::Token { .. } => "token",
        }
    }

    pub fn id(&self) -> Option<&str> {
        match self {
            Self::Key { id, .. } | Self::Session { id, .. } | Self::Token { id, .. } => Some(id),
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
}

/// The limits that only some keys have.
#[derive(Debug)]
pub struct Limits {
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
    pub limits: Option<Box<Limits>>,
    pub expires_at: Timestamp,
    /// The user's role needs TOTP and they have none, so they may do nothing but enrol.
    pub must_enrol: bool,
    /// The username, or `key:NAME` for a service key.
    pub name_header: HeaderValue,
    /// The ids of the projects that this credential has a role in.
    pub groups_header: Option<HeaderValue>,
    pub(in crate::engine) token_digest: Digest,
    /// When a use was last queued for writing.
    pub(in crate::engine) use_noted_at: AtomicI64,
}

/// Proof that a credential was verified. Only the engine can make one.
#[derive(Clone, Debug)]
pub struct Principal {
    pub(in crate::engine) identity: Arc<Identity>,
    /// The cache generation at which it was known to be current.
    pub(in crate::engine) generation: u64,
}

impl Deref for Principal {
    type Target = Identity;
    fn deref(&self) -> &Identity {
        &self.identity
    }
}

fn header(text: &str) -> Result<HeaderValue> {
    HeaderValue::from_bytes(text.as_bytes()).map_err(|_| Error::internal("a stored name holds a control character"))
}

impl Identity {
    fn new(credential: Credential, name_header: HeaderValue, roles: Roles, token_digest: Digest) -> Self {
        let groups = roles.memberships().collect::<Vec<_>>().join(",");
        Self {
            credential,
            holder: None,
            limits: None,
            expires_at: Timestamp::NEVER,
            must_enrol: false,
            name_header,
            groups_header: header(&groups).ok().filter(|groups| !groups.is_empty()),
            roles,
            token_digest,
            use_noted_at: AtomicI64::new(0),
        }
    }

    fn of_user(credential: Credential, user: User, roles: Roles, token_digest: Digest) -> Result<Self> {
        let name = header(&user.username)?;
        let holder =
            Holder { id: user.id, email_header: user.email.as_deref().map(header).transpose()?, email: user.email };
        Ok(Self { holder: Some(Box::new(holder)), ..Self::new(credential, name, roles, token_digest) })
    }

    pub(in crate::engine) fn configured(token: &ConfiguredToken) -> Self {
        Self::new(
            Credential::Configured,
            HeaderValue::from_static(token.name),
            Roles::everywhere(token.role),
            token.secret.digest(),
        )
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
        self.credential.id().filter(|_| !self.is_person())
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
    pub(in crate::engine) fn is_chosen(&self) -> bool {
        matches!(self.credential, Credential::Key { chosen: true, .. } | Credential::Configured)
    }

    /// Refuses credentials that have no management routes.
    pub fn may_manage(&self) -> Result<()> {
        if self.must_enrol {
            return Err(Code::TotpEnrolmentRequired.into());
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

async fn active_user(db: &mut Db, id: &str) -> Result<User> {
    db.user_by_id(id).await?.filter(|user| !user.disabled).ok_or_else(|| invalid("the user is disabled or removed"))
}

impl Engine {
    pub(in crate::engine) async fn key_identity(
        &self,
        db: &mut Db,
        key: Key,
        token_digest: Digest,
    ) -> Result<Identity> {
        let user = match key.user_id.as_deref().filter(|_| key.revoked_at.is_none()) {
            Some(id) => Some(active_user(db, id).await?),
            None => None,
        };
        self.identity_of(key, user, token_digest)
    }

    /// As [`key_identity`](Self::key_identity), but a service key takes no connection.
    pub(in crate::engine) async fn key_identity_from_pool(&self, key: Key, token_digest: Digest) -> Result<Identity> {
        match key.user_id {
            Some(_) => self.key_identity(&mut self.store.read().await?, key, token_digest).await,
            None => self.identity_of(key, None, token_digest),
        }
    }

    fn identity_of(&self, key: Key, user: Option<User>, token_digest: Digest) -> Result<Identity> {
        if key.revoked_at.is_some() {
            return Err(invalid("the key was revoked"));
        }
        let service_name = format!("key:{}", key.name);
        let budget = sources_of(&key).zip(key.rate_limit).map(|(sources, limit)| self.budgets.share(sources, limit));
        let credential = Credential::Key {
            id: key.id,
            seq: key.seq,
            name: key.name,
            kind: key.kind,
            chosen: key.scheme == DigestScheme::Hmac,
        };
        let narrow = |roles: Roles| roles.narrowed(key.role, key.project.as_deref());
        let mut identity = match user {
            Some(user) => {
                let roles = narrow(user.roles());
                Identity::of_user(credential, user, roles, token_digest)?
            }
            None => {
                Identity::new(credential, header(&service_name)?, narrow(Roles::everywhere(key.role)), token_digest)
            }
        };
        let parse =
            |paths: Vec<String>| paths.iter().map(|path| path.parse()).collect::<Result<Vec<Pattern>, String>>();
        let paths = key.paths.map(parse).transpose().map_err(Error::internal)?;
        if key.project.is_some() || paths.is_some() || budget.is_some() {
            identity.limits = Some(Box::new(Limits { project: key.project, paths, budget }));
        }
        identity.expires_at = key.expires_at.unwrap_or(Timestamp::NEVER);
        identity.use_noted_at = AtomicI64::new(key.last_used_at.map_or(0, |at| at.0));
        Ok(identity)
    }

    /// `jwt` is the signing key's id and the expiry, for a token family.
    pub(in crate::engine) async fn session_identity(
        &self,
        db: &mut Db,
        session: Session,
        jwt: Option<(&str, Timestamp)>,
        token_digest: Digest,
    ) -> Result<Identity> {
        let Session { id, seq, .. } = session;
        let (credential, expires_at) = match jwt {
            None => (Credential::Session { id, seq }, session.expires_at),
            Some((signing_key, expires_at)) => {
                let retires_at = self.signing_key_retirement(signing_key)?;
                (
                    Credential::Token { id, seq, signing_key: signing_key.to_owned(), expires_at },
                    expires_at.min(retires_at),
                )
            }
        };
        let user = active_user(db, &session.user_id).await?;
        let (must_enrol, roles) = (self.must_enrol(&user), user.roles());
        Ok(Identity { expires_at, must_enrol, ..Identity::of_user(credential, user, roles, token_digest)? })
    }

    /// What the same credential stands for now.
    pub(in crate::engine) async fn reload(&self, db: &mut Db, known: &Arc<Identity>) -> Result<Arc<Identity>> {
        let ended = || invalid("the session has ended");
        Ok(Arc::new(match &known.credential {
            Credential::Configured => return Ok(known.clone()),
            Credential::Key { id, .. } => {
                let key = db.key_by_id(id).await?.ok_or_else(|| invalid("the key was revoked"))?;
                self.key_identity(db, key, known.token_digest).await?
            }
            Credential::Session { id, .. } => {
                let session = db.session_by_id(id).await?.ok_or_else(ended)?;
                self.session_identity(db, session, None, known.token_digest).await?
            }
            Credential::Token { id, signing_key, expires_at, .. } => {
                let session = db.session_by_id(id).await?.ok_or_else(ended)?;
                self.session_identity(db, session, Some((signing_key, *expires_at)), known.token_digest).await?
            }
        }))
    }
}
