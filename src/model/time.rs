//! Timestamps, durations as people write them, and the injected clock.

use std::fmt;
use std::ops::{Add, Sub};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

/// A hundred years: the longest duration accepted, which keeps every date printable.
pub const LONGEST: Duration = Duration::from_secs(36_500 * 86_400);

/// How far apart two right clocks may be: those of two nodes, or one clock as two threads read it.
pub const SKEW: Duration = Duration::from_secs(60);

/// Milliseconds since the Unix epoch. It prints as RFC 3339 in UTC, to the second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, utoipa::ToSchema)]
#[schema(value_type = String, format = DateTime)]
pub struct Timestamp(pub i64);

impl Timestamp {
    pub const NEVER: Self = Self(i64::MAX);

    pub fn seconds(self) -> i64 {
        self.0.div_euclid(1000)
    }

    /// Zero if `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0).max(0).unsigned_abs())
    }

    /// Whether this moment, which should have passed, was stamped by a clock that was ahead.
    pub fn is_ahead_of(self, now: Self) -> bool {
        self > now + SKEW
    }

    /// Whether this moment lies less than `window` back. One that was stamped by a clock that was ahead does not.
    pub fn is_within(self, window: Duration, now: Self) -> bool {
        now.since(self) < window && !self.is_ahead_of(now)
    }

    /// Formats in UTC with a `strftime` pattern.
    pub fn format(self, pattern: &str) -> String {
        self.civil().strftime(pattern).to_string()
    }

    pub fn parse(text: &str) -> Option<Self> {
        text.parse::<jiff::Timestamp>().ok().map(|time| Self(time.as_millisecond()))
    }

    fn civil(self) -> jiff::Timestamp {
        jiff::Timestamp::from_second(self.seconds()).unwrap_or(jiff::Timestamp::MAX)
    }
}

pub fn millis(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

impl Add<Duration> for Timestamp {
    type Output = Self;
    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(millis(duration)))
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Self;
    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(millis(duration)))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.civil().fmt(f)
    }
}

impl serde::Serialize for Timestamp {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// The source of the time of day for every expiry. Tests swap in one that they move by hand.
#[derive(Clone, Debug)]
pub struct Clock(Source);

#[derive(Clone, Debug)]
enum Source {
    System { origin: Instant },
    Manual(Arc<Hands>),
}

/// In milliseconds.
#[derive(Debug)]
struct Hands {
    time_of_day: AtomicI64,
    elapsed: AtomicI64,
}

impl Default for Clock {
    fn default() -> Self {
        Self(Source::System { origin: Instant::now() })
    }
}

impl Clock {
    /// A clock that stands at the present moment until [`advance`](Self::advance) moves it.
    /// Clones share one time.
    pub fn manual() -> Self {
        Self(Source::Manual(Arc::new(Hands { time_of_day: Self::default().timestamp().0.into(), elapsed: 0.into() })))
    }

    /// Moves a manual clock forward. The system clock, which is the default, ignores this.
    pub fn advance(&self, by: Duration) {
        if let Source::Manual(hands) = &self.0 {
            hands.time_of_day.fetch_add(millis(by), Ordering::SeqCst);
            hands.elapsed.fetch_add(millis(by), Ordering::SeqCst);
        }
    }

    /// Corrects a manual clock that was ahead. The time of day steps back, while rate limits, which count the
    /// time that has passed, notice nothing. The system clock ignores this.
    pub fn set_back(&self, by: Duration) {
        if let Source::Manual(hands) = &self.0 {
            hands.time_of_day.fetch_sub(millis(by), Ordering::SeqCst);
        }
    }

    /// The time that has passed since this clock was made, whatever happened to the time of day.
    pub(crate) fn steady(&self) -> Duration {
        match &self.0 {
            Source::System { origin } => origin.elapsed(),
            Source::Manual(hands) => Duration::from_millis(hands.elapsed.load(Ordering::SeqCst).unsigned_abs()),
        }
    }

    /// The time that this clock shows.
    pub fn now(&self) -> SystemTime {
        UNIX_EPOCH + self.timestamp().since(Timestamp(0))
    }

    #[expect(clippy::disallowed_methods, reason = "the one place that reads the system clock")]
    pub(crate) fn timestamp(&self) -> Timestamp {
        Timestamp(match &self.0 {
            Source::Manual(hands) => hands.time_of_day.load(Ordering::SeqCst),
            Source::System { .. } => SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, millis),
        })
    }
}

const UNITS: [(&str, u64); 4] = [("d", 86_400), ("h", 3600), ("m", 60), ("s", 1)];

/// Reads `90s`, `15m`, `24h` or `30d`. A bare number is seconds.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let text = text.trim();
    let (digits, unit) =
        UNITS.iter().find_map(|(suffix, seconds)| Some((text.strip_suffix(suffix)?, *seconds))).unwrap_or((text, 1));
    let count: u64 = digits
        .trim_end()
        .parse()
        .map_err(|_| format!("{text:?} is not a duration; write it like 90s, 15m, 24h or 30d"))?;
    match Duration::from_secs(count.saturating_mul(unit)) {
        duration if duration > LONGEST => Err(format!("{text:?} is longer than 100 years")),
        duration => Ok(duration),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn durations_that_make_no_sense_are_refused() {
        for bad in ["", "s", "-5s", "1.5h", "5 weeks", "10x", "99999999999999d"] {
            assert!(parse_duration(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_window_allows_for_skew_but_not_for_a_clock_that_was_ahead() {
        let is_within = |seconds: i64| Timestamp(seconds * 1000).is_within(Duration::from_secs(10), Timestamp(0));
        assert_eq!([-10, -9, 0, 60, 61].map(is_within), [false, true, true, true, false]);
    }

    #[test]
    fn timestamps_print_as_rfc_3339() {
        assert_eq!(Timestamp(1_705_312_800_999).to_string(), "2024-01-15T10:00:00Z");
        assert_eq!(Timestamp::parse("2024-01-15T11:00:00+01:00"), Some(Timestamp(1_705_312_800_000)));
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn every_unit_multiplies(count in 0u64..30_000, (unit, seconds) in prop::sample::select(&UNITS[..])) {
            prop_assert_eq!(parse_duration(&format!("{count}{unit}")), Ok(Duration::from_secs(count * seconds)));
        }
    }
}
