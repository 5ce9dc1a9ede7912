//! What a client may do with its own tokens: ask about them (RFC 7662), and end them (RFC 7009).

use super::grants::Grants;
use crate::engine::sessions::{SignedIn, end_grants, end_session};
use crate::engine::verify::{AccessToken, Identity, wait_out_others_revocation};
use crate::engine::write::{Actor, Client};
use crate::model::error::{Code, Result};
use crate::model::oauth::OauthClient;
use crate::model::record::Outcome;
use crate::model::secret::Secret;
use crate::model::time::Timestamp;
use crate::store::Db;
use crate::store::oauth::GrantFilter;

impl Grants {
    /// The id of the grant that an access or refresh token is from, and when the token stops working.
    async fn origin_of(&self, db: &mut Db, token: &Secret) -> Result<Option<(String, Timestamp)>> {
        if let Ok(AccessToken { grant_id, expires_at }) = AccessToken::read(&self.database.context, token.expose()) {
            return Ok(Some((grant_id, expires_at)));
        }
        let stored = db.refresh_token(token.digest()).await?;
        Ok(stored.map(|stored| (stored.session_id, stored.used_at.map_or(stored.expires_at, |_| Timestamp(0)))))
    }

    /// `None` for a token that does not work, or is another client's.
    pub async fn introspect(&self, client: &OauthClient, token: &Secret) -> Result<Option<Identity>> {
        let mut db = self.database.read().await?;
        let Some((id, until)) = self.origin_of(&mut db, token).await? else { return Ok(None) };
        let is_its_own = |identity: &Identity| identity.grant().is_some_and(|grant| grant.terms.client_id == client.id);
        match self.standing(&mut db, &id, until).await {
            Err(error) if error.status().is_server_error() => Err(error),
            standing => Ok(standing.ok().filter(is_its_own)),
        }
    }

    /// Either token ends the whole grant, even if it has expired or been spent.
    pub async fn revoke(&self, caller: Client, client: &OauthClient, token: &Secret) -> Result<()> {
        let mut db = self.database.read().await?;
        let (id, _) = self.origin_of(&mut db, token).await?.unwrap_or((String::new(), Timestamp(0)));
        let grant = db.grant(&id).await?;
        drop(db);
        let Some(grant) = grant else {
            wait_out_others_revocation().await;
            return Ok(());
        };
        if grant.terms.client_id != client.id {
            return Err(Code::InvalidGrant.saying("The token is another client's."));
        }
        let mut write = self.database.begin(&Actor::stranger(caller)).await?;
        if let Some(session) = write.tx.session_by_id(&id).await? {
            end_session(&mut write, &id).await?;
            write.record(Some(&session.username), "grant.revoke", Outcome::Success, &id, &client.name).await?;
        }
        write.commit_revocation().await
    }

    /// Ends what the client was given in one browser session, even if it would outlast that.
    pub async fn sign_out(&self, caller: Client, client: &OauthClient, browser_session_id: &str) -> Result<()> {
        let (client_id, browser_session_id) = (Some(client.id.as_str()), Some(browser_session_id));
        let filter = GrantFilter { client_id, browser_session_id, ..GrantFilter::default() };
        if self.database.read().await?.grant_ids(filter).await?.is_empty() {
            return Ok(());
        }
        let mut write = self.database.begin(&Actor::stranger(caller)).await?;
        end_grants(&mut write, filter, 0).await?;
        write.audit("grant.revoke", &client.id, "signed out by the client").await?;
        write.commit_revocation().await
    }

    /// Ends the actor's browser session. If `successor` is the same user's, the sign-ins that rest on it go on there.
    pub async fn move_on(&self, actor: &Actor, successor: &SignedIn) -> Result<()> {
        let ((user_id, old), mut write) = (actor.person()?, self.database.begin(actor).await?);
        let new = write.tx.session_by_digest(successor.token.digest()).await?;
        if let Some(new) = new.filter(|new| new.user_id == user_id) {
            write.tx.move_grants(old, &new.id).await?;
        }
        end_session(&mut write, old).await?;
        write.audit("logout", old, "signed in again for a client").await?;
        write.commit().await
    }
}
