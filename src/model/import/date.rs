//! Dates as people and spreadsheets write them. One without a zone is in UTC, and one without a time is at midnight.

use jiff::civil::{Date, Time};
use jiff::tz::Offset;

use crate::model::time::Timestamp;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// A spreadsheet's number for 1 January 1970.
const SERIAL_EPOCH: f64 = 25_569.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    Certain(Timestamp),
    /// Such as `25/02/2027`, which also shows how its file writes dates.
    Only(DateOrder, Timestamp),
    Either {
        day_first: Timestamp,
        month_first: Timestamp,
    },
}

/// A time that a program wrote, or nothing.
pub fn optional(column: &str, cell: &str) -> Result<Option<Timestamp>, String> {
    match read(cell) {
        _ if cell.trim().is_empty() => Ok(None),
        Some(Reading::Certain(time) | Reading::Only(_, time)) => Ok(Some(time)),
        Some(Reading::Either { .. }) => Err(format!("The {column} could be day first or month first; {ADVICE}")),
        None => Err(format!("The {column} is not a date; {ADVICE}")),
    }
}

pub(super) const ADVICE: &str = "write it like 2027-01-31 or 2027-01-31T18:00:00Z.";

pub fn read(text: &str) -> Option<Reading> {
    let text = text.trim();
    if let Some(time) = Timestamp::parse(text).or_else(|| number(text)) {
        return Some(Reading::Certain(time));
    }
    let text = with_year_before_clock(text.to_lowercase());
    let (date, clock) = split_off_clock(&text)?;
    let (time, offset) = if clock.is_empty() { (Time::midnight(), Offset::UTC) } else { read_clock(clock)? };
    let at = |year: &str, month: i8, day: &str| {
        let year = match year.len() {
            2 => 2000 + year.parse::<i16>().ok()?,
            4 => year.parse().ok()?,
            _ => return None,
        };
        let civil = Date::new(year, month, day.parse().ok()?).ok()?.to_datetime(time);
        // 9999-12-31, which is how people write "never", is a day beyond the last timestamp.
        let time = offset.to_timestamp(civil).ok().or((year == 9999).then_some(jiff::Timestamp::MAX))?;
        Some(Timestamp(time.as_millisecond()))
    };
    let numeric = |year, month: &str, day| at(year, month.parse().ok()?, day);
    let numbers: Vec<&str> = date.split(|c: char| !c.is_ascii_digit()).filter(|part| !part.is_empty()).collect();
    let time = match (named_month(date)?, numbers.as_slice()) {
        (Some(month), [year, day]) if year.len() == 4 => at(year, month, day),
        (Some(month), [day, year]) => at(year, month, day),
        (None, [packed]) if packed.len() == 8 => numeric(packed.get(..4)?, packed.get(4..6)?, packed.get(6..)?),
        (None, [year, month, day]) if year.len() == 4 => numeric(year, month, day),
        // With dashes, a short year is as often first as last.
        (None, [_, _, last]) if last.len() < 4 && date.split(' ').any(|part| part.matches('-').count() == 2) => None,
        // No country that writes dots puts the month first.
        (None, [day, month, year]) if date.contains('.') => numeric(year, month, day),
        (None, [first, second, year]) => {
            return match (numeric(year, second, first), numeric(year, first, second)) {
                (Some(one), Some(other)) if one == other => Some(Reading::Certain(one)),
                (Some(day_first), Some(month_first)) => Some(Reading::Either { day_first, month_first }),
                (Some(time), None) => Some(Reading::Only(DateOrder::DayFirst, time)),
                (None, time) => time.map(|time| Reading::Only(DateOrder::MonthFirst, time)),
            };
        }
        _ => None,
    };
    time.map(Reading::Certain)
}

/// A spreadsheet's day number, or Unix time in seconds or milliseconds.
fn number(text: &str) -> Option<Timestamp> {
    let value: f64 = text.parse().ok().filter(|_| text.bytes().all(|b| b.is_ascii_digit() || b == b'.'))?;
    let seconds = match text.split('.').next()?.len() {
        5 => ((value - SERIAL_EPOCH) * 86_400.0).round(),
        10 => value,
        13 => value / 1000.0,
        _ => return None,
    };
    Some(Timestamp((seconds * 1000.0).round() as i64))
}

/// `date` prints the year last: `Tue Mar 25 10:00:00 UTC 2031`.
fn with_year_before_clock(text: String) -> String {
    let is_year = |word: &str| word.len() == 4 && word.bytes().all(|byte| byte.is_ascii_digit());
    match text.rsplit_once(' ') {
        Some((rest, year)) if is_year(year) && rest.contains(':') => format!("{year} {rest}"),
        _ => text,
    }
}

/// The clock starts at the digits before the first colon.
fn split_off_clock(text: &str) -> Option<(&str, &str)> {
    match text.split_once(':') {
        Some((before, _)) => text.split_at_checked(before.trim_end_matches(|c: char| c.is_ascii_digit()).len()),
        None => Some((text, "")),
    }
}

