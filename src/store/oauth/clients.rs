//! Clients.

use crate::model::error::Result;
use crate::model::forwarding::Bucket;
use crate::model::oauth::{OauthClient, TERMINAL};
use crate::model::record::{Page, Paging};
use crate::model::time::Timestamp;
use crate::store::query::{Row, sql};
use crate::store::{Db, Tx};

const SELECT: &str = "SELECT seq, id, name, kind, redirect_uris, logout_uris, project_id, is_public, created_at, \
                      secret_digest, public_keys, approved_at FROM oauth_clients t";
const UNUSED: &str = "kind = 'registered' AND approved_at IS NULL";

fn read_client(row: &mut Row) -> Result<OauthClient> {
    Ok(OauthClient {
        seq: row.next()?,
        id: row.next()?,
        name: row.next()?,
        kind: row.next()?,
        redirect_uris: row.next()?,
        logout_uris: row.next()?,
        project: row.next()?,
        is_public: row.next()?,
        created_at: row.next()?,
        secret: row.next()?,
        keys: row.next()?,
        approved_at: row.next()?,
    })
}

impl Db {
    pub async fn client(&mut self, id: &str) -> Result<Option<OauthClient>> {
        if id == TERMINAL {
            return Ok(Some(OauthClient::terminal()));
        }
        self.first(sql!(SELECT).with("WHERE id = ?", id), read_client).await
    }

    pub async fn managed_client_named(&mut self, name: &str) -> Result<Option<OauthClient>> {
        self.first(sql!(SELECT).with("WHERE kind = 'managed' AND name = ?", name), read_client).await
    }

    pub async fn client_limited_to(&mut self, project: &str) -> Result<Option<OauthClient>> {
        self.first(sql!(SELECT).with("WHERE project_id = ? LIMIT 1", project), read_client).await
    }

    /// Without the registrations that no user has allowed, of which anyone can make many.
    pub async fn clients(&mut self, paging: Paging) -> Result<Page<OauthClient>> {
        let query = sql!(SELECT).then("WHERE NOT (").then(UNUSED).then(")").paged(paging);
        Ok(paging.page(self.all(query, read_client).await?, |client| client.seq))
    }

    /// How many unused registrations were made after `since`, by `address` or by anyone.
    pub async fn registrations(&mut self, address: Option<Bucket>, since: Timestamp) -> Result<i64> {
        let query = sql!("SELECT COUNT(*) FROM oauth_clients WHERE").then(UNUSED).with("AND created_at > ?", since);
        self.number(query.with_some("AND address = ?", address.map(|address| address.to_string()))).await
    }
}

impl Tx {
    /// Adds the client, or replaces what is known of it.
    pub async fn save_client(&mut self, client: &OauthClient, address: Option<Bucket>) -> Result<()> {
        let query = sql!(
            "INSERT INTO oauth_clients (seq, id, name, kind, redirect_uris, logout_uris, project_id, is_public, \
             secret_digest, public_keys, approved_at, created_at, address) \
             VALUES ((SELECT COALESCE(MAX(seq), 0) + 1 FROM oauth_clients), $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12) \
             ON CONFLICT (id) DO UPDATE SET name = $2, redirect_uris = $4, logout_uris = $5, project_id = $6, \
             is_public = $7, secret_digest = $8, public_keys = $9, approved_at = $10",
            client.id,
            client.name,
            client.kind,
            client.redirect_uris,
            client.logout_uris,
            client.project,
            client.is_public,
            client.secret,
            client.keys,
            client.approved_at,
            client.created_at,
            address.map(|address| address.to_string()),
        );
        self.run(query).await.map(drop)
    }

    /// With its grants, its codes and its connections.
    pub async fn delete_client(&mut self, id: &str) -> Result<()> {
        for delete in [
            "DELETE FROM sessions WHERE id IN (SELECT session_id FROM oauth_grants WHERE client_id = $1)",
            "DELETE FROM oauth_codes WHERE client_id = $1",
            "DELETE FROM oauth_connections WHERE client_id = $1",
            "DELETE FROM oauth_clients WHERE id = $1",
        ] {
            self.run(sql!(delete, id)).await?;
        }
        Ok(())
    }

    /// Keeps only the newest of the registrations that no user has allowed.
    pub async fn trim_registrations(&mut self, kept: i64) -> Result<()> {
        let newest = sql!("DELETE FROM oauth_clients WHERE")
            .then(UNUSED)
            .then("AND seq NOT IN (SELECT seq FROM oauth_clients WHERE");
        self.run(newest.then(UNUSED).with("ORDER BY seq DESC LIMIT ?)", kept)).await.map(drop)
    }
}
