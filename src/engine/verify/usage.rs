//! Last-use times. A check only notes them here, in memory, and they are stored later in batches. Storing one also
//! renews a session that stays signed in.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::time::Duration;

use parking_lot::Mutex;

use super::identity::{Credential, Identity};
use crate::model::time::Timestamp;
use crate::store::sessions::Used;

/// A credential's use is noted at most this often, unless it would expire after a few such spans.
const GRANULARITY: Duration = Duration::from_secs(60);

/// If the database takes no writes, further uses go unrecorded rather than fill memory.
const MOST_PENDING: usize = 200_000;

/// Rows by table and second of use, so that the oldest go first and each group is one statement.
#[derive(Default)]
pub struct Usage(Mutex<Pending>);

#[derive(Default)]
struct Pending {
    groups: BTreeMap<(i64, Used), Vec<i64>>,
    rows: usize,
}

impl Usage {
    pub fn note(&self, identity: &Identity, now: Timestamp) {
        let idle_limit = identity.idle_limit();
        let granularity = idle_limit.map_or(GRANULARITY, |limit| GRANULARITY.min(limit / 10));
        if Timestamp(identity.use_noted_at.load(Ordering::Relaxed)).is_within(granularity, now) {
            return;
        }
        identity.use_noted_at.store(now.0, Ordering::Relaxed);
        let (table, seq) = match identity.credential {
            Credential::Key { seq, .. } => (Used::Key, seq),
            Credential::Session { seq, .. } if idle_limit.is_some() => (Used::Remembered, seq),
            Credential::Session { seq, .. } | Credential::Token { seq, .. } | Credential::Grant { seq, .. } => {
                (Used::Session, seq)
            }
            Credential::Configured => return,
        };
        let mut pending = self.0.lock();
        if pending.rows < MOST_PENDING {
            pending.rows += 1;
            pending.groups.entry((now.seconds(), table)).or_default().push(seq);
        }
    }

    /// Up to `most` uses, as a second and a table with the `seq` of each row.
    pub fn take(&self, mut most: usize) -> Vec<((i64, Used), Vec<i64>)> {
        let mut pending = self.0.lock();
        let mut taken = Vec::new();
        while most > 0
            && let Some((group, mut seqs)) = pending.groups.pop_first()
        {
            // Neighbouring rows share pages, which makes the write cheaper.
            seqs.sort_unstable();
            if seqs.len() > most {
                pending.groups.insert(group, seqs.split_off(most));
            }
            most -= seqs.len();
            pending.rows -= seqs.len();
            taken.push((group, seqs));
        }
        taken
    }
}
