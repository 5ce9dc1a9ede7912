//! Requests a minute for keys, counted per node with the generic cell rate algorithm.
//!
//! A key may spend its whole minute at once, and then gets one request back every `60 s / limit`.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;

use crate::model::error::{Code, Error, Result};
use crate::model::time::Timestamp;

const MINUTE_MICROS: i64 = 60_000_000;

#[derive(Debug)]
pub struct Budget {
    pub id: String,
    pub per_minute: u32,
    /// In microseconds: the time at which all that was spent will have been earned back.
    spent_until: Arc<AtomicI64>,
}

impl Budget {
    pub fn spend(&self, now: Timestamp) -> Result<()> {
        let now = now.0.saturating_mul(1000);
        let cost = MINUTE_MICROS / i64::from(self.per_minute.max(1));
        let overdraft = |spent_until: i64| spent_until.max(now) + cost - now - MINUTE_MICROS;
        let spend = |spent_until: i64| (overdraft(spent_until) <= 0).then_some(spent_until.max(now) + cost);
        match self.spent_until.fetch_update(Ordering::Relaxed, Ordering::Relaxed, spend) {
            Ok(_) => Ok(()),
            Err(spent_until) => {
                Err(Error::from(Code::RateLimited)
                    .retry_in(Duration::from_micros(overdraft(spent_until).unsigned_abs())))
            }
        }
    }
}

/// Lives beside the cache, so that an evicted or reloaded key does not start a fresh minute.
#[derive(Default)]
pub struct Budgets(Mutex<HashMap<String, Arc<AtomicI64>>>);

impl Budgets {
    pub fn share(&self, id: &str, per_minute: u32) -> Budget {
        Budget { id: id.to_owned(), per_minute, spent_until: self.0.lock().entry(id.to_owned()).or_default().clone() }
    }

    pub fn forget_idle(&self, now: Timestamp) {
        self.0.lock().retain(|_, spent| Arc::strong_count(spent) > 1 || spent.load(Ordering::Relaxed) / 1000 > now.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn the_limit_is_exact_and_retry_after_is_enough(limit in 1u32..300) {
            let (budget, now) = (Budgets::default().share("key", limit), Timestamp(1_000_000));
            prop_assert!((0..limit).all(|_| budget.spend(now).is_ok()));
            let wait = budget.spend(now).unwrap_err().retry_after().unwrap();
            prop_assert!(budget.spend(now + Duration::from_secs(wait)).is_ok());
        }
    }
}
