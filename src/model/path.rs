//! Request paths.
//!
//! A rule is only as good as its agreement with the app on what the path is. Dot segments and doubled
//! slashes are resolved once (RFC 3986 §5.2.4), and that same path is matched and forwarded. Apps still
//! differ on `%2F`, backslashes, `;` parameters, double encoding and trailing dots, so a path with any of
//! those has several *readings*. It must satisfy the rules under each, and it is never public.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

use super::error::{Code, Result};

/// Stands for an encoded slash inside a decoded segment. No accepted path holds a real NUL.
const INNER_SLASH: char = '\0';

/// Working out the readings costs up to 64 passes over the path, so it is bounded.
const LONGEST_AMBIGUOUS_PATH: usize = 4096;

/// Which path the app will receive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    /// The gateway forwards the normalised path.
    Normalised,
    /// Another proxy, or an embedding router, acts on the path as the client sent it.
    AsSent,
}

#[derive(Clone, Debug)]
pub struct RequestPath<'a> {
    normalised: Cow<'a, str>,
    decoded: Cow<'a, str>,
    other_readings: Vec<String>,
    ambiguous: bool,
}

impl<'a> RequestPath<'a> {
    pub fn parse(raw: &'a str, delivery: Delivery) -> Result<Self> {
        if !raw.starts_with('/') {
            return Err(Code::Malformed.saying("The request path must start with a slash."));
        }
        if is_plain(raw) {
            return Ok(Self {
                normalised: raw.into(),
                decoded: raw.into(),
                other_readings: Vec::new(),
                ambiguous: false,
            });
        }
        check_syntax(raw)?;
        let normalised = resolve(raw, |segment| percent_decode_str(segment).decode_utf8_lossy());
        let decoded = decode(&normalised);
        let delivered = if delivery == Delivery::Normalised { &normalised } else { raw };
        let mut other_readings = readings(delivered)?;
        other_readings.retain(|reading| *reading != decoded);
        let ambiguous =
            !other_readings.is_empty() || decoded.chars().any(|c| c.is_control() || c == char::REPLACEMENT_CHARACTER);
        Ok(Self { normalised: normalised.into(), decoded: decoded.into(), other_readings, ambiguous })
    }

    /// The path to forward: resolved, with its percent-encoding untouched.
    pub fn normalised(&self) -> &str {
        &self.normalised
    }

    /// The reading that RFC 3986 gives.
    pub fn decoded(&self) -> &str {
        &self.decoded
    }

    /// Every way that an app might read the path, the standard one first.
    pub fn readings(&self) -> impl Iterator<Item = &str> {
        std::iter::once(self.decoded()).chain(self.other_readings.iter().map(String::as_str))
    }

    pub fn is_ambiguous(&self) -> bool {
        self.ambiguous
    }
}

/// The common case, which needs no allocation: nothing to decode, resolve or doubt.
fn is_plain(path: &str) -> bool {
    let mut previous = 0;
    for byte in path.bytes() {
        let doubtful = matches!(byte, b'%' | b';' | b'\\' | b'?' | b'#' | 0..=b' ' | 0x7f..);
        if doubtful || (byte == b'/' && matches!(previous, b'/' | b'.')) {
            return false;
        }
        previous = byte;
    }
    previous != b'.'
}

