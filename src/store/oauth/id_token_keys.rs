//! The RSA keys that sign ID tokens.

use crate::model::error::Result;
use crate::model::time::Timestamp;
use crate::store::query::{Row, sql};
use crate::store::{Db, Tx};

pub struct IdTokenKey {
    pub id: String,
    /// As a JWK.
    pub public_key: String,
    pub sealed_key: String,
    /// `None` for the one key that signs.
    pub retires_at: Option<Timestamp>,
}

impl Db {
    pub async fn id_token_keys(&mut self, now: Timestamp) -> Result<Vec<IdTokenKey>> {
        let query = "SELECT id, public_key, sealed_key, retires_at FROM id_token_keys \
                     WHERE retires_at IS NULL OR retires_at > $1 ORDER BY created_at DESC";
        let read = |row: &mut Row| {
            Ok(IdTokenKey {
                id: row.next()?,
                public_key: row.next()?,
                sealed_key: row.next()?,
                retires_at: row.next()?,
            })
        };
        self.all(sql!(query, now), read).await
    }
}

impl Tx {
    pub async fn insert_id_token_key(&mut self, key: &IdTokenKey, now: Timestamp) -> Result<()> {
        let insert = "INSERT INTO id_token_keys (id, public_key, sealed_key, created_at) VALUES ($1, $2, $3, $4)";
        self.run(sql!(insert, key.id, key.public_key, key.sealed_key, now)).await.map(drop)
    }

    /// Every key retires at `at`, or sooner. The next one is made when it is needed.
    pub async fn retire_id_token_keys(&mut self, at: Timestamp) -> Result<()> {
        let update = "UPDATE id_token_keys SET retires_at = $1 WHERE retires_at IS NULL OR retires_at > $1";
        self.run(sql!(update, at)).await.map(drop)
    }
}