/// `None` if any word has no place in a date.
fn named_month(date: &str) -> Option<Option<i8>> {
    let mut month = None;
    for word in date.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty()) {
        let abbreviates = |name: &str| word.len() >= 3 && name.starts_with(word);
        let is_filler = matches!(word, "t" | "at" | "of" | "st" | "nd" | "rd" | "th" | "年" | "月" | "日");
        match MONTHS.into_iter().zip(1..).find(|(name, _)| abbreviates(name)) {
            Some((_, number)) if month.is_none() => month = Some(number),
            None if is_filler || WEEKDAYS.into_iter().any(abbreviates) => {}
            _ => return None,
        }
    }
    Some(month)
}

fn read_clock(clock: &str) -> Option<(Time, Offset)> {
    let end = clock.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(clock.len());
    let (digits, suffix) = clock.split_at_checked(end)?;
    let suffix: String = suffix.chars().filter(|c| !c.is_whitespace() && !".:".contains(*c)).collect();
    let (hour, rest) = digits.split_once(':')?;
    let hour: u8 = hour.parse().ok()?;
    let (hour, zone) = match suffix.split_at_checked(2) {
        Some(("am" | "pm", _)) if hour > 12 => return None,
        Some(("am", zone)) => (hour % 12, zone),
        Some(("pm", zone)) => (hour % 12 + 12, zone),
        _ => (hour, suffix.as_str()),
    };
    let shift = ["utc", "gmt", "z"].into_iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone);
    let minutes = match (shift.len(), shift.parse::<i32>()) {
        (0, _) => 0,
        _ if !shift.starts_with(['+', '-']) => return None,
        (2 | 3, Ok(hours)) => hours * 60,
        (4 | 5, Ok(packed)) => packed / 100 * 60 + packed % 100,
        _ => return None,
    };
    Some((format!("{hour:02}:{rest}").parse().ok()?, Offset::from_seconds(minutes * 60).ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_day_and_the_output_of_date_are_read() {
        let never = Reading::Certain(Timestamp(jiff::Timestamp::MAX.as_millisecond()));
        assert_eq!([read("9999-12-31"), read("9999-12-31T23:59:59Z")], [Some(never); 2]);
        assert_eq!(
            read("Tue Mar 25 10:00:00 UTC 2031"),
            Timestamp::parse("2031-03-25T10:00:00Z").map(Reading::Certain)
        );
    }
    use proptest::prelude::*;

    fn time(text: &str) -> Timestamp {
        Timestamp::parse(text).unwrap()
    }

    #[test]
    fn every_spelling_of_a_day_is_that_day() {
        let spellings = "2027-02-01|2027/2/1|20270201|01.02.2027|1.2.27|1-Feb-27|Feb 1, 2027|1st of February 2027|\
                         Monday, February 1, 2027|2027年2月1日|46419|1801440000|1801440000000|2027-02-01 12:00 AM";
        for spelling in spellings.split('|') {
            assert_eq!(read(spelling), Some(Reading::Certain(time("2027-02-01T00:00:00Z"))), "{spelling}");
        }
    }

    #[test]
    fn times_and_zones_are_kept() {
        let spellings = "2027-02-01T18:30:00|2027-02-01 18:30|2027-02-01 6:30:00 p.m.|2027-02-01 19:30:00 +0100|\
                         Mon, 01 Feb 2027 18:30:00 GMT|2027-02-01 13:00 UTC-05:30|2027-02-01 18:30:00.000000";
        for spelling in spellings.split('|') {
            assert_eq!(read(spelling), Some(Reading::Certain(time("2027-02-01T18:30:00Z"))), "{spelling}");
        }
    }

    #[test]
    fn slashes_are_never_guessed_at() {
        let (day_first, month_first) = (time("2027-02-01T00:00:00Z"), time("2027-01-02T00:00:00Z"));
        assert_eq!(read("01/02/2027"), Some(Reading::Either { day_first, month_first }));
        assert_eq!(read("1/25/99"), Some(Reading::Only(DateOrder::MonthFirst, time("2099-01-25T00:00:00Z"))));
    }

    #[test]
    fn what_is_no_date_is_refused() {
        for bad in [
            "",
            "soon",
            "2027",
            "30d",
            "27-02-01",
            "2027-02-30",
            "13/13/2027",
            "2027-02-01 25:00",
            "2027-02-01 9:00 CST",
        ] {
            assert_eq!(read(bad), None, "{bad}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn a_printed_time_reads_back(seconds in 0i64..4_000_000_000) {
            let time = Timestamp(seconds * 1000);
            for pattern in ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%a, %b %-d %Y, %-I:%M:%S %p"] {
                prop_assert_eq!(read(&time.format(pattern)), Some(Reading::Certain(time)));
            }
        }
    }
}
