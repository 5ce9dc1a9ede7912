//! A user's connected apps.

use super::consents::Consents;
use crate::engine::sessions::end_grants;
use crate::engine::write::Actor;
use crate::model::error::{Code, Error, Result};
use crate::model::oauth::Connection;
use crate::model::record::{Page, Paging};
use crate::model::role::Role;
use crate::store::oauth::GrantFilter;

fn not_connected() -> Error {
    Code::NotFound.saying("There is no such connected app.")
}

fn own_id(actor: &Actor) -> Result<&str> {
    actor.require(Role::None)?;
    Ok(actor.person()?.0)
}

impl Consents {
    pub async fn list(&self, actor: &Actor, paging: Paging) -> Result<Page<Connection>> {
        self.database.read().await?.connections(own_id(actor)?, self.database.now(), paging).await
    }

    pub async fn get(&self, actor: &Actor, id: &str) -> Result<Connection> {
        self.database.read().await?.connection(own_id(actor)?, id, self.database.now()).await?.ok_or_else(not_connected)
    }

    /// Ends the client's grants and codes for this user, who is asked again the next time.
    pub async fn withdraw(&self, actor: &Actor, id: &str) -> Result<()> {
        let (user_id, mut write) = (own_id(actor)?, self.database.begin(actor).await?);
        let Some(connection) = write.tx.connection(user_id, id, write.now).await? else {
            return write.commit_revocation().await.and(Err(not_connected()));
        };
        let (user_id, client_id) = (Some(user_id), Some(connection.client_id.as_str()));
        end_grants(&mut write, GrantFilter { user_id, client_id, ..GrantFilter::default() }, 0).await?;
        write.tx.cancel_grant_codes(user_id, client_id).await?;
        write.tx.delete_connection(id).await?;
        write.audit("grant.disconnect", &connection.client_id, &connection.name).await?;
        write.commit_revocation().await
    }
}
