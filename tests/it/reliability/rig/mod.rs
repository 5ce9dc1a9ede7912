//! What the trials are run with: a cluster, a PostgreSQL server, a link that can be cut, and seeded choices.

pub mod cluster;
pub mod http2;
pub mod line;
pub mod postgres;
pub mod process;
pub mod relay;
pub mod stranger;

use std::time::Duration;

/// The short form's size, or with `TRIAL_FORM=full` the full form's.
pub fn sized(short: usize, full: usize) -> usize {
    match std::env::var("TRIAL_FORM").as_deref() {
        Ok("full") => full,
        Ok("short") | Err(_) => short,
        Ok(other) => panic!("TRIAL_FORM is short or full, not {other:?}"),
    }
}

/// Only the full form asserts times and memory.
pub fn is_full() -> bool {
    sized(0, 1) == 1
}

/// SplitMix64, seeded from `TRIAL_SEED`.
pub struct Dice(u64);

impl Dice {
    pub fn new() -> Self {
        Self(std::env::var("TRIAL_SEED").map_or(1, |seed| seed.parse().expect("TRIAL_SEED is a whole number")))
    }

    /// Dice of its own for a task, so that the order in which tasks run changes no choice.
    pub fn split(&mut self) -> Self {
        Self(self.roll())
    }

    fn roll(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    }

    pub fn below(&mut self, limit: usize) -> usize {
        (self.roll() % limit as u64) as usize
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    pub fn millis_below(&mut self, limit: usize) -> Duration {
        Duration::from_millis(self.below(limit) as u64)
    }
}
