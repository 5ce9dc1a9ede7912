//! Refresh tokens. Each works once; using one twice means it was copied, and ends its whole family.

use crate::engine::server_secret::Purpose;
use crate::engine::verify::identity::invalid;
use crate::engine::verify::lease;
use crate::engine::write::transaction::{Write, find_user};
use crate::engine::{Actor, Client, Engine, SignedIn};
use crate::model::audience::Audience;
use crate::model::error::{Code, Result};
use crate::model::record::{Outcome, Session, User};
use crate::model::secret::{Secret, TokenFormat};
use crate::store::Db;

impl Write<'_> {
    pub async fn issue_tokens(&mut self, user: User, session_id: &str, refresh_token: Secret) -> Result<SignedIn> {
        let settings = &self.engine.settings;
        self.tx.set_session_expiry(session_id, self.now + settings.refresh_ttl.max(settings.access_ttl)).await?;
        let jwt = self.sign_jwt(&user, session_id).await?;
        Ok(self.engine.token_pair(user, session_id, jwt, refresh_token))
    }

    async fn spend(mut self, token: &Secret, session: &Session) -> Result<SignedIn> {
        let (successor, expires_at) = (self.engine.successor(token), self.now + self.engine.settings.refresh_ttl);
        self.tx.spend_refresh_token(token.digest(), self.now).await?;
        self.tx.insert_refresh_token(successor.digest(), &session.id, expires_at).await?;
        let user = find_user(&mut self.tx, &session.user_id).await?;
        let signed_in = self.issue_tokens(user, &session.id, successor).await?;
        self.commit().await.map(|()| signed_in)
    }

    async fn end_copied_family(mut self, session: &Session) -> Result<SignedIn> {
        self.end_session(&session.id).await?;
        self.record(Some(&session.username), "token.reuse", Outcome::Failure, &session.id, "family ended").await?;
        self.commit().await.and(Err(invalid("the refresh token was used twice, so its family was ended")))
    }
}

/// What a refresh token is good for.
enum Standing {
    /// Or its family has ended.
    Unknown,
    Expired(Session),
    Unspent(Session),
    /// Spent a moment ago, and its successor is still unused.
    InGrace(Session),
    Reused(Session),
}

impl Engine {
    fn token_pair(&self, user: User, session_id: &str, jwt: Secret, refresh_token: Secret) -> SignedIn {
        let (lifetime, csrf_token) = (self.settings.access_ttl, self.csrf_token(session_id));
        SignedIn { user, token: jwt, lifetime, refresh_token: Some(refresh_token), csrf_token }
    }

    /// Derived, so that every caller within the grace gets the same one and none has to be stored in the clear.
    fn successor(&self, token: &Secret) -> Secret {
        TokenFormat::REFRESH.spell(&self.secret.mac(Purpose::RefreshSuccessor, token.expose()).0)
    }

    async fn standing(&self, db: &mut Db, token: &Secret, audience: Audience) -> Result<Standing> {
        let stored = db.refresh_token(token.digest()).await?;
        let Some(stored) = stored.filter(|stored| audience.takes(&stored.session_id)) else {
            return Ok(Standing::Unknown);
        };
        let Some(session) = db.session_by_id(&stored.session_id).await? else { return Ok(Standing::Unknown) };
        let now = self.now();
        let Some(used_at) = stored.used_at else {
            return Ok(if now < stored.expires_at { Standing::Unspent(session) } else { Standing::Expired(session) });
        };
        let successor = db.refresh_token(self.successor(token).digest()).await?;
        let is_in_grace = used_at.is_within(self.conventions.refresh_grace, now)
            && successor.is_some_and(|next| next.used_at.is_none());
        Ok(if is_in_grace { Standing::InGrace(session) } else { Standing::Reused(session) })
    }

    /// Only spending a token and ending a family take the write lock, and each can happen once.
    pub async fn refresh(&self, client: Client, token: &Secret) -> Result<SignedIn> {
        if !TokenFormat::REFRESH.fits(token.expose()) {
            return Err(invalid("not a refresh token"));
        }
        self.lease.hold().await?;
        let (audience, actor) = (client.audience, Actor::stranger(client));
        let mut standing = self.standing(&mut self.store.read().await?, token, audience).await?;
        if matches!(standing, Standing::Unspent(_) | Standing::Reused(_)) {
            let mut write = self.begin(&actor).await?;
            standing = match self.standing(&mut write.tx, token, audience).await? {
                Standing::Unspent(session) => return write.spend(token, &session).await,
                Standing::Reused(session) => return write.end_copied_family(&session).await,
                overtaken => overtaken,
            };
        }
        match standing {
            Standing::InGrace(session) => self.repeat_pair(token, &session).await,
            Standing::Expired(session) => Err(self
                .note_failure(&actor, Some(&session.username), "token.refresh", Code::ExpiredToken.into())
                .await),
            _ => {
                let error = invalid("the refresh token is unknown, or its family has ended");
                // Another caller may have ended the family a moment ago, and may still be waiting for every node to hear.
                Err(tokio::join!(self.note_failure(&actor, None, "token.refresh", error), lease::wait_out()).0)
            }
        }
    }

    async fn repeat_pair(&self, token: &Secret, session: &Session) -> Result<SignedIn> {
        let mut db = self.store.read().await?;
        let user = db.user_by_id(&session.user_id).await?.ok_or_else(|| invalid("the token's family has ended"))?;
        let (jwt, key_is_new) = self.sign_jwt(&mut db, &user, &session.id, self.now()).await?;
        drop(db);
        if key_is_new {
            lease::wait_out().await;
        }
        Ok(self.token_pair(user, &session.id, jwt, self.successor(token)))
    }

    /// The family that a refresh token belongs to, for a logout that has no live JWT to show.
    pub async fn family_of(&self, token: &Secret) -> Result<Option<String>> {
        Ok(self.store.read().await?.refresh_token(token.digest()).await?.map(|stored| stored.session_id))
    }

    pub async fn logout_by_refresh_token(&self, client: Client, token: &Secret) -> Result<()> {
        if self.family_of(token).await?.is_none() {
            // Whoever ended it may still be waiting for every node to hear.
            lease::wait_out().await;
            return Ok(());
        }
        let mut write = self.begin(&Actor::stranger(client)).await?;
        if let Some(stored) = write.tx.refresh_token(token.digest()).await?
            && let Some(session) = write.tx.session_by_id(&stored.session_id).await?
        {
            write.end_session(&session.id).await?;
            write.record(Some(&session.username), "logout", Outcome::Success, &session.id, "").await?;
        }
        write.commit_revocation().await
    }
}
