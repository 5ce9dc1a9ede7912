//! Runs password hashes off the request threads, behind a bounded queue that is fair between addresses.

use std::sync::Arc;
use std::time::Instant;

use tokio::sync::{Semaphore, SemaphorePermit, oneshot};

use super::argon2id;
use super::argon2id::Check;
use crate::engine::limits::{Turn, Turns, busy, unless_abandoned};
use crate::engine::traffic::Traffic;
use crate::model::error::{Code, Error, Result};
use crate::model::forwarding::Bucket;
use crate::model::secret::Secret;

const LONGEST_QUEUE: usize = 128;

/// With more requests than this during one hash, the node is busy, and the next hash waits as long as that one took.
const BUSY_REQUESTS: u64 = 200;

pub struct Hasher {
    /// Each running hash holds 19 MiB, so this caps memory as well as CPU.
    running: Arc<Semaphore>,
    waiting: Semaphore,
    /// Addresses that have failed lately pass here first, and so put only a few hashes ahead of those that have not.
    slow_lane: Semaphore,
    waiting_in_slow_lane: Semaphore,
    /// The same for the many addresses of one network, before any of them has failed.
    networks: Turns,
    traffic: Arc<Traffic>,
}

/// Held while a password is checked.
pub struct Lane<'h> {
    _slow: Option<SemaphorePermit<'h>>,
    _network: Turn,
}

impl Hasher {
    pub fn new(traffic: Arc<Traffic>) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let at_once = (cores / 2).clamp(1, 4);
        Self {
            running: Arc::new(Semaphore::new(at_once)),
            waiting: Semaphore::new(LONGEST_QUEUE),
            slow_lane: Semaphore::new(at_once),
            waiting_in_slow_lane: Semaphore::new(LONGEST_QUEUE),
            networks: Turns::new(at_once),
            traffic,
        }
    }

    /// Comes before [`check`](Self::check), for a password that may be a guess.
    pub async fn lane(&self, address: Bucket, has_failed: bool) -> Result<Lane<'_>> {
        let mut slow = None;
        if has_failed {
            let _place = self.waiting_in_slow_lane.try_acquire().map_err(|_| busy("too many are trying again"))?;
            slow = unless_abandoned(self.slow_lane.acquire()).await?.ok();
        }
        if self.networks.length(address.network()) >= LONGEST_QUEUE {
            return Err(busy("too many attempts from one network"));
        }
        Ok(Lane { _slow: slow, _network: unless_abandoned(self.networks.take(address.network())).await? })
    }

    #[cfg(test)]
    pub async fn until_idle(&self) {
        drop(self.running.acquire().await);
    }

    pub async fn hash(&self, password: &Secret) -> Result<String> {
        let password = password.clone();
        self.run(move || argon2id::hash(&password)).await
    }

    /// With no stored hash the same work is done, so an unknown user costs as much as a wrong password.
    pub async fn check(&self, password: &Secret, stored: Option<String>) -> Result<Check> {
        let password = password.clone();
        self.run(move || argon2id::check(&password, stored.as_deref())).await
    }

    async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
        let _place = self.waiting.try_acquire().map_err(|_| busy("too many passwords are waiting"))?;
        let permit = unless_abandoned(self.running.clone().acquire_owned()).await?.map_err(Error::internal)?;
        let (answer, answered) = oneshot::channel();
        let traffic = self.traffic.clone();
        // A low priority keeps a flood of logins from slowing valid requests, but counts only within this process's
        // scheduling group. The rest afterwards leaves room for the app and the proxy too.
        let spawned = std::thread::Builder::new().name("password".into()).spawn(move || {
            #[cfg(target_os = "linux")]
            let _ = rustix::process::nice(5);
            let (began, allowed_before) = (Instant::now(), traffic.allowed());
            let _ = answer.send(work());
            if traffic.allowed() - allowed_before > BUSY_REQUESTS {
                std::thread::sleep(began.elapsed());
            }
            drop(permit);
        });
        spawned.map_err(|cause| Code::Busy.because("cannot start a thread").caused_by(cause))?;
        answered.await.map_err(Error::internal)?
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn addresses_that_have_failed_or_share_a_network_hold_up_only_each_other() {
        use futures_util::FutureExt;
        let hasher = Hasher::new(Arc::default());
        let enter = |address: &str, has_failed| hasher.lane(Bucket::parse(address).unwrap(), has_failed).now_or_never();
        let failed: Vec<_> = (0..9).map_while(|network| enter(&format!("10.0.{network}.1"), true)).collect();
        let neighbours: Vec<_> = (0..9).map_while(|host| enter(&format!("2001:db8:0:{host}::"), false)).collect();
        assert!((1..=4).contains(&failed.len()) && (1..=4).contains(&neighbours.len()));
        assert!(enter("192.0.2.1", false).unwrap().is_ok());
        let _all = hasher.waiting_in_slow_lane.try_acquire_many(LONGEST_QUEUE as u32).unwrap();
        assert_eq!(enter("192.0.2.1", true).unwrap().err().unwrap().kind(), Code::Busy);
    }

    #[tokio::test]
    async fn a_full_queue_refuses_at_once() {
        let hasher = Hasher::new(Arc::default());
        let _all = hasher.waiting.try_acquire_many(LONGEST_QUEUE as u32).unwrap();
        assert_eq!(hasher.hash(&Secret::new("correct horse")).await.unwrap_err().kind(), Code::Busy);
    }
}