fn check_syntax(path: &str) -> Result<()> {
    if path.bytes().any(|byte| matches!(byte, 0..=b' ' | 0x7f | b'?' | b'#')) {
        return Err(Code::Malformed.saying("The request path holds a character that must be percent-encoded."));
    }
    for escape in path.split('%').skip(1) {
        match escape.as_bytes() {
            [b'0', b'0', ..] => return Err(Code::Malformed.saying("The request path holds an encoded NUL.")),
            [high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {}
            _ => return Err(Code::Malformed.saying("The request path holds a % that starts no valid escape.")),
        }
    }
    Ok(())
}

/// Drops empty and `.` segments and applies `..`. `meaning` says what a segment stands for.
fn resolve(path: &str, meaning: impl Fn(&str) -> Cow<'_, str>) -> String {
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

/// Decodes each segment on its own, so that an encoded slash does not split one.
pub fn decode(path: &str) -> String {
    map_segments(path, |segment| percent_decode_str(segment).decode_utf8_lossy().replace('/', "\0"))
}

fn map_segments(path: &str, change: impl Fn(&str) -> String) -> String {
    path.split('/').map(change).collect::<Vec<_>>().join("/")
}

/// The liberties that servers and frameworks take with a decoded path, in the order they take them.
const LIBERTIES: [fn(&str) -> String; 6] = [
    decode,
    |path| path.replace(INNER_SLASH, "/"),
    |path| path.replace('\\', "/"),
    |path| map_segments(path, |segment| segment.split(';').next().unwrap_or_default().to_owned()),
    |path| map_segments(path, trim_like_windows),
    |path| resolve(path, |segment| segment.into()),
];

fn trim_like_windows(segment: &str) -> String {
    let blank = |c: char| c == ' ' || (c.is_control() && c != INNER_SLASH);
    match segment.trim_end_matches(blank) {
        dots @ ("." | "..") => dots.to_owned(),
        name => name.trim_end_matches(|c| c == '.' || blank(c)).to_owned(),
    }
}

/// The path under every combination of liberties.
fn readings(path: &str) -> Result<Vec<String>> {
    let mut readings = vec![decode(path)];
    for liberty in LIBERTIES {
        let taken: Vec<String> = readings.iter().map(|reading| liberty(reading)).collect();
        readings.extend(taken);
        readings.sort_unstable();
        readings.dedup();
        if readings.len() > 1 && path.len() > LONGEST_AMBIGUOUS_PATH {
            return Err(Code::Malformed.saying("The request path is over 4 KiB and can be read in more than one way."));
        }
    }
    Ok(readings)
}

#[cfg(test)]
pub mod tests {
    use super::*;
    use proptest::prelude::*;

    fn gateway(raw: &str) -> RequestPath<'_> {
        RequestPath::parse(raw, Delivery::Normalised).unwrap()
    }

    /// Paths built from the pieces that attacks use.
    pub fn tricky_path() -> impl Strategy<Value = String> {
        const PIECES: &[&str] = &[
            "/", "/", "/", "public", "admin", "Admin", "%61dmin", ".", "..", "%2e", "%2E%2e", "%2f", "%5C", "\\", ";",
            ";x", "%252e", "%252f", "%20", "a",
        ];
        prop::collection::vec(prop::sample::select(PIECES), 0..9).prop_map(|pieces| format!("/{}", pieces.concat()))
    }

    #[test]
    fn dot_segments_resolve_in_every_spelling() {
        for (raw, normalised) in [
            ("/public/../admin", "/admin"),
            ("/public/%2e%2E/admin", "/admin"),
            ("//a///b/./", "/a/b/"),
            ("/../..", "/"),
            ("/a/b/..", "/a/"),
        ] {
            assert_eq!(gateway(raw).normalised(), normalised);
            assert!(RequestPath::parse(raw, Delivery::AsSent).unwrap().is_ambiguous(), "{raw}");
        }
    }

    #[test]
    fn ordinary_encoded_paths_are_unchanged_and_unambiguous() {
        for raw in ["/", "/a%20b/caf%C3%A9", "/100%25.txt", "/.well-known/x", "/a+b:c@d/", "/%7Euser", "/why%3F"] {
            let path = gateway(raw);
            assert!(path.normalised() == raw && !path.is_ambiguous(), "{raw}");
        }
    }

    #[test]
    fn paths_that_apps_read_differently_keep_their_spelling_and_gain_readings() {
        for raw in [
            "/p/..%2fadmin",
            "/p/..;/admin",
            "/p/..%5Cadmin",
            "/p/%252e%252e/admin",
            "/admin.",
            "/admin%20",
            "/admin;x",
        ] {
            let path = gateway(raw);
            assert_eq!(path.normalised(), raw);
            assert!(path.is_ambiguous() && path.readings().any(|reading| reading == "/admin"), "{raw}");
        }
        assert!(gateway("/p/%c0%ae").is_ambiguous());
    }

    #[test]
    fn malformed_paths_are_refused() {
        let long = format!("/{};", "a".repeat(5000));
        for raw in ["", "*", "a", "/%zz", "/%2", "/%", "/a%00", "/a b", "/a#b", "/a\tb", &long] {
            assert!(RequestPath::parse(raw, Delivery::Normalised).is_err(), "{raw}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn normalising_twice_changes_nothing(raw in tricky_path()) {
            let once = gateway(&raw);
            let twice = gateway(once.normalised());
            prop_assert_eq!(twice.normalised(), once.normalised());
            prop_assert_eq!(once.readings().collect::<Vec<_>>(), twice.readings().collect::<Vec<_>>());
            prop_assert!(!once.decoded().contains("//") && once.decoded().split('/').all(|s| s != "." && s != ".."));
        }

        #[test]
        fn a_browser_url_parser_agrees_on_unambiguous_paths(raw in tricky_path()) {
            let path = gateway(&raw);
            if !path.is_ambiguous() {
                let url = url::Url::parse(&format!("http://app{}", path.normalised())).unwrap();
                prop_assert_eq!(url.path(), path.normalised());
            }
        }

        #[test]
        fn the_fast_path_agrees_with_the_full_one(raw in "/[a-c/.~+-]{0,10}") {
            if is_plain(&raw) {
                prop_assert_eq!(readings(&raw).unwrap(), vec![raw]);
            }
        }
    }
}
