//! When to order a certificate. The figures keep within the limits of Let's Encrypt: five failed validations an hour
//! for one name, and five certificates a week.

use std::time::Duration;

use crate::model::time::Timestamp;

const MINUTE: Duration = Duration::from_secs(60);
pub const HOUR: Duration = Duration::from_secs(3600);
const DAY: Duration = Duration::from_secs(86_400);

/// No wait is longer, whatever the authority asks for. A stored one that is longer comes from a clock that was ahead.
pub const LONGEST_WAIT: Duration = Duration::from_secs(7 * 86_400);

/// The authority is asked for its advice on renewal (RFC 9773) at least this often.
pub const ASK_EVERY: Duration = Duration::from_secs(12 * 3600);

#[derive(Clone, Copy, Debug)]
pub struct Life {
    pub starts_at: Timestamp,
    pub expires_at: Timestamp,
}

impl Life {
    fn length(self) -> Duration {
        self.expires_at.since(self.starts_at)
    }

    /// With a third of the life left, or half of a short one.
    pub fn renewal(self) -> Timestamp {
        self.expires_at - self.length() / if self.length() < 10 * DAY { 2 } else { 3 }
    }

    /// A moment in the window that the authority suggests, unless that leaves too little time for failures.
    pub fn renewal_within(self, [start, end]: [Timestamp; 2], planned: Timestamp, chance: u8) -> Timestamp {
        let chosen =
            if (start..=end).contains(&planned) { planned } else { start + end.since(start) / 256 * chance.into() };
        chosen.min(self.expires_at - self.length() / 6)
    }

    /// A certificate that is due as it arrives shows that our clock is ahead. The next would be due as well.
    pub fn pause_after_issue(self, now: Timestamp) -> Duration {
        if self.renewal() <= now { (self.length() / 3).clamp(MINUTE, 2 * DAY) } else { Duration::ZERO }
    }
}

/// `failures` counts each failed validation, and each order that failed before one. An order tries two at most.
pub fn back_off(failures: u32) -> Duration {
    match failures {
        0 | 1 => MINUTE,
        2 => 5 * MINUTE,
        3 => 15 * MINUTE,
        more => HOUR * (more - 3).min(6),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn life(days: u32) -> Life {
        Life { starts_at: Timestamp(0), expires_at: Timestamp(0) + DAY * days }
    }

    #[test]
    fn a_certificate_is_renewed_with_a_third_left_or_half_of_a_short_life() {
        assert_eq!([90, 45, 6].map(|days| life(days).renewal()), [60, 30, 3].map(|days| Timestamp(0) + DAY * days));
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn no_hour_holds_more_than_five_failed_validations(orders in prop::collection::vec(1..=2u32, 1..30)) {
            let (mut now, mut failed) = (Timestamp(0), Vec::new());
            for validations in orders {
                failed.extend((0..validations).map(|_| now));
                prop_assert!(failed.iter().filter(|at| now.since(**at) < HOUR).count() <= 5);
                now = now + back_off(failed.len() as u32);
            }
        }

        #[test]
        fn no_advice_leaves_less_than_a_sixth_of_the_life(start in 0..200u32, end in 0..200u32, chance: u8) {
            let window = [start, end].map(|days| Timestamp(0) + DAY * days);
            let chosen = life(90).renewal_within(window, life(90).renewal(), chance);
            prop_assert!(chosen <= Timestamp(0) + DAY * 75);
            prop_assert!(start > 75 || start > end || (window[0]..=window[1]).contains(&chosen));
            prop_assert!(start > 75 || life(90).renewal_within(window, chosen, !chance) == chosen);
        }
    }
}
