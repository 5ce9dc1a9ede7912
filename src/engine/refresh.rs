//! Refresh tokens. Each works once; using one twice means it was copied, and ends its whole family.

use super::identity::invalid;
use super::server_secret::Purpose;
use super::write::{Write, find_user};
use super::{Actor, Client, Engine, SignedIn};
use crate::model::error::{Code, Result};
use crate::model::record::{Outcome, User};
use crate::model::secret::{Secret, TokenFormat};

impl Write<'_> {
    pub async fn issue_tokens(&mut self, user: User, session_id: &str, refresh_token: Secret) -> Result<SignedIn> {
        let settings = &self.engine.settings;
        self.tx.set_session_expiry(session_id, self.now + settings.refresh_ttl.max(settings.access_ttl)).await?;
        Ok(SignedIn {
            token: self.sign_jwt(&user, session_id).await?,
            lifetime: settings.access_ttl,
            refresh_token: Some(refresh_token),
            csrf_token: self.engine.csrf_token(session_id),
            user,
        })
    }
}

impl Engine {
    pub async fn refresh(&self, client: Client, token: &Secret) -> Result<SignedIn> {
        if !TokenFormat::REFRESH.fits(token.expose()) {
            return Err(invalid("not a refresh token"));
        }
        let audience = client.audience;
        let mut write = self.begin(&Actor::stranger(client)).await?;
        let now = write.now;
        let stored = write.tx.refresh_token(token.digest()).await?;
        let Some(stored) = stored.filter(|stored| audience.takes(&stored.session_id)) else {
            // Another caller may have ended the family a moment ago, and may still be waiting for every node to hear.
            write.record(None, "token.refresh", Outcome::Failure, "", "unknown or ended").await?;
            return write
                .commit_revocation()
                .await
                .and(Err(invalid("the refresh token is unknown, or its family has ended")));
        };
        let session =
            write.tx.session_by_id(&stored.session_id).await?.ok_or_else(|| invalid("the token's family has ended"))?;
        if now >= stored.expires_at && stored.used_at.is_none() {
            return Err(write
                .commit_failure(Some(&session.username), "token.refresh", Code::ExpiredToken.into())
                .await);
        }
        // Derived, so that every caller within the grace gets the same one and none has to be stored in the clear.
        let successor = TokenFormat::REFRESH.spell(&self.secret.mac(Purpose::RefreshSuccessor, token.expose()).0);
        match stored.used_at {
            None => {
                write.tx.spend_refresh_token(token.digest(), now).await?;
                write.tx.insert_refresh_token(successor.digest(), &session.id, now + self.settings.refresh_ttl).await?;
            }
            Some(used_at) => {
                let successor_is_fresh =
                    write.tx.refresh_token(successor.digest()).await?.is_some_and(|next| next.used_at.is_none());
                if !used_at.is_within(self.conventions.refresh_grace, now) || !successor_is_fresh {
                    write.end_session(&session.id).await?;
                    write
                        .record(Some(&session.username), "token.reuse", Outcome::Failure, &session.id, "family ended")
                        .await?;
                    return write
                        .commit()
                        .await
                        .and(Err(invalid("the refresh token was used twice, so its family was ended")));
                }
            }
        }
        let user = find_user(&mut write.tx, &session.user_id).await?;
        let signed_in = write.issue_tokens(user, &session.id, successor).await?;
        write.commit().await.map(|()| signed_in)
    }

    /// The family that a refresh token belongs to, for a logout that has no live JWT to show.
    pub async fn family_of(&self, token: &Secret) -> Result<Option<String>> {
        Ok(self.store.read().await?.refresh_token(token.digest()).await?.map(|stored| stored.session_id))
    }

    pub async fn logout_by_refresh_token(&self, client: Client, token: &Secret) -> Result<()> {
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
