//! Requests a minute for keys, counted per node with the generic cell rate algorithm.
//!
//! A key may spend its whole minute at once, and then gets one request back every `60 s / limit`.
//! A key that another key obtained also draws on that key's allowances, each at its own rate.
//!
//! Every `now` here is the clock's steady time, so setting the time of day neither adds nor takes any requests.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;

use crate::model::error::{Code, Error, Result};
use crate::model::record::Key;

const MINUTE_MICROS: i64 = 60_000_000;

/// Each costs a step on every request.
const MOST_ALLOWANCES: usize = 8;

#[derive(Debug)]
pub struct Budget {
    pub per_minute: u32,
    /// As [`Key::budget`] holds it.
    pub sources: String,
    allowances: Vec<Allowance>,
}

#[derive(Debug)]
struct Allowance {
    per_minute: u32,
    /// In microseconds: the time at which all that was spent will have been earned back.
    spent_until: Arc<AtomicI64>,
}

fn micros(time: Duration) -> i64 {
    i64::try_from(time.as_micros()).unwrap_or(i64::MAX)
}

/// The allowances that a key draws on, as `KEY_ID/LIMIT` between spaces, its own first.
pub fn sources_of(key: &Key) -> Option<String> {
    key.rate_limit.map(|limit| key.budget.clone().unwrap_or_else(|| format!("{}/{limit}", key.id)))
}

/// Every allowance of `own` and of the key that asks for the new one.
pub fn joined(own: Option<String>, issuer: Option<&Budget>) -> Result<Option<String>> {
    let mut sources: Vec<&str> = own.iter().flat_map(|own| own.split(' ')).collect();
    for source in issuer.iter().flat_map(|issuer| issuer.sources.split(' ')) {
        if !sources.contains(&source) {
            sources.push(source);
        }
    }
    if sources.len() > MOST_ALLOWANCES {
        return Err(Code::InsufficientRole
            .saying("The key would draw on the rates of too many other keys.")
            .about("rate_limit"));
    }
    Ok(Some(sources.join(" ")).filter(|sources| !sources.is_empty()))
}

impl Budget {
    pub fn spend(&self, now: Duration) -> Result<()> {
        self.allowances.iter().enumerate().try_for_each(|(paid, allowance)| {
            allowance.spend(now).inspect_err(|_| self.allowances.iter().take(paid).for_each(Allowance::refund))
        })
    }
}

impl Allowance {
    fn cost(&self) -> i64 {
        MINUTE_MICROS / i64::from(self.per_minute.max(1))
    }

    fn refund(&self) {
        self.spent_until.fetch_sub(self.cost(), Ordering::Relaxed);
    }

    fn spend(&self, now: Duration) -> Result<()> {
        let now = micros(now);
        let cost = self.cost();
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
pub struct KeyRates(Mutex<HashMap<String, Arc<AtomicI64>>>);

impl KeyRates {
    pub fn share(&self, sources: String, per_minute: u32) -> Budget {
        let allowance = |source: &str| Allowance {
            per_minute: source.split_once('/').and_then(|(_, limit)| limit.parse().ok()).unwrap_or(per_minute),
            spent_until: self.0.lock().entry(source.to_owned()).or_default().clone(),
        };
        Budget { per_minute, allowances: sources.split(' ').map(allowance).collect(), sources }
    }

    pub fn forget_idle(&self, now: Duration) {
        self.0.lock().retain(|_, spent| Arc::strong_count(spent) > 1 || spent.load(Ordering::Relaxed) > micros(now));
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
            let (budget, now) = (KeyRates::default().share(format!("key/{limit}"), limit), Duration::ZERO);
            prop_assert!((0..limit).all(|_| budget.spend(now).is_ok()));
            let wait = budget.spend(now).unwrap_err().retry_after().unwrap();
            prop_assert!(budget.spend(now + Duration::from_secs(wait)).is_ok());
        }
    }
}
