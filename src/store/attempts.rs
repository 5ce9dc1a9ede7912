//! Failed attempts and lockouts.

use super::query::{Row, sql};
use super::{Db, Tx};
use crate::model::error::Result;
use crate::model::forwarding::Bucket;
use crate::model::record::{Lockout, LockoutPaging, Page};
use crate::model::time::Timestamp;

/// A flood from many addresses pushes the oldest attempts out rather than growing the table.
const MOST_ATTEMPTS: i64 = 200_000;

/// Marks the `account` of an attempt on a name that no user has.
pub const UNKNOWN_ACCOUNT: &str = "unknown:";

#[derive(Clone, Copy)]
pub enum Purpose {
    Login,
    Pairing,
    /// Marks an address that an admin let back in, and its failures, which then count only toward an account's delay.
    Lifted,
}

impl Purpose {
    fn name(self) -> &'static str {
        match self {
            Self::Login => "login",
            Self::Pairing => "pairing",
            Self::Lifted => "lifted",
        }
    }
}

fn read_lockout(row: &mut Row) -> Result<Lockout> {
    Ok(Lockout { address: row.next()?, until: row.next()? })
}

impl Db {
    /// How many attempts from `address` failed after `since`, and when the first of them did.
    pub async fn failures_from(
        &mut self,
        purpose: Purpose,
        address: Bucket,
        since: Timestamp,
    ) -> Result<(u32, Option<Timestamp>)> {
        let query = "SELECT COUNT(*), MIN(at) FROM failed_attempts WHERE address = $1 AND at > $2 AND purpose = $3";
        let found = self
            .first(sql!(query, address.to_string(), since, purpose.name()), |row| Ok((row.next()?, row.next()?)))
            .await?;
        Ok(found.unwrap_or((0, None)))
    }

    /// Counts no further than 32, which is past the longest delay.
    pub async fn failures_on(&mut self, account: &str, since: Timestamp) -> Result<i64> {
        let query =
            "SELECT COUNT(*) FROM (SELECT 1 FROM failed_attempts WHERE account = $1 AND at > $2 LIMIT 32) recent";
        self.number(sql!(query, account, since)).await
    }

    pub async fn lockout_end(&mut self, address: Bucket, now: Timestamp) -> Result<Option<Timestamp>> {
        self.first(
            sql!("SELECT ends_at FROM lockouts WHERE address = $1 AND ends_at > $2", address.to_string(), now),
            Row::next,
        )
        .await
    }

    pub async fn lockouts(&mut self, now: Timestamp, limit: i64) -> Result<Vec<Lockout>> {
        let query =
            sql!("SELECT address, ends_at FROM lockouts WHERE ends_at > $1 ORDER BY ends_at DESC LIMIT $2", now, limit);
        self.all(query, read_lockout).await
    }

    pub async fn page_of_lockouts(&mut self, now: Timestamp, paging: &LockoutPaging) -> Result<Page<Lockout>> {
        let query = "SELECT address, ends_at FROM lockouts WHERE ends_at > $1 AND (ends_at, address) < ($2, $3) \
                     ORDER BY ends_at DESC, address DESC LIMIT $4";
        let query = sql!(query, now, paging.ends.before, paging.address, paging.ends.limit + 1);
        Ok(paging.page(self.all(query, read_lockout).await?))
    }
}

impl Tx {
    pub async fn add_failure(
        &mut self,
        purpose: Purpose,
        address: Bucket,
        account: &str,
        now: Timestamp,
    ) -> Result<()> {
        let seq = self.number(sql!("SELECT MAX(seq) FROM failed_attempts")).await? + 1;
        let insert = "INSERT INTO failed_attempts (seq, purpose, address, account, at) VALUES ($1, $2, $3, $4, $5)";
        self.run(sql!(insert, seq, purpose.name(), address.to_string(), account, now)).await?;
        self.run(sql!("DELETE FROM failed_attempts WHERE seq <= $1", seq - MOST_ATTEMPTS)).await.map(drop)
    }

    /// Failures on other people's accounts stay, or signing in to one's own would buy more guesses at theirs.
    /// So do those on unknown names, or the count would tell which names exist.
    pub async fn forgive_failures(&mut self, address: Bucket, account: &str) -> Result<()> {
        let query = "DELETE FROM failed_attempts WHERE address = $1 AND account = $2";
        self.run(sql!(query, address.to_string(), account)).await.map(drop)
    }

    pub async fn lock_out(&mut self, address: Bucket, until: Timestamp) -> Result<()> {
        let upsert =
            "INSERT INTO lockouts (address, ends_at) VALUES ($1, $2) ON CONFLICT (address) DO UPDATE SET ends_at = $2";
        self.run(sql!(upsert, address.to_string(), until)).await.map(drop)
    }

    /// Whether there was anything to clear.
    pub async fn unlock(&mut self, address: Bucket) -> Result<bool> {
        let lift = "UPDATE failed_attempts SET purpose = $2 WHERE address = $1 AND purpose <> $2";
        let attempts = self.run(sql!(lift, address.to_string(), Purpose::Lifted.name())).await?;
        Ok(attempts + self.run(sql!("DELETE FROM lockouts WHERE address = $1", address.to_string())).await? > 0)
    }
}
