//! Request paths.
//!
//! A rule is only as good as its agreement with the app on what the path is. Dot segments and doubled
//! slashes are resolved once (RFC 3986 §5.2.4), and that same path is matched and forwarded. Apps still
//! differ on `%2F`, backslashes, `;` parameters, double encoding and trailing dots, so a path with any of
//! those has several *readings*. It must satisfy the rules under each, and it is never public.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

use super::error::{Code, Result};
use super::readings::{self, DEEPEST_MOUNT, decode, resolve};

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
    delivery: Delivery,
}

/// What follows the segments of `mount`, in a path that lies below it however they are spelled.
pub fn past<'t>(mount: &str, target: &'t str) -> &'t str {
    let mut slashes = target.bytes().enumerate().filter(|(_, byte)| *byte == b'/').map(|(at, _)| at);
    slashes.nth(mount.bytes().filter(|byte| *byte == b'/').count()).and_then(|at| target.get(at..)).unwrap_or("/")
}

/// The path of a URL or of a relative reference, without its query or fragment.
pub fn path_in(reference: &str) -> &str {
    let target = super::host::Origin::split_url(reference).map_or(reference, |(_, target)| target);
    target.split(['?', '#']).next().unwrap_or_default()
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
                delivery,
            });
        }
        check_syntax(raw)?;
        let normalised = resolve(raw, |segment| percent_decode_str(segment).decode_utf8_lossy());
        let decoded = decode(&normalised);
        let delivered = if delivery == Delivery::Normalised { &normalised } else { raw };
        let mut other_readings = readings::of(delivered)?;
        other_readings.retain(|reading| *reading != decoded);
        let ambiguous =
            !other_readings.is_empty() || decoded.chars().any(|c| c.is_control() || c == char::REPLACEMENT_CHARACTER);
        Ok(Self { normalised: normalised.into(), decoded: decoded.into(), other_readings, ambiguous, delivery })
    }

    /// The path of a URL or of an absolute path, as a `Destination` header gives it.
    pub fn of_reference(text: &'a str) -> Option<Self> {
        Self::parse(path_in(text), Delivery::AsSent).ok()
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

    pub fn delivery(&self) -> Delivery {
        self.delivery
    }

    pub fn is_ambiguous(&self) -> bool {
        self.ambiguous
    }

    /// Some servers end a path at a `;`, or at a `?` that another has decoded, and so never see its ending.
    pub fn could_be_cut(&self) -> bool {
        self.is_ambiguous() || self.decoded().contains(['?', '#'])
    }

    /// Whether taking `prefix` off could leave the app a path that no reading stands for. Proxies differ on
    /// whether they resolve a path before or after they cut it.
    pub fn could_leave(&self, prefix: &str) -> bool {
        let rests = || {
            let halves = self.readings().filter_map(|reading| reading.split_at_checked(prefix.len()));
            halves
                .filter(|(start, rest)| start.eq_ignore_ascii_case(prefix) && rest.starts_with('/'))
                .map(|half| half.1)
        };
        let climbs = |reading: &str| reading.split('/').any(|segment| segment == "..");
        let names_a_host = |rest: &str| rest.starts_with("//") && prefix.matches('/').count() > DEEPEST_MOUNT;
        self.ambiguous && rests().next().is_some() && (self.readings().any(climbs) || rests().any(names_a_host))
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
    fn liberties_count_in_any_order_and_below_any_mount() {
        for (raw, reading) in [
            ("//host/admin", "/admin"),
            ("/\\host/admin", "/admin"),
            ("/wiki//host/admin", "/wiki/admin"),
            ("/y/../admin//../x", "/admin/x"),
            ("/x/a%2fb/../..%2fadmin", "/admin"),
            ("/wiki/..%2fadmin", "/wiki/admin"),
            ("/a/b/c/d/..%2f..%2fadmin", "/a/b/c/d/admin"),
            ("/%25252e%25252e/admin", "/admin"),
        ] {
            let path = RequestPath::parse(raw, Delivery::AsSent).unwrap();
            assert!(path.readings().any(|found| found == reading), "{raw}");
        }
    }

    #[test]
    fn only_a_path_that_climbs_or_names_a_host_could_leave_its_prefix() {
        let leaves = |raw, prefix| RequestPath::parse(raw, Delivery::AsSent).unwrap().could_leave(prefix);
        for raw in ["/wiki/..%2fadmin", "/WIKI/..;/admin", "/wiki/../wiki/x", "/x/../wiki/%252e%252e/admin"] {
            assert!(leaves(raw, "/wiki"), "{raw}");
        }
        for raw in ["/wiki/a", "/wiki/a%2Fb", "/wiki/%2Fhome", "/wikis/..%2fa", "/photos/..%2fa"] {
            assert!(!leaves(raw, "/wiki"), "{raw}");
        }
        assert!(leaves("/a/b/c/d/e//host/x", "/a/b/c/d/e") && !leaves("/a/b/c/d//host/x", "/a/b/c/d"));
        assert!(!leaves("/a/b/c/d/e/x;y", "/a/b/c/d/e"));
    }

    #[test]
    fn a_long_path_passes_if_it_has_one_reading_and_a_last_control_character_gives_it_two() {
        assert!(!gateway(&format!("/{}", "%C3%A9".repeat(5000))).is_ambiguous());
        assert!(gateway("/admin%0a").readings().any(|reading| reading == "/admin"));
    }

    #[test]
    fn a_path_with_too_many_readings_is_refused() {
        let tangle = "/a;b/c%2fd/e./f%5cg/%2525252541";
        let [many, large] = [format!("{tangle}//../h/..%2fi"), format!("{tangle}/{}", "x".repeat(4000))];
        assert!(RequestPath::parse(tangle, Delivery::AsSent).is_ok());
        for raw in [many, large] {
            assert!(RequestPath::parse(&raw, Delivery::AsSent).unwrap_err().message().contains("too many ways"));
        }
    }

    #[test]
    fn malformed_paths_are_refused() {
        let long = format!("/{};", "a".repeat(5000));
        for raw in ["", "*", "a", "/%zz", "/%2", "/%", "/%2z", "/%z2", "/a%00", "/a b", "/a#b", "/a\tb", &long] {
            assert!(RequestPath::parse(raw, Delivery::Normalised).is_err(), "{raw}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn normalising_twice_changes_nothing(raw in tricky_path()) {
            let Ok(once) = RequestPath::parse(&raw, Delivery::Normalised) else { return Err(TestCaseError::reject("refused")) };
            let twice = gateway(once.normalised());
            prop_assert_eq!(twice.normalised(), once.normalised());
            prop_assert_eq!(once.readings().collect::<Vec<_>>(), twice.readings().collect::<Vec<_>>());
            prop_assert!(!once.decoded().contains("//") && once.decoded().split('/').all(|s| s != "." && s != ".."));
        }

        #[test]
        fn a_browser_url_parser_agrees_on_unambiguous_paths(raw in tricky_path()) {
            if let Some(path) = RequestPath::parse(&raw, Delivery::Normalised).ok().filter(|path| !path.is_ambiguous()) {
                let url = url::Url::parse(&format!("http://app{}", path.normalised())).unwrap();
                prop_assert_eq!(url.path(), path.normalised());
            }
        }

        #[test]
        fn the_fast_path_agrees_with_the_full_one(raw in "/[a-c/.~+-]{0,10}") {
            if is_plain(&raw) {
                prop_assert_eq!(readings::of(&raw).unwrap(), vec![raw]);
            }
        }
    }
}
