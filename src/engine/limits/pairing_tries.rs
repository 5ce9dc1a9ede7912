//! Limits guesses at pairing codes, which are short enough to type.

use std::time::Duration;

use super::login_lockout::locked_out;
use crate::model::error::Result;
use crate::model::forwarding::Bucket;
use crate::model::time::Timestamp;
use crate::store::Db;
use crate::store::attempts::Purpose;

pub const PAIRING_TRIES: u32 = 5;
pub const PAIRING_WINDOW: Duration = Duration::from_secs(600);

/// `unstored` are the times of wrong codes that the database does not have yet.
pub async fn refuse_if_out_of_tries(
    db: &mut Db,
    address: Bucket,
    unstored: &[Timestamp],
    now: Timestamp,
) -> Result<()> {
    let (stored, first) = db.failures_from(Purpose::Pairing, address, now - PAIRING_WINDOW).await?;
    match first.or(unstored.first().copied()) {
        Some(first) if stored as usize + unstored.len() >= PAIRING_TRIES as usize => {
            Err(locked_out(first + PAIRING_WINDOW, now))
        }
        _ => Ok(()),
    }
}
