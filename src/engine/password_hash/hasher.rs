//! Argon2id, off the request threads and behind a bounded queue.

use std::sync::Arc;
use std::time::Instant;

use argon2::{Algorithm, Argon2, Block, Params, PasswordHash, Version};
use data_encoding::BASE64_NOPAD;
use subtle::ConstantTimeEq;
use tokio::sync::{Semaphore, SemaphorePermit, oneshot};

use crate::engine::limits::calls::{busy, unless_abandoned};
use crate::engine::limits::turns::{Turn, Turns};
use crate::engine::password_hash::legacy;
use crate::engine::traffic::Traffic;
use crate::model::error::{Code, Error, Result};
use crate::model::forwarding::Bucket;
use crate::model::name::normalise_password;
use crate::model::secret::{Secret, random_bytes};

/// What `Argon2::default()` writes: Argon2id with 19 MiB and 2 passes. Any other hash is replaced at login.
const CURRENT: &str = "$argon2id$v=19$m=19456,t=2,p=1$";

const LONGEST_QUEUE: usize = 128;

/// With more requests than this during one hash, the node is busy, and the next hash waits as long as that one took.
const BUSY_REQUESTS: u64 = 200;

pub enum Check {
    Wrong,
    Right,
    /// Right, and this stronger hash should be stored.
    Upgraded(String),
}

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
        self.run(move || hash(&password)).await
    }

    /// With no stored hash the same work is done, so an unknown user costs as much as a wrong password.
    pub async fn check(&self, password: &Secret, stored: Option<String>) -> Result<Check> {
        let password = password.clone();
        self.run(move || check(&password, stored.as_deref())).await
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
        spawned.map_err(|cause| Code::Busy.because(format!("cannot start a thread: {cause}")))?;
        answered.await.map_err(Error::internal)?
    }
}

/// Asks the allocator for more than it needs, and touches only what it needs. glibc keeps freed blocks of up
/// to 32 MiB for reuse, so each login would otherwise leave its 19 MiB resident for good.
fn derive(argon2: &Argon2<'_>, password: &str, salt: &[u8], output: &mut [u8]) -> argon2::Result<()> {
    const ALWAYS_RETURNED_BLOCKS: usize = 33 * 1024;
    let needed = argon2.params().block_count();
    let mut memory = Vec::with_capacity(needed.max(ALWAYS_RETURNED_BLOCKS));
    memory.resize(needed, Block::new());
    argon2.hash_password_into_with_memory(password.as_bytes(), salt, output, memory)
}

fn hash(password: &Secret) -> Result<String> {
    let (salt, mut output) = (random_bytes::<16>(), [0; 32]);
    derive(&Argon2::default(), normalise_password(password).expose(), &salt, &mut output).map_err(Error::internal)?;
    Ok(format!("{CURRENT}{}${}", BASE64_NOPAD.encode(&salt), BASE64_NOPAD.encode(&output)))
}

fn matches_argon2(password: &str, stored: &str) -> Option<bool> {
    let stored = PasswordHash::new(stored).ok()?;
    let version = stored.version.map_or(Ok(Version::V0x10), Version::try_from).ok()?;
    let argon2 = Argon2::new(Algorithm::new(stored.algorithm.as_str()).ok()?, version, Params::try_from(&stored).ok()?);
    let expected = stored.hash?;
    let mut output = vec![0; expected.len()];
    derive(&argon2, password, stored.salt?.as_ref(), &mut output).ok()?;
    Some(output.ct_eq(expected.as_bytes()).into())
}

fn matches(password: &str, stored: &str) -> bool {
    if stored.starts_with("$argon2") {
        matches_argon2(password, stored) == Some(true)
    } else {
        legacy::matches(password, stored)
    }
}

fn check(typed: &Secret, stored: Option<&str>) -> Result<Check> {
    let normalised = normalise_password(typed);
    let current = stored.filter(|stored| stored.starts_with(CURRENT));
    if current.is_some_and(|stored| matches(normalised.expose(), stored)) {
        return Ok(Check::Right);
    }
    // Other products hashed the password as it was typed. Every branch below costs one Argon2 per spelling.
    let differs = normalised.expose() != typed.expose();
    if current.is_none() && differs {
        hash(typed)?;
    }
    let right = match (current, stored) {
        (Some(stored), _) => differs && matches(typed.expose(), stored),
        (None, Some(stored)) => matches(typed.expose(), stored) || (differs && matches(normalised.expose(), stored)),
        (None, None) => false,
    };
    match (right, current) {
        (true, _) => hash(typed).map(Check::Upgraded),
        (false, None) => hash(typed).map(|_| Check::Wrong),
        (false, Some(_)) => Ok(Check::Wrong),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn new_hashes_are_argon2id_with_19_mib_and_two_passes() {
        use argon2::password_hash::{PasswordHasher, PasswordVerifier};
        let ours = hash(&Secret::new("correct horse")).unwrap();
        assert!(ours.starts_with("$argon2id$v=19$m=19456,t=2,p=1$"));
        Argon2::default().verify_password(b"correct horse", &PasswordHash::new(&ours).unwrap()).unwrap();
        let theirs: PasswordHash = Argon2::default().hash_password(b"correct horse").unwrap();
        assert!(matches("correct horse", &theirs.to_string()) && !matches("wrong horse", &theirs.to_string()));
    }

    #[test]
    fn a_password_matches_however_its_accents_were_composed() {
        let stored = hash(&Secret::new("caf\u{e9} au lait")).unwrap();
        assert!(matches!(check(&Secret::new("cafe\u{301} au lait"), Some(&stored)), Ok(Check::Right)));
        assert!(matches!(check(&Secret::new("cafe au lait"), Some(&stored)), Ok(Check::Wrong)));
    }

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
