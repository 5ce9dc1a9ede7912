//! What the nodes share about certificates: the keys, whose turn it is to order, and how long to wait after a failure.
//!
//! An order counts as failed from the moment it is claimed. So a process that keeps dying in the middle of one waits
//! like any other, and cannot use up the authority's limits.

use std::sync::Arc;
use std::time::Duration;

use zeroize::Zeroizing;

use crate::engine::write::{Actor, Database, Write};
use crate::model::certificate::CertificateStatus;
use crate::model::certificate::schedule::{ASK_EVERY, HOUR, LONGEST_WAIT, Life, back_off};
use crate::model::error::{Code, Error, Result};
use crate::model::name::printable;
use crate::model::secret::{random_bytes, random_id};
use crate::model::time::Timestamp;
pub use crate::store::certificates::CertificateRecord;

pub struct Certificates {
    database: Arc<Database>,
}

/// The right to order for one name. It runs out unless it is kept.
pub struct OrderClaim {
    pub name: String,
    id: String,
    failures_before: u32,
    /// Of the certificate that this order replaces.
    pub old_chain: Option<String>,
    /// An admin wants that certificate replaced.
    pub is_asked_for: bool,
}

impl OrderClaim {
    pub const LASTS: Duration = Duration::from_secs(30);
}

pub struct Issued {
    pub chain: String,
    /// PKCS #8.
    pub key: Zeroizing<Vec<u8>>,
    pub life: Life,
}

pub struct CaAccount {
    pub email: Option<String>,
    pub credentials: Zeroizing<Vec<u8>>,
}

/// A time further ahead than `longest` was stamped by a clock that was wrong.
fn is_to_come(at: Timestamp, longest: Duration, now: Timestamp) -> bool {
    at > now && !at.is_ahead_of(now + longest)
}

impl CertificateRecord {
    fn new(name: &str, directory: &str) -> Self {
        Self {
            name: name.to_owned(),
            directory: directory.to_owned(),
            chain: None,
            sealed_key: None,
            expires_at: None,
            renew_at: Timestamp(0),
            ask_at: Timestamp(0),
            failures: 0,
            retry_at: Timestamp(0),
            error: None,
            claim: None,
            claim_ends_at: Timestamp(0),
            challenge: None,
        }
    }

    pub fn is_being_ordered(&self, now: Timestamp) -> bool {
        self.claim.is_some() && is_to_come(self.claim_ends_at, OrderClaim::LASTS, now)
    }

    /// `None` if that is now.
    fn next_order_at(&self, now: Timestamp) -> Option<Timestamp> {
        let retry_at = Some(self.retry_at).filter(|at| is_to_come(*at, LONGEST_WAIT, now));
        retry_at.max(Some(self.renew_at).filter(|at| *at > now))
    }

    pub fn is_due(&self, now: Timestamp) -> bool {
        !self.is_being_ordered(now) && self.next_order_at(now).is_none()
    }

    pub fn wants_advice(&self, now: Timestamp) -> bool {
        self.chain.is_some() && self.renew_at > now && !is_to_come(self.ask_at, ASK_EVERY, now)
    }

    pub fn status(&self, now: Timestamp) -> CertificateStatus {
        let next_order_at = self.next_order_at(now).filter(|_| !self.is_being_ordered(now));
        let cut_short = (self.claim.is_some() && !self.is_being_ordered(now))
            .then(|| "the server stopped in the middle of it".into());
        let error = cut_short.or_else(|| self.error.clone());
        CertificateStatus { name: self.name.clone(), expires_at: self.expires_at, next_order_at, error }
    }

    fn end_claim(&mut self, claim: &OrderClaim) -> bool {
        self.claim.take_if(|id| *id == claim.id).inspect(|_| self.challenge = None).is_some()
    }
}

impl Certificates {
    pub(in crate::engine) fn new(database: &Arc<Database>) -> Self {
        Self { database: database.clone() }
    }

    fn directory(&self) -> &str {
        &self.database.context.settings.acme.directory
    }

    /// Of every name and every authority.
    pub async fn all(&self) -> Result<Vec<CertificateRecord>> {
        self.database.read().await?.certificates().await
    }

    pub fn key_of(&self, record: &CertificateRecord) -> Result<Zeroizing<Vec<u8>>> {
        self.database.context.secret.unseal(&record.name, record.sealed_key.as_deref().unwrap_or_default())
    }

    async fn open(&self, name: &str) -> Result<(Write<'_>, CertificateRecord)> {
        let mut write = self.database.begin(&Actor::server()).await?;
        let stored = write.tx.certificate(name, self.directory()).await?;
        Ok((write, stored.unwrap_or_else(|| CertificateRecord::new(name, self.directory()))))
    }

    /// `None` if no order is due, or another node has it.
    pub async fn claim(&self, name: &str) -> Result<Option<OrderClaim>> {
        let (write, mut record) = self.open(name).await?;
        if !record.is_due(write.now) {
            return Ok(None);
        }
        let (id, failures_before) = (random_id("order"), record.failures);
        (record.claim, record.challenge) = (Some(id.clone()), None);
        record.claim_ends_at = write.now + OrderClaim::LASTS;
        record.failures = failures_before.saturating_add(1);
        record.retry_at = write.now + back_off(record.failures);
        save(write, &record).await?;
        let is_asked_for = record.chain.is_some() && record.renew_at == Timestamp(0);
        Ok(Some(OrderClaim { name: record.name, id, failures_before, old_chain: record.chain, is_asked_for }))
    }

