//! Authorization codes and device codes.

use super::{TERMS, read_terms, with_terms};
use crate::model::error::Result;
use crate::model::forwarding::Bucket;
use crate::model::oauth::Terms;
use crate::model::role::Role;
use crate::model::secret::Digest;
use crate::model::time::Timestamp;
use crate::store::query::{Argument, Query, Row, sql};
use crate::store::{Db, Tx};

pub struct GrantCode {
    pub terms: Terms,
    pub digest: Digest,
    pub redirect_uri: Option<String>,
    pub challenge: Option<Digest>,
    pub nonce: Option<String>,
    /// Only a device code has one, and the address that asked for it.
    pub user_code: Option<Digest>,
    pub address: Option<String>,
    /// The browser session in which it was approved.
    pub session_id: Option<String>,
    pub role: Role,
    pub is_refused: bool,
    /// The grant that it was spent on.
    pub grant_id: Option<String>,
    pub expires_at: Timestamp,
}

impl GrantCode {
    /// One that nobody has approved yet.
    pub fn new(terms: Terms, digest: Digest, expires_at: Timestamp) -> Self {
        Self {
            terms,
            digest,
            redirect_uri: None,
            challenge: None,
            nonce: None,
            user_code: None,
            address: None,
            session_id: None,
            role: Role::None,
            is_refused: false,
            grant_id: None,
            expires_at,
        }
    }
}

const REST: &str =
    ", digest, redirect_uri, challenge, nonce, user_code, address, session_id, role, refused, grant_id, expires_at";

fn select() -> Query {
    sql!("SELECT").then(TERMS).then(REST).then("FROM oauth_codes")
}

fn read_code(row: &mut Row) -> Result<GrantCode> {
    Ok(GrantCode {
        terms: read_terms(row)?,
        digest: row.next()?,
        redirect_uri: row.next()?,
        challenge: row.next()?,
        nonce: row.next()?,
        user_code: row.next()?,
        address: row.next()?,
        session_id: row.next()?,
        role: row.next()?,
        is_refused: row.next()?,
        grant_id: row.next()?,
        expires_at: row.next()?,
    })
}

impl Db {
    pub async fn grant_code(&mut self, digest: Digest) -> Result<Option<GrantCode>> {
        self.first(select().with("WHERE digest = ?", digest), read_code).await
    }

    pub async fn grant_code_shown_as(&mut self, user_code: Digest) -> Result<Option<GrantCode>> {
        self.first(select().with("WHERE user_code = ?", user_code), read_code).await
    }

    /// How many device codes wait for a user, of those that `address` or anyone asked for.
    pub async fn waiting_devices(&mut self, address: Option<Bucket>, now: Timestamp) -> Result<i64> {
        let query = sql!("SELECT COUNT(*) FROM oauth_codes WHERE session_id IS NULL AND expires_at > $1", now);
        self.number(query.with_some("AND address = ?", address.map(|address| address.to_string()))).await
    }

    pub async fn unspent_codes_of(&mut self, session_id: &str, now: Timestamp) -> Result<i64> {
        let query = "SELECT COUNT(*) FROM oauth_codes WHERE session_id = $1 AND grant_id IS NULL AND expires_at > $2";
        self.number(sql!(query, session_id, now)).await
    }
}

impl Tx {
    /// Adds the code, or records what has become of it.
    pub async fn save_grant_code(&mut self, code: &GrantCode) -> Result<()> {
        let rest = [
            code.digest.value(),
            code.redirect_uri.value(),
            code.challenge.value(),
            code.nonce.value(),
            code.user_code.value(),
            code.address.value(),
            code.session_id.value(),
            code.role.value(),
            code.is_refused.value(),
            code.grant_id.value(),
            code.expires_at.value(),
        ];
        let insert = sql!("INSERT INTO oauth_codes (").then(TERMS).then(REST).then(") VALUES");
        let update = "ON CONFLICT (digest) DO UPDATE SET session_id = excluded.session_id, role = excluded.role, \
                      refused = excluded.refused, grant_id = excluded.grant_id";
        self.run(insert.tuples(with_terms(&code.terms, rest)).then(update)).await.map(drop)
    }

    /// Of one user, of one client, or of the two together.
    pub async fn cancel_grant_codes(&mut self, user_id: Option<&str>, client_id: Option<&str>) -> Result<()> {
        let query = sql!("DELETE FROM oauth_codes WHERE grant_id IS NULL")
            .with_some("AND session_id IN (SELECT id FROM sessions WHERE user_id = ?)", user_id)
            .with_some("AND client_id = ?", client_id);
        self.run(query).await.map(drop)
    }
}
