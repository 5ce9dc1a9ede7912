//! Times that were stored while the clock was ahead.

use super::query::sql;
use super::{Db, Tx};
use crate::model::error::Result;
use crate::model::oauth::DEVICE_CODE_LIFETIME;
use crate::model::settings::Settings;
use crate::model::time::{SKEW, Timestamp};

/// A column, and the latest time that a right clock could have put in it.
pub struct Stamp {
    table: &'static str,
    column: &'static str,
    latest: Timestamp,
    /// What a later time becomes.
    mended: Timestamp,
}

impl Stamp {
    /// The clock may be wrong now rather than then, so nothing here lifts a limit at once or signs anyone out.
    /// A used TOTP step and a spent challenge are left alone, since lowering either would let it work twice.
    pub fn all(now: Timestamp, settings: &Settings) -> [Self; 13] {
        let capped = |table, column, latest| Self { table, column, latest, mended: latest };
        let long_ago = |table, column| Self { table, column, latest: now, mended: Timestamp(0) };
        [
            capped("lockouts", "ends_at", now + settings.lockout),
            capped("failed_attempts", "at", now),
            capped("pairings", "expires_at", now + settings.pairing_ttl),
            capped("links", "expires_at", now + settings.link_ttl),
            capped("oauth_codes", "expires_at", now + DEVICE_CODE_LIFETIME),
            capped("oauth_clients", "created_at", now),
            capped("api_keys", "last_used_at", now),
            capped("sessions", "last_used_at", now),
            capped("passkeys", "last_used_at", now),
            capped("provider_accounts", "last_sign_in_at", now),
            long_ago("sessions", "proved_at"),
            long_ago("sessions", "two_factors_at"),
            long_ago("refresh_tokens", "used_at"),
        ]
    }
}

impl Db {
    pub async fn latest_recorded_time(&mut self) -> Result<Timestamp> {
        self.number(sql!("SELECT MAX(at) FROM audit")).await.map(Timestamp)
    }

    pub async fn has_future(&mut self, stamp: &Stamp) -> Result<bool> {
        let rows = sql!("SELECT 1 FROM").then(stamp.table).then("WHERE").then(stamp.column);
        self.any(rows.with("> ? LIMIT 1", stamp.latest + SKEW)).await
    }
}

impl Tx {
    pub async fn mend(&mut self, stamp: &Stamp) -> Result<()> {
        let update = sql!("UPDATE").then(stamp.table).then("SET").then(stamp.column).with("= ?", stamp.mended);
        self.run(update.then("WHERE").then(stamp.column).with("> ?", stamp.latest + SKEW)).await.map(drop)
    }
}