    /// Makes the claim last longer. With a key authorization, every node answers that challenge from now on.
    pub async fn keep(&self, claim: &OrderClaim, challenge: Option<&str>) -> Result<()> {
        let (write, mut record) = self.open(&claim.name).await?;
        if record.claim.as_ref() != Some(&claim.id) {
            return Err(Code::Unavailable.because("another node has taken the order over"));
        }
        record.claim_ends_at = write.now + OrderClaim::LASTS;
        record.challenge = challenge.map(str::to_owned).or(record.challenge);
        save(write, &record).await
    }

    /// Stores it even if the claim has run out, since the authority has counted it.
    pub async fn finish(&self, claim: &OrderClaim, issued: &Issued) -> Result<()> {
        let (mut write, mut record) = self.open(&claim.name).await?;
        let (now, life) = (write.now, issued.life);
        record.end_claim(claim);
        // An authority that always says "renew now" then gets one order an hour.
        record.ask_at = if record.chain.is_some() { now + HOUR } else { now };
        record.chain = Some(issued.chain.clone());
        record.sealed_key = Some(write.context.secret.seal(&claim.name, &issued.key)?);
        (record.expires_at, record.renew_at) = (Some(life.expires_at), life.renewal());
        (record.failures, record.retry_at, record.error) = (0, now + life.pause_after_issue(now), None);
        write.audit("certificate.issue", &claim.name, &format!("expires {}", life.expires_at)).await?;
        save(write, &record).await
    }

    /// `least_wait` is what the authority asked for. Returns the time of the next order.
    pub async fn fail(
        &self,
        claim: &OrderClaim,
        why: &str,
        validations: u32,
        least_wait: Duration,
    ) -> Result<Timestamp> {
        let (write, mut record) = self.open(&claim.name).await?;
        if record.end_claim(claim) {
            record.failures = claim.failures_before.saturating_add(validations.max(1));
            record.retry_at = write.now + back_off(record.failures).max(least_wait).min(LONGEST_WAIT);
            record.error = Some(printable(why, 1500));
            save(write, &record).await?;
        }
        Ok(record.retry_at)
    }

    /// The chain to ask the authority about, unless another node has just done so.
    pub async fn start_asking(&self, name: &str) -> Result<Option<String>> {
        let (write, mut record) = self.open(name).await?;
        if !record.wants_advice(write.now) {
            return Ok(None);
        }
        record.ask_at = write.now + HOUR;
        save(write, &record).await.map(|()| record.chain)
    }

    /// `window` is when the authority would have `chain` renewed, if it gives such advice.
    pub async fn take_advice(
        &self,
        name: &str,
        (chain, life): (&str, Life),
        window: Option<[Timestamp; 2]>,
        ask_again_in: Duration,
    ) -> Result<()> {
        let (write, mut record) = self.open(name).await?;
        // Meanwhile it may have been renewed, or an admin may have asked for that.
        if record.chain.as_deref() != Some(chain) || record.renew_at <= write.now {
            return Ok(());
        }
        let [chance] = random_bytes();
        record.renew_at = window.map_or(record.renew_at, |window| life.renewal_within(window, record.renew_at, chance));
        record.ask_at = write.now + ask_again_in.clamp(HOUR, ASK_EVERY);
        save(write, &record).await
    }

    /// Makes an order due at once, whatever the wait. A command may not know the server's authority, so it is any.
    pub async fn renew_now(&self, actor: &Actor, name: &str) -> Result<()> {
        let mut write = self.database.begin(actor).await?;
        let mut records = write.tx.certificates().await?;
        records.retain(|record| record.name == name);
        if records.is_empty() {
            let name = printable(name, 253);
            return Err(Error::config(format!(
                "no server has ordered a certificate for {name}; see `certificate list`"
            )));
        }
        for record in records {
            write
                .tx
                .put_certificate(&CertificateRecord { renew_at: Timestamp(0), retry_at: write.now, ..record })
                .await?;
        }
        write.audit("certificate.renew", name, "").await?;
        write.commit().await
    }

    pub async fn account(&self) -> Result<Option<CaAccount>> {
        let Some((email, sealed)) = self.database.read().await?.acme_account(self.directory()).await? else {
            return Ok(None);
        };
        Ok(Some(CaAccount { email, credentials: self.database.context.secret.unseal(self.directory(), &sealed)? }))
    }

    pub async fn keep_account(&self, account: &CaAccount) -> Result<()> {
        let mut write = self.database.begin(&Actor::server()).await?;
        let sealed = write.context.secret.seal(self.directory(), &account.credentials)?;
        write.tx.put_acme_account(self.directory(), account.email.as_deref(), &sealed).await?;
        write.commit().await
    }
}

async fn save(mut write: Write<'_>, record: &CertificateRecord) -> Result<()> {
    write.tx.put_certificate(record).await?;
    write.commit().await
}

#[cfg(test)]
mod tests;
