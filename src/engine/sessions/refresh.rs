//! Refresh tokens. Each works once; using one twice means it was copied, and ends its whole family. This is the
//! rotation that RFC 9700 §4.14.2 asks for where a client has no secret of its own.

use std::sync::Arc;

use super::end::end_session;
use super::jwt::sign_jwt;
use super::start::{SignedIn, issue_tokens, token_pair};
use crate::engine::context::Context;
use crate::engine::limits::Failures;
use crate::engine::server_secret::Purpose;
use crate::engine::verify::{Verifier, invalid, wait_out_lease, wait_out_others_revocation};
use crate::engine::write::{Actor, Client, Database, Write, find_user};
use crate::model::audience::Audience;
use crate::model::error::{Code, Result};
use crate::model::record::{Outcome, Session};
use crate::model::secret::{Secret, TokenFormat};
use crate::store::Db;

/// Derived, so that every caller within the grace gets the same one and none has to be stored in the clear.
fn successor(context: &Context, token: &Secret) -> Secret {
    TokenFormat::REFRESH.spell(&context.secret.mac(Purpose::RefreshSuccessor, token.expose()).0)
}

/// A refresh token that may be traded, with its family and its successor.
pub struct Claim<'e> {
    pub session: Session,
    pub next: Secret,
    /// It has spent the token, and is still to be committed. `None` where the token is repeated within its grace.
    pub write: Option<Write<'e>>,
}

async fn spend<'e>(mut write: Write<'e>, token: &Secret, session: Session) -> Result<Claim<'e>> {
    let (next, expires_at) = (successor(write.context, token), write.now + write.context.settings.refresh_ttl);
    write.tx.spend_refresh_token(token.digest(), write.now).await?;
    write.tx.insert_refresh_token(next.digest(), &session.id, expires_at).await?;
    Ok(Claim { session, next, write: Some(write) })
}

async fn end_copied_family<T>(mut write: Write<'_>, session: &Session) -> Result<T> {
    end_session(&mut write, &session.id).await?;
    write.record(Some(&session.username), "token.reuse", Outcome::Failure, &session.id, "family ended").await?;
    write.commit().await.and(Err(invalid("the refresh token was used twice, so its family was ended")))
}

/// What a refresh token is good for.
enum Standing {
    /// Or its family has ended.
    Unknown,
    Expired(Session),
    Unspent(Session),
    /// Spent a moment ago, and its successor is still unused.
    InGrace(Session, Secret),
    Reused(Session),
}

pub struct RefreshTokens {
    database: Arc<Database>,
    verifier: Arc<Verifier>,
    failures: Arc<Failures>,
}

impl RefreshTokens {
    pub(in crate::engine) fn new(database: &Arc<Database>, verifier: &Arc<Verifier>, failures: &Arc<Failures>) -> Self {
        Self { database: database.clone(), verifier: verifier.clone(), failures: failures.clone() }
    }

    async fn standing(&self, db: &mut Db, token: &Secret, audience: Audience) -> Result<Standing> {
        let stored = db.refresh_token(token.digest()).await?;
        let Some(stored) = stored.filter(|stored| audience.takes(&stored.session_id)) else {
            return Ok(Standing::Unknown);
        };
        let Some(session) = db.session_by_id(&stored.session_id).await? else { return Ok(Standing::Unknown) };
        let now = self.database.now();
        let Some(used_at) = stored.used_at else {
            return Ok(if now < stored.expires_at { Standing::Unspent(session) } else { Standing::Expired(session) });
        };
        let Context { settings, conventions, secret, .. } = &*self.database.context;
        let grace = if audience == Audience::Grant { settings.oauth_refresh_grace } else { conventions.refresh_grace };
        // It may have been spent just before the server secret was rotated.
        let earlier = secret.previous_mac(Purpose::RefreshSuccessor, token.expose());
        let earlier = earlier.map(|bits| TokenFormat::REFRESH.spell(&bits.0));
        for next in [successor(&self.database.context, token)].into_iter().chain(earlier) {
            let stored = db.refresh_token(next.digest()).await?;
            if used_at.is_within(grace, now) && stored.is_some_and(|stored| stored.used_at.is_none()) {
                return Ok(Standing::InGrace(session, next));
            }
        }
        Ok(Standing::Reused(session))
    }

