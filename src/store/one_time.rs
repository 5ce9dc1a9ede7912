//! Pairing codes, and the links that let a user set a password.

use super::query::{Row, sql};
use super::{Db, Tx};
use crate::model::error::Result;
use crate::model::role::Role;
use crate::model::secret::Digest;
use crate::model::time::Timestamp;

/// Who gave out a pairing code, unless it was the command line or a configured token.
#[derive(PartialEq, Eq)]
pub enum Issuer {
    Key(String),
    User(String),
}

/// Tells a user's id from a key's in the one column that holds either.
const USER_MARK: &str = "user:";

impl Issuer {
    fn read(stored: String) -> Self {
        stored.strip_prefix(USER_MARK).map(|id| Self::User(id.to_owned())).unwrap_or(Self::Key(stored))
    }

    fn stored(&self) -> String {
        match self {
            Self::Key(id) => id.clone(),
            Self::User(id) => format!("{USER_MARK}{id}"),
        }
    }
}

pub struct Pairing {
    pub id: String,
    pub user_id: Option<String>,
    pub issuer: Option<Issuer>,
    pub role: Role,
    pub expires_at: Timestamp,
    pub paired_key_id: Option<String>,
}

pub struct Link {
    pub user_id: String,
    pub issuer_user_id: Option<String>,
    pub issuer_key_id: Option<String>,
    pub issuer_role: Role,
    pub expires_at: Timestamp,
}

const SELECT_PAIRING: &str = "SELECT id, user_id, issuer_key_id, role, expires_at, paired_key_id FROM pairings";

fn read_pairing(row: &mut Row) -> Result<Pairing> {
    Ok(Pairing {
        id: row.next()?,
        user_id: row.next()?,
        issuer: row.next::<Option<String>>()?.map(Issuer::read),
        role: row.next()?,
        expires_at: row.next()?,
        paired_key_id: row.next()?,
    })
}

impl Db {
    pub async fn pairing_by_id(&mut self, id: &str) -> Result<Option<Pairing>> {
        self.first(sql!(SELECT_PAIRING).with("WHERE id = ?", id), read_pairing).await
    }

    pub async fn pairing_by_digest(&mut self, digest: Digest) -> Result<Option<Pairing>> {
        self.first(sql!(SELECT_PAIRING).with("WHERE digest = ?", digest), read_pairing).await
    }

    pub async fn link(&mut self, digest: Digest) -> Result<Option<Link>> {
        let query = sql!(
            "SELECT user_id, issuer_user_id, issuer_key_id, issuer_role, expires_at FROM links WHERE digest = $1",
            digest
        );
        let read = |row: &mut Row| {
            Ok(Link {
                user_id: row.next()?,
                issuer_user_id: row.next()?,
                issuer_key_id: row.next()?,
                issuer_role: row.next()?,
                expires_at: row.next()?,
            })
        };
        self.first(query, read).await
    }
}

impl Tx {
    pub async fn insert_pairing(&mut self, pairing: &Pairing, digest: Digest) -> Result<()> {
        let query = "INSERT INTO pairings (id, digest, user_id, issuer_key_id, role, expires_at) VALUES ($1, $2, $3, $4, $5, $6)";
        self.run(sql!(
            query,
            pairing.id,
            digest,
            pairing.user_id,
            pairing.issuer.as_ref().map(Issuer::stored),
            pairing.role,
            pairing.expires_at
        ))
        .await
        .map(drop)
    }

    pub async fn spend_pairing(&mut self, id: &str, key_id: &str) -> Result<()> {
        self.run(sql!("UPDATE pairings SET paired_key_id = $2 WHERE id = $1", id, key_id)).await.map(drop)
    }

    /// A user has one link at a time; a new one ends the last.
    pub async fn replace_link(&mut self, link: &Link, digest: Digest) -> Result<()> {
        self.run(sql!("DELETE FROM links WHERE user_id = $1", link.user_id)).await?;
        let query = "INSERT INTO links (user_id, digest, issuer_user_id, issuer_key_id, issuer_role, expires_at) VALUES ($1, $2, $3, $4, $5, $6)";
        self.run(sql!(
            query,
            link.user_id,
            digest,
            link.issuer_user_id,
            link.issuer_key_id,
            link.issuer_role,
            link.expires_at
        ))
        .await
        .map(drop)
    }

    /// Ends the unused codes and links that lead to this user's account or were given out by it.
    pub async fn cancel_codes_of_user(&mut self, user_id: &str) -> Result<()> {
        let pairings = "DELETE FROM pairings WHERE paired_key_id IS NULL AND (user_id = $1 OR issuer_key_id = $2 \
                        OR issuer_key_id IN (SELECT id FROM api_keys WHERE user_id = $1))";
        self.run(sql!(pairings, user_id, Issuer::User(user_id.to_owned()).stored())).await?;
        self.cancel_grant_codes(Some(user_id), None).await?;
        self.run(sql!("DELETE FROM links WHERE user_id = $1 OR issuer_user_id = $1", user_id)).await.map(drop)
    }

    pub(super) async fn cancel_codes_issued_by_key(&mut self, key_id: &str) -> Result<()> {
        self.run(sql!("DELETE FROM pairings WHERE issuer_key_id = $1 AND paired_key_id IS NULL", key_id)).await?;
        self.run(sql!("DELETE FROM links WHERE issuer_key_id = $1", key_id)).await.map(drop)
    }
}
