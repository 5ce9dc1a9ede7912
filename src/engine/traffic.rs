//! Counts of this node's verdicts, for the metrics and the console's chart.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use crate::model::error::Code;
use crate::model::time::Timestamp;

const MINUTES_KEPT: usize = 24 * 60;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Minute {
    pub start: Timestamp,
    pub allowed: u64,
    pub refused: u64,
}

#[derive(Default)]
struct History {
    minutes: VecDeque<Minute>,
    allowed: u64,
    refused: u64,
}

pub struct Traffic {
    allowed: AtomicU64,
    /// In the order of [`Code::ALL`].
    refused: Vec<AtomicU64>,
    history: Mutex<History>,
}

impl Default for Traffic {
    fn default() -> Self {
        Self {
            allowed: AtomicU64::new(0),
            refused: Code::ALL.iter().map(|_| AtomicU64::new(0)).collect(),
            history: Mutex::default(),
        }
    }
}

impl Traffic {
    pub fn count_allowed(&self) {
        self.allowed.fetch_add(1, Ordering::Relaxed);
    }

    pub fn count_refused(&self, code: Code) {
        if let Some(count) = self.refused.get(code as usize) {
            count.fetch_add(1, Ordering::Relaxed);
        }
    }

    pub fn allowed(&self) -> u64 {
        self.allowed.load(Ordering::Relaxed)
    }

    pub fn refused(&self) -> impl Iterator<Item = (Code, u64)> {
        Code::ALL.iter().copied().zip(self.refused.iter().map(|count| count.load(Ordering::Relaxed)))
    }

    /// Adds what was counted since the last call to the current minute.
    pub(super) fn sample(&self, now: Timestamp) {
        let mut history = self.history.lock();
        let (allowed, refused) = (self.allowed(), self.refused().map(|(_, count)| count).sum::<u64>());
        let start = Timestamp(now.0 - now.0.rem_euclid(60_000));
        let mut minute = Minute { start, allowed: 0, refused: 0 };
        // More than one only if the clock was ahead. Their counts move to the present.
        while let Some(last) = history.minutes.pop_back_if(|last| last.start >= start) {
            minute.allowed += last.allowed;
            minute.refused += last.refused;
        }
        minute.allowed += allowed - std::mem::replace(&mut history.allowed, allowed);
        minute.refused += refused - std::mem::replace(&mut history.refused, refused);
        history.minutes.push_back(minute);
        if history.minutes.len() > MINUTES_KEPT {
            history.minutes.pop_front();
        }
    }

    /// Up to a day of minutes, oldest first, since this process started.
    pub fn minutes(&self, now: Timestamp) -> Vec<Minute> {
        self.sample(now);
        self.history.lock().minutes.iter().copied().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_made_while_the_clock_was_ahead_move_to_the_present() {
        let traffic = Traffic::default();
        for minute in [1, 70, 71, 11, 12] {
            traffic.count_allowed();
            traffic.sample(Timestamp(minute * 60_000));
        }
        let minutes = traffic.minutes(Timestamp(12 * 60_000));
        let counts: Vec<_> = minutes.iter().map(|minute| (minute.start.0 / 60_000, minute.allowed)).collect();
        assert_eq!(counts, [(1, 1), (11, 3), (12, 1)]);
    }
}