    pub async fn refresh(&self, client: Client, token: &Secret) -> Result<SignedIn> {
        let Claim { session, next, write } = self.claim(client, token).await?;
        let Some(mut write) = write else { return self.repeat_pair(next, &session).await };
        let user = find_user(&mut write.tx, &session.user_id).await?;
        let signed_in = issue_tokens(&mut write, user, &session.id, next).await?;
        write.commit().await.map(|()| signed_in)
    }

    /// Only spending a token and ending a family take the write lock, and each can happen once.
    pub(in crate::engine) async fn claim(&self, client: Client, token: &Secret) -> Result<Claim<'_>> {
        if !TokenFormat::REFRESH.fits(token.expose()) {
            return Err(invalid("not a refresh token"));
        }
        self.verifier.ready().await?;
        let (audience, actor) = (client.audience, Actor::stranger(client));
        let mut standing = self.standing(&mut self.database.read().await?, token, audience).await?;
        if let Standing::Unspent(session) = &standing {
            // This refusal spends nothing, and so could otherwise take the write lock again and again.
            let user = find_user(&mut self.database.read().await?, &session.user_id).await;
            let (settings, now) = (&self.database.context.settings, self.database.now());
            user.iter().try_for_each(|user| settings.require_vouched_for(user, now))?;
        }
        if matches!(standing, Standing::Unspent(_) | Standing::Reused(_)) {
            let mut write = self.database.begin(&actor).await?;
            standing = match self.standing(&mut write.tx, token, audience).await? {
                Standing::Unspent(session) => return spend(write, token, session).await,
                Standing::Reused(session) => return end_copied_family(write, &session).await,
                overtaken => overtaken,
            };
        }
        match standing {
            Standing::InGrace(session, next) => Ok(Claim { session, next, write: None }),
            Standing::Expired(session) => Err(self
                .failures
                .note(actor.author(), Some(&session.username), "token.refresh", Code::ExpiredToken.into())
                .await),
            _ => {
                let error = invalid("the refresh token is unknown, or its family has ended");
                Err(tokio::join!(
                    self.failures.note(actor.author(), None, "token.refresh", error),
                    wait_out_others_revocation()
                )
                .0)
            }
        }
    }

    async fn repeat_pair(&self, next: Secret, session: &Session) -> Result<SignedIn> {
        let mut db = self.database.read().await?;
        let user = db.user_by_id(&session.user_id).await?.ok_or_else(|| invalid("the token's family has ended"))?;
        let (jwt, key_is_new) =
            sign_jwt(&self.database.context, &mut db, &user, &session.id, self.database.now()).await?;
        drop(db);
        if key_is_new {
            wait_out_lease().await;
        }
        Ok(token_pair(&self.database.context, user, &session.id, jwt, next))
    }

    /// The family that a refresh token belongs to, for a logout that has no live JWT to show.
    pub async fn family_of(&self, token: &Secret) -> Result<Option<String>> {
        Ok(self.database.read().await?.refresh_token(token.digest()).await?.map(|stored| stored.session_id))
    }

    pub async fn logout(&self, client: Client, token: &Secret) -> Result<()> {
        if self.family_of(token).await?.is_none() {
            wait_out_others_revocation().await;
            return Ok(());
        }
        let mut write = self.database.begin(&Actor::stranger(client)).await?;
        if let Some(stored) = write.tx.refresh_token(token.digest()).await?
            && let Some(session) = write.tx.session_by_id(&stored.session_id).await?
        {
            end_session(&mut write, &session.id).await?;
            write.record(Some(&session.username), "logout", Outcome::Success, &session.id, "").await?;
        }
        write.commit_revocation().await
    }
}
