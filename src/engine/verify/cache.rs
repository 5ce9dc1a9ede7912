//! The bounded cache of verified credentials, keyed by the SHA-256 of the token.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use quick_cache::sync::Cache;

use super::identity::{Credential, Identity};
use crate::model::secret::Digest;
use crate::store::feed::Change;

/// Apps send their own Bearer tokens through the gate. Remembering that they are not ours keeps SQL off those
/// requests, and a cache of their own keeps a flood of them from pushing out real credentials.
const UNKNOWN_CAPACITY: usize = 4096;

pub struct IdentityCache {
    known: Cache<Digest, Arc<Identity>>,
    unknown: Cache<Digest, ()>,
    /// Rises after each invalidation.
    generation: AtomicU64,
    /// Makes "nothing was invalidated since I read the database, so insert" one step. Hits never take it.
    filling: Mutex<()>,
}

/// What a batch of changes makes out of date.
#[derive(Default)]
pub struct Stale {
    everything: bool,
    keys: HashSet<Digest>,
    /// Ids of sessions and of users.
    ids: HashSet<String>,
}

impl From<Vec<Change>> for Stale {
    fn from(changes: Vec<Change>) -> Self {
        let mut stale = Self::default();
        for change in changes {
            match change {
                Change::Key(digest) => drop(stale.keys.insert(digest)),
                Change::Session(id) | Change::User(id) => drop(stale.ids.insert(id)),
                Change::Everything => stale.everything = true,
                Change::Lockout(..) => {}
            }
        }
        stale
    }
}

impl Stale {
    pub fn includes(&self, identity: &Identity) -> bool {
        let named = |id: Option<&str>| id.is_some_and(|id| self.ids.contains(id));
        let is_key = matches!(identity.credential, Credential::Key { .. });
        self.everything
            || named(identity.user_id())
            || named(identity.credential.id().filter(|_| !is_key))
            || (is_key && self.keys.contains(&identity.token_digest))
    }
}

impl IdentityCache {
    pub fn new(capacity: usize) -> Self {
        Self {
            known: Cache::new(capacity),
            unknown: Cache::new(UNKNOWN_CAPACITY),
            generation: AtomicU64::new(0),
            filling: Mutex::new(()),
        }
    }

    /// Read this before a lookup or a load. If it is unchanged later, the result is still current.
    pub fn generation(&self) -> u64 {
        self.generation.load(Ordering::SeqCst)
    }

    pub fn get(&self, digest: &Digest) -> Option<Arc<Identity>> {
        self.known.get(digest)
    }

    pub fn contains(&self, digest: &Digest) -> bool {
        self.known.contains_key(digest)
    }

    pub fn is_unknown(&self, digest: &Digest) -> bool {
        self.unknown.get(digest).is_some()
    }

    pub fn len(&self) -> usize {
        self.known.len()
    }

    /// Keeps what a load found, unless an invalidation may have overtaken it.
    pub fn fill(&self, digest: Digest, found: Option<&Arc<Identity>>, loaded_at_generation: u64) {
        let _filling = self.filling.lock();
        if self.generation() == loaded_at_generation {
            match found {
                Some(identity) => self.known.insert(digest, identity.clone()),
                None => self.unknown.insert(digest, ()),
            }
        }
    }

    pub fn drop_stale(&self, stale: &Stale) {
        let _filling = self.filling.lock();
        if stale.everything {
            self.known.clear();
        } else if stale.ids.is_empty() {
            stale.keys.iter().for_each(|digest| drop(self.known.remove(digest)));
        } else {
            self.known.retain(|_, identity| !stale.includes(identity));
        }
        // Enabling a user or importing keys makes tokens good that were not.
        if stale.everything || !stale.ids.is_empty() {
            self.unknown.clear();
        }
        self.generation.fetch_add(1, Ordering::SeqCst);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::context::ConfiguredToken;
    use crate::model::{role::Role, secret::Secret};

    #[test]
    fn a_fill_that_raced_an_invalidation_is_not_kept() {
        let identity = Arc::new(Identity::configured(&ConfiguredToken {
            secret: Secret::new("t"),
            name: "t",
            role: Role::Viewer,
        }));
        let (cache, digest) = (IdentityCache::new(1000), Digest::of("t"));
        let before = cache.generation();
        cache.drop_stale(&Stale::from(vec![Change::Key(digest)]));
        cache.fill(digest, Some(&identity), before);
        assert!(cache.get(&digest).is_none());
        cache.fill(digest, Some(&identity), cache.generation());
        assert!(cache.get(&digest).is_some());
    }
}
