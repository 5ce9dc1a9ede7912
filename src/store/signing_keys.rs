//! The Ed25519 keys that sign JWTs.

use super::query::{Row, sql};
use super::{Db, Tx};
use crate::model::error::Result;
use crate::model::time::Timestamp;

pub struct SigningKey {
    pub id: String,
    /// Base64url, as a JWK's `x`.
    pub public_key: String,
    pub sealed_seed: String,
    /// `None` for the one key that signs. Older keys only verify, until this time.
    pub retires_at: Option<Timestamp>,
}

impl Db {
    pub async fn signing_keys(&mut self) -> Result<Vec<SigningKey>> {
        let read = |row: &mut Row| {
            Ok(SigningKey {
                id: row.next()?,
                public_key: row.next()?,
                sealed_seed: row.next()?,
                retires_at: row.next()?,
            })
        };
        self.all(
            sql!("SELECT id, public_key, sealed_seed, retires_at FROM signing_keys ORDER BY created_at DESC"),
            read,
        )
        .await
    }

    pub async fn has_signing_key_made_after(&mut self, time: Timestamp) -> Result<bool> {
        self.any(sql!("SELECT 1 FROM signing_keys WHERE created_at > $1", time)).await
    }
}

impl Tx {
    /// Makes `key` the one that signs. Every other key retires at `retire_at`, or sooner.
    pub async fn replace_signing_key(&mut self, key: &SigningKey, now: Timestamp, retire_at: Timestamp) -> Result<()> {
        self.run(sql!(
            "UPDATE signing_keys SET retires_at = $1 WHERE retires_at IS NULL OR retires_at > $1",
            retire_at
        ))
        .await?;
        let insert = "INSERT INTO signing_keys (id, public_key, sealed_seed, created_at) VALUES ($1, $2, $3, $4)";
        self.run(sql!(insert, key.id, key.public_key, key.sealed_seed, now)).await.map(drop)
    }
}
