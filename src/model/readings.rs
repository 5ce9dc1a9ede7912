//! The ways in which servers and frameworks read one path.
//!
//! Each takes some liberties, and a request may pass several of them in any order. So the readings of a path are
//! all that can be reached from it, one liberty at a time.

use std::borrow::Cow;
use std::collections::BTreeSet;

use percent_encoding::percent_decode_str;

use super::error::{Code, Result};

/// Stands for an encoded slash inside a decoded segment. No accepted path holds a real NUL.
const INNER_SLASH: char = '\0';

/// An app may be mounted this many segments down, where it takes the rest for a whole path.
pub const DEEPEST_MOUNT: usize = 4;

// Every reading meets every rule, so these bound what one request can cost.
const LONGEST_AMBIGUOUS_PATH: usize = 4096;
const MOST_READINGS: usize = 128;
const MOST_BYTES: usize = 64 * 1024;

/// Liberties with the characters of a decoded path.
const RESPELLINGS: [fn(&str) -> String; 5] = [
    decode,
    |path| path.replace(INNER_SLASH, "/"),
    |path| path.replace('\\', "/"),
    |path| map_segments(path, |segment| segment.split(';').next().unwrap_or_default().into()),
    |path| map_segments(path, |segment| trim_like_windows(segment).into()),
];

/// Liberties with its empty and dot segments.
const RESHAPINGS: [fn(&str) -> String; 3] = [|path| resolve(path, |segment| segment.into()), remove_dots, drop_host];

/// Every reading of a path as it is delivered, sorted.
pub fn of(path: &str) -> Result<Vec<String>> {
    let (mut found, mut waiting, mut bytes) = (BTreeSet::new(), vec![decode(path)], 0);
    while let Some(reading) = waiting.pop() {
        if found.contains(&reading) {
            continue;
        }
        bytes += reading.len();
        if !found.is_empty() && path.len() > LONGEST_AMBIGUOUS_PATH {
            return Err(Code::Malformed.saying("The request path is over 4 KiB and can be read in more than one way."));
        }
        if !found.is_empty() && (found.len() == MOST_READINGS || bytes > MOST_BYTES) {
            return Err(Code::Malformed.saying("The request path can be read in too many ways."));
        }
        waiting.extend(one_liberty_from(&reading).filter(|next| *next != reading));
        found.insert(reading);
    }
    Ok(found.into_iter().collect())
}

fn one_liberty_from(path: &str) -> impl Iterator<Item = String> {
    let has_shape_in_doubt = path.contains("//") || path.contains("/.");
    let mounts = path.match_indices('/').take(if has_shape_in_doubt { DEEPEST_MOUNT + 1 } else { 0 });
    let plain_mounts = mounts.map(|(at, _)| path.split_at(at)).take_while(|(mount, _)| !mount.ends_with(['/', '.']));
    let reshaped = plain_mounts.flat_map(|(mount, rest)| RESHAPINGS.map(|reshape| mount.to_owned() + &reshape(rest)));
    RESPELLINGS.iter().map(|respell| respell(path)).chain(reshaped)
}

/// Drops empty and `.` segments and applies `..`. `meaning` says what a segment stands for.
pub fn resolve(path: &str, meaning: impl Fn(&str) -> Cow<'_, str>) -> String {
    let mut kept = vec![];
    let mut ends_in_slash = false;
    for segment in path.split('/').skip(1) {
        ends_in_slash = true;
        match &*meaning(segment) {
            "" | "." => {}
            ".." => drop(kept.pop()),
            _ => {
                kept.push(segment);
                ends_in_slash = false;
            }
        }
    }
    if ends_in_slash {
        kept.push("");
    }
    format!("/{}", kept.join("/"))
}

/// RFC 3986 §5.2.4 to the letter, where `..` can also take back an empty segment.
fn remove_dots(path: &str) -> String {
    resolve(path, |segment| if segment.is_empty() { "empty".into() } else { segment.into() })
}

/// A URL parser takes the first segment of `//host/path` for a host (RFC 3986 §4.2).
fn drop_host(path: &str) -> String {
    match path.strip_prefix("//") {
        Some(rest) => format!("/{}", rest.trim_start_matches('/').split_once('/').unwrap_or_default().1),
        None => path.to_owned(),
    }
}

/// Decodes each segment on its own, so that an encoded slash does not split one.
pub fn decode(path: &str) -> String {
    map_segments(path, |segment| match percent_decode_str(segment).decode_utf8_lossy() {
        decoded if decoded.contains('/') => decoded.replace('/', "\0").into(),
        decoded => decoded,
    })
}

fn map_segments(path: &str, change: impl Fn(&str) -> Cow<'_, str>) -> String {
    path.split('/').map(change).collect::<Vec<_>>().join("/")
}

fn trim_like_windows(segment: &str) -> &str {
    let blank = |c: char| c == ' ' || (c.is_control() && c != INNER_SLASH);
    match segment.trim_end_matches(blank) {
        dots @ ("." | "..") => dots,
        name => name.trim_end_matches(|c| c == '.' || blank(c)),
    }
}
