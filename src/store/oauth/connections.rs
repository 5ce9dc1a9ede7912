//! Which clients each user has let in.

use crate::model::error::Result;
use crate::model::oauth::{Connection, OauthClient, Scopes};
use crate::model::record::{Page, Paging};
use crate::model::secret::random_id;
use crate::model::time::Timestamp;
use crate::store::query::{Query, Row, sql};
use crate::store::{Db, Tx};

/// Those that still give access: by a live grant, or by a sign-in that would ask nothing.
fn select(user_id: &str, now: Timestamp) -> Query {
    sql!(
        "SELECT t.seq, t.id, t.client_id, c.name, c.kind, COALESCE(live.grants, 0), t.created_at, live.used_at \
         FROM oauth_connections t LEFT JOIN oauth_clients c ON c.id = t.client_id \
         LEFT JOIN (SELECT g.client_id, COUNT(*) AS grants, MAX(COALESCE(s.last_used_at, s.created_at)) AS used_at \
             FROM sessions s JOIN oauth_grants g ON g.session_id = s.id \
             WHERE s.user_id = $1 AND s.kind = 'grant' AND s.expires_at > $2 \
             GROUP BY g.client_id) live ON live.client_id = t.client_id \
         WHERE t.user_id = $1 AND (t.scope IS NOT NULL OR live.grants > 0)",
        user_id,
        now
    )
}

fn read_connection(row: &mut Row) -> Result<Connection> {
    let terminal = OauthClient::terminal();
    Ok(Connection {
        seq: row.next()?,
        id: row.next()?,
        client_id: row.next()?,
        name: row.next::<Option<_>>()?.unwrap_or(terminal.name),
        kind: row.next::<Option<_>>()?.unwrap_or(terminal.kind),
        grants: row.next()?,
        created_at: row.next()?,
        last_used_at: row.next()?,
    })
}

impl Db {
    pub async fn connections(&mut self, user_id: &str, now: Timestamp, paging: Paging) -> Result<Page<Connection>> {
        let rows = self.all(select(user_id, now).paged(paging), read_connection).await?;
        Ok(paging.page(rows, |connection| connection.seq))
    }

    pub async fn connection(&mut self, user_id: &str, id: &str, now: Timestamp) -> Result<Option<Connection>> {
        self.first(select(user_id, now).with("AND t.id = ?", id), read_connection).await
    }

    pub async fn remembered_scopes(&mut self, user_id: &str, client_id: &str) -> Result<Option<Scopes>> {
        let query =
            sql!("SELECT scope FROM oauth_connections WHERE user_id = $1 AND client_id = $2", user_id, client_id);
        Ok(self.first(query, Row::next::<Option<Scopes>>).await?.flatten())
    }
}

impl Tx {
    pub async fn save_connection(
        &mut self,
        user_id: &str,
        client_id: &str,
        remembered: Option<Scopes>,
        now: Timestamp,
    ) -> Result<()> {
        let query = "INSERT INTO oauth_connections (seq, id, user_id, client_id, scope, created_at) \
                     VALUES ((SELECT COALESCE(MAX(seq), 0) + 1 FROM oauth_connections), $1, $2, $3, $4, $5) \
                     ON CONFLICT (user_id, client_id) DO UPDATE SET scope = $4";
        self.run(sql!(query, random_id("con"), user_id, client_id, remembered, now)).await.map(drop)
    }

    pub async fn delete_connection(&mut self, id: &str) -> Result<()> {
        self.run(sql!("DELETE FROM oauth_connections WHERE id = $1", id)).await.map(drop)
    }

    /// Every user is asked again.
    pub async fn forget_consents_to(&mut self, client_id: &str) -> Result<()> {
        self.run(sql!("UPDATE oauth_connections SET scope = NULL WHERE client_id = $1", client_id)).await.map(drop)
    }
}
