//! Certificates from an ACME authority, and the account there. The migration explains the columns.

use super::query::{Row, sql};
use super::{Db, Tx};
use crate::model::error::Result;
use crate::model::time::Timestamp;

#[derive(Clone)]
pub struct CertificateRecord {
    pub name: String,
    pub directory: String,
    /// In PEM.
    pub chain: Option<String>,
    pub sealed_key: Option<String>,
    pub expires_at: Option<Timestamp>,
    pub renew_at: Timestamp,
    pub ask_at: Timestamp,
    pub failures: u32,
    pub retry_at: Timestamp,
    pub error: Option<String>,
    pub claim: Option<String>,
    pub claim_ends_at: Timestamp,
    pub challenge: Option<String>,
}

const COLUMNS: &str = "name, directory, chain, sealed_key, expires_at, renew_at, ask_at, failures, retry_at, error, \
                       claim, claim_ends_at, challenge";

fn read(row: &mut Row) -> Result<CertificateRecord> {
    Ok(CertificateRecord {
        name: row.next()?,
        directory: row.next()?,
        chain: row.next()?,
        sealed_key: row.next()?,
        expires_at: row.next()?,
        renew_at: row.next()?,
        ask_at: row.next()?,
        failures: row.next()?,
        retry_at: row.next()?,
        error: row.next()?,
        claim: row.next()?,
        claim_ends_at: row.next()?,
        challenge: row.next()?,
    })
}

impl Db {
    pub async fn certificates(&mut self) -> Result<Vec<CertificateRecord>> {
        self.all(sql!("SELECT").then(COLUMNS).then("FROM certificates ORDER BY name, directory"), read).await
    }

    pub async fn certificate(&mut self, name: &str, directory: &str) -> Result<Option<CertificateRecord>> {
        let query = sql!("SELECT").then(COLUMNS).with("FROM certificates WHERE name = ?", name);
        self.first(query.with("AND directory = ?", directory), read).await
    }

    /// The email that the authority has, and the sealed credentials.
    pub async fn acme_account(&mut self, directory: &str) -> Result<Option<(Option<String>, String)>> {
        let query = sql!("SELECT email, sealed_credentials FROM acme_accounts WHERE directory = $1", directory);
        self.first(query, |row| Ok((row.next()?, row.next()?))).await
    }
}

impl Tx {
    pub async fn put_certificate(&mut self, it: &CertificateRecord) -> Result<()> {
        self.run(sql!("DELETE FROM certificates WHERE name = $1 AND directory = $2", it.name, it.directory)).await?;
        let insert = sql!(
            "INSERT INTO certificates (",
            it.name,
            it.directory,
            it.chain,
            it.sealed_key,
            it.expires_at,
            it.renew_at,
            it.ask_at,
            it.failures,
            it.retry_at,
            it.error,
            it.claim,
            it.claim_ends_at,
            it.challenge
        );
        let values = ") VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13)";
        self.run(insert.then(COLUMNS).then(values)).await.map(drop)
    }

    pub async fn put_acme_account(&mut self, directory: &str, email: Option<&str>, sealed: &str) -> Result<()> {
        let upsert = "INSERT INTO acme_accounts (directory, email, sealed_credentials) VALUES ($1, $2, $3) \
                      ON CONFLICT (directory) DO UPDATE SET email = $2, sealed_credentials = $3";
        self.run(sql!(upsert, directory, email, sealed)).await.map(drop)
    }
}
