//! The chart of allowed and refused requests, as stacked bars.

use std::time::Duration;

use askama::Template;

use super::wording::number;
use crate::engine::traffic::Minute;
use crate::model::time::{Timestamp, millis};

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Range {
    pub name: &'static str,
    pub label: &'static str,
    bars: u32,
    bar_length: Duration,
}

pub const HOUR: Range = Range { name: "hour", label: "Last hour", bars: 60, bar_length: Duration::from_secs(60) };
pub const DAY: Range = Range { name: "day", label: "Last 24 hours", bars: 48, bar_length: Duration::from_secs(1800) };

#[derive(Template)]
#[template(path = "parts/chart.html")]
pub struct Chart {
    range: Range,
    /// Oldest first. Each sums the minutes from its start to the next one's.
    bars: Vec<Minute>,
    /// The count at the top of the scale.
    top: u64,
}

impl askama::filters::HtmlSafe for Chart {}

/// The least of 2, 4, 6, 8, 10, 20, 40… that is not below `count`, so that half of it is round too.
fn round_top(count: u64) -> u64 {
    let tops = (0..19).flat_map(|power| [2, 4, 6, 8, 10].map(|step| step * 10_u64.pow(power)));
    tops.into_iter().find(|top| *top >= count).unwrap_or(count)
}

impl Chart {
    pub fn new(range: Range, minutes: &[Minute], now: Timestamp) -> Self {
        let last = Timestamp(now.0 - now.0.rem_euclid(millis(range.bar_length)));
        let bar = |back: u32| {
            let start = last - range.bar_length * back;
            let within =
                || minutes.iter().filter(move |minute| (start..start + range.bar_length).contains(&minute.start));
            let (allowed, refused) = (within().map(|minute| minute.allowed), within().map(|minute| minute.refused));
            Minute { start, allowed: allowed.sum(), refused: refused.sum() }
        };
        let bars: Vec<Minute> = (0..range.bars).rev().map(bar).collect();
        let top = round_top(bars.iter().map(|bar| bar.allowed + bar.refused).max().unwrap_or(0));
        Self { range, bars, top }
    }

    fn allowed(&self) -> String {
        number(self.bars.iter().map(|bar| bar.allowed).sum())
    }

    fn refused(&self) -> String {
        number(self.bars.iter().map(|bar| bar.refused).sum())
    }

    fn scale(&self) -> [String; 3] {
        [self.top, self.top / 2, 0].map(number)
    }

    fn times(&self) -> Vec<String> {
        let starts = [self.bars.first(), self.bars.get(self.bars.len() / 2)].into_iter().flatten();
        starts.map(|bar| bar.start.format("%H:%M UTC")).chain(["Now".into()]).collect()
    }

    /// The heights of a bar's two parts, out of 1,000. One request among a million still shows.
    fn heights(&self, bar: &Minute) -> [u64; 2] {
        [bar.allowed, bar.refused].map(|count| if count == 0 { 0 } else { (count * 1000 / self.top).max(10) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn minutes_are_summed_into_the_bars_of_the_range() {
        let minute = |number: i64, allowed, refused| Minute { start: Timestamp(number * 60_000), allowed, refused };
        let minutes = [minute(1900, 500, 0), minute(1981, 7, 1), minute(1999, 4, 2)];
        let now = Timestamp(2000 * 60_000 + 5);

        let hour = Chart::new(HOUR, &minutes, now);
        assert_eq!((hour.allowed().as_str(), hour.refused().as_str(), hour.top), ("11", "3", 8));
        assert_eq!(hour.bars[58], minutes[2]);
        let day = Chart::new(DAY, &minutes, now);
        assert_eq!((day.bars[47], day.top), (minute(1980, 11, 3), 600));
    }
}
