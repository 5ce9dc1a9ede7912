//! Path patterns: `*` is one segment or part of one, `**` the rest, and `{project}` names the project.

use std::cell::OnceCell;
use std::fmt;
use std::str::FromStr;

use super::name::canonical;
use super::readings::decode;

const LONGEST_PATTERN: usize = 512;

#[derive(Clone, Debug, PartialEq, Eq)]
enum Segment {
    Literal(String),
    Wildcard { prefix: String, suffix: String },
    Project,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern {
    text: String,
    segments: Vec<Segment>,
    /// The same in their canonical spelling. Empty if they are all ASCII.
    folded: Vec<Segment>,
    open_ended: bool,
}

/// One reading of a path, split and folded once for all the patterns that it will meet.
pub struct Segments<'p>(Vec<Sent<'p>>);

struct Sent<'p> {
    text: &'p str,
    /// `None` for ASCII, which needs no folding.
    folded: Option<OnceCell<String>>,
}

impl<'p> Segments<'p> {
    pub fn of(reading: &'p str) -> Self {
        let sent = |text: &'p str| Sent { text, folded: (!text.is_ascii()).then(OnceCell::new) };
        let mut texts = reading.split('/').filter(|text| !text.is_empty());
        // No pattern has this many, so the middle of a longer path could change no match.
        let mut kept: Vec<_> = texts.by_ref().take(LONGEST_PATTERN).map(sent).collect();
        if kept.len() == LONGEST_PATTERN {
            kept.extend(texts.rev().take(LONGEST_PATTERN).collect::<Vec<_>>().into_iter().rev().map(sent));
        }
        Self(kept)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Equal, but for ASCII case, to the [name](Pattern::names) of any pattern's segment that can match there.
    pub fn name_at(&self, position: usize) -> &str {
        self.0.get(position).map_or("", |sent| sent.canonical().trim())
    }
}

impl Sent<'_> {
    fn canonical(&self) -> &str {
        self.folded.as_ref().map_or(self.text, |folded| folded.get_or_init(|| fold(self.text)))
    }
}

/// Folding can make text 18 times as long, so the middle of a segment, where no pattern reaches, is left out.
/// A character takes at most four bytes to spell another way.
fn fold(segment: &str) -> String {
    const REACH: usize = 4 * LONGEST_PATTERN;
    let (head, rest) = segment.split_at(segment.ceil_char_boundary(REACH));
    canonical(&[head, rest.split_at(rest.floor_char_boundary(rest.len().saturating_sub(REACH))).1].concat())
}

/// Many frameworks route without regard to letter case or to how accents are composed, so rules are tried both ways.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Case {
    Exact,
    Ignored,
}

impl Case {
    fn equal(self, a: &[u8], b: &[u8]) -> bool {
        if self == Self::Exact { a == b } else { a.eq_ignore_ascii_case(b) }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub struct Match<'p> {
    pub project: Option<&'p str>,
}

impl Segment {
    fn parse(text: &str) -> Result<Self, &'static str> {
        if text == "{project}" {
            return Ok(Self::Project);
        }
        if text.contains(['{', '}']) {
            return Err("the only placeholder is {project}, as a whole segment");
        }
        if matches!(&*decode(text), "." | "..") {
            return Err("it cannot hold . or .. segments");
        }
        match text.split_once('*') {
            None => Ok(Self::Literal(decode(text))),
            Some((_, suffix)) if suffix.contains('*') => {
                Err("** goes last, on its own, and any other segment has at most one *")
            }
            Some((prefix, suffix)) => Ok(Self::Wildcard { prefix: decode(prefix), suffix: decode(suffix) }),
        }
    }

    fn accepts(&self, segment: &str, case: Case) -> bool {
        let actual = segment.as_bytes();
        match self {
            Self::Literal(text) => case.equal(text.as_bytes(), actual),
            Self::Project => true,
            Self::Wildcard { prefix, suffix } => actual.split_at_checked(prefix.len()).is_some_and(|(head, rest)| {
                let tail = rest.len().checked_sub(suffix.len()).and_then(|start| rest.get(start..));
                case.equal(head, prefix.as_bytes()) && tail.is_some_and(|tail| case.equal(tail, suffix.as_bytes()))
            }),
        }
    }

    fn folded(&self) -> Self {
        match self {
            Self::Literal(text) => Self::Literal(canonical(text)),
            Self::Wildcard { prefix, suffix } => {
                Self::Wildcard { prefix: canonical(prefix), suffix: canonical(suffix) }
            }
            Self::Project => Self::Project,
        }
    }

    fn covers(&self, other: &Self) -> bool {
        match other {
            Self::Literal(text) => self.accepts(text, Case::Exact),
            _ => self == other || self.accepts("", Case::Exact),
        }
    }
}

impl Pattern {
    /// Matches one reading of a path. A trailing slash makes no difference.
    pub fn matches<'p>(&self, reading: &'p str, case: Case) -> Option<Match<'p>> {
        self.matches_segments(&Segments::of(reading), case)
    }

    pub fn matches_segments<'p>(&self, Segments(sent): &Segments<'p>, case: Case) -> Option<Match<'p>> {
        if sent.len() < self.segments.len() || (sent.len() > self.segments.len() && !self.open_ended) {
            return None;
        }
        self.matches_start(sent, case)
    }

    /// Whether the path's last segments match.
    pub fn matches_end(&self, Segments(sent): &Segments<'_>, case: Case) -> bool {
        let end = sent.len().checked_sub(self.segments.len()).and_then(|start| sent.get(start..));
        end.is_some_and(|end| self.matches_start(end, case).is_some())
    }

    fn matches_start<'p>(&self, sent: &[Sent<'p>], case: Case) -> Option<Match<'p>> {
        let mut project = None;
        for (position, (expected, sent)) in self.segments.iter().zip(sent).enumerate() {
            let accepts_folded = || match (self.folded.get(position), &sent.folded) {
                (None, None) => false,
                (own, _) => own.unwrap_or(expected).accepts(sent.canonical(), case),
            };
            if !(expected.accepts(sent.text, case) || (case == Case::Ignored && accepts_folded())) {
                return None;
            }
            if matches!(expected, Segment::Project) {
                project = Some(sent.text);
            }
        }
        Some(Match { project })
    }

    pub fn is_open_ended(&self) -> bool {
        self.open_ended
    }

    pub fn has_project(&self) -> bool {
        self.segments.contains(&Segment::Project)
    }

    /// The number of segments, without a last `**`.
    pub fn depth(&self) -> usize {
        self.segments.len()
    }

    /// What an index can know each segment by. Only fixed ASCII text has a name.
    pub fn names(&self) -> impl Iterator<Item = Option<&str>> {
        self.segments.iter().map(|segment| match segment {
            Segment::Literal(text) if text.is_ascii() => Some(text.trim()),
            _ => None,
        })
    }

    /// The path at or below which all its matches lie. It is empty for the root.
    pub fn fixed_start(&self) -> String {
        let literal = |segment: &Segment| match segment {
            Segment::Literal(text) => Some(format!("/{text}")),
            _ => None,
        };
        self.segments.iter().map_while(literal).collect()
    }

    /// The same pattern below `prefix`, whose segments are plain ASCII.
    pub fn under(&self, prefix: &str) -> Self {
        let start = || prefix.split('/').skip(1).map(|text| Segment::Literal(text.to_owned()));
        let below = |own: &[Segment]| start().chain(own.iter().cloned()).collect();
        Self {
            text: format!("{prefix}{}", self.text),
            segments: below(&self.segments),
            folded: if self.folded.is_empty() { Vec::new() } else { below(&self.folded) },
            open_ended: self.open_ended,
        }
    }

    /// Whether it matches any path at or below `prefix`.
    pub fn reaches_into(&self, prefix: &str) -> bool {
        let start = || prefix.split('/').skip(1);
        (self.open_ended || self.segments.len() >= start().count())
            && self.segments.iter().zip(start()).all(|(own, text)| own.accepts(text, Case::Exact))
    }

    /// Whether every path that this matches has last segments that `ending` matches.
    pub fn always_ends_in(&self, ending: &Self) -> bool {
        let mut pairs = ending.segments.iter().rev().zip(self.segments.iter().rev());
        !self.open_ended && self.depth() >= ending.depth() && pairs.all(|(ending, own)| ending.covers(own))
    }

    /// Whether this matches every path that `other` does.
    pub fn covers(&self, other: &Self) -> bool {
        let (mine, theirs) = (self.segments.len(), other.segments.len());
        let long_enough = if self.open_ended { mine <= theirs } else { mine == theirs && !other.open_ended };
        long_enough && self.segments.iter().zip(&other.segments).all(|(mine, theirs)| mine.covers(theirs))
    }

    /// Whether this matches every path that `other` does, and more.
    pub fn is_wider_than(&self, other: &Self) -> bool {
        self.covers(other) && (self.segments != other.segments || self.open_ended != other.open_ended)
    }
}

impl FromStr for Pattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let refuse = |why: &str| format!("{text:?} is not a path pattern: {why}");
        if !text.starts_with('/') {
            return Err(refuse("it must start with a slash"));
        }
        if text.len() > LONGEST_PATTERN || text.contains(['?', '#']) || text.chars().any(char::is_control) {
            return Err(refuse("it has at most 512 bytes, and no query, fragment or control character"));
        }
        let mut parts: Vec<&str> = text.split('/').filter(|part| !part.is_empty()).collect();
        let open_ended = parts.pop_if(|last| *last == "**").is_some();
        let segments: Vec<Segment> = parts.into_iter().map(Segment::parse).collect::<Result<_, _>>().map_err(refuse)?;
        if segments.iter().filter(|segment| **segment == Segment::Project).count() > 1 {
            return Err(refuse("{project} can stand only once"));
        }
        let folded = if decode(text).is_ascii() { Vec::new() } else { segments.iter().map(Segment::folded).collect() };
        Ok(Self { text: text.to_owned(), segments, folded, open_ended })
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn matches(pattern: &str, path: &str) -> bool {
        pattern.parse::<Pattern>().unwrap().matches(path, Case::Exact).is_some()
    }

    #[test]
    fn wildcards_stop_at_segment_borders() {
        assert!(matches("/a/*", "/a/b") && !matches("/a/*", "/a") && !matches("/a/*", "/a/b/c"));
        assert!(matches("/a/**", "/a") && matches("/a/**", "/a/b/c") && !matches("/a/**", "/ab"));
        assert!(matches("/*.css", "/x.css") && !matches("/*.css", "/x/y.css") && !matches("/ab*ba", "/aba"));
        assert!(matches("/a%20b", "/a b/") && matches("/", "/") && !matches("/", "/a"));
    }

    #[test]
    fn the_project_segment_is_captured() {
        let pattern: Pattern = "/p/{project}/**".parse().unwrap();
        assert_eq!(pattern.matches("/P/Alpha/x", Case::Ignored), Some(Match { project: Some("Alpha") }));
        assert_eq!(pattern.matches("/P/Alpha/x", Case::Exact), None);
    }

    #[test]
    fn other_spellings_of_a_letter_match_only_where_case_is_ignored() {
        let long = format!("/É{}Ü", "\u{fdfa}".repeat(7000));
        for (pattern, path) in
            [("/keys", "/\u{212a}eys"), ("/admin", "/ａdmin"), ("/ａdmin", "/admin"), ("/é*ü", &long)]
        {
            assert!(pattern.parse::<Pattern>().unwrap().matches(path, Case::Ignored).is_some(), "{pattern}");
            assert!(!matches(pattern, path), "{pattern}");
        }
        assert!(fold(&long).len() < 50_000);
    }

    #[test]
    fn the_longest_pattern_is_met_in_the_longest_spelling() {
        let pattern: Pattern = format!("/{}", "a".repeat(LONGEST_PATTERN - 1)).parse().unwrap();
        assert!(pattern.matches(&format!("/{}", "\u{1d41a}".repeat(LONGEST_PATTERN - 1)), Case::Ignored).is_some());
        assert!([1, 2].iter().all(|more| format!("{pattern}{}", "a".repeat(*more)).parse::<Pattern>().is_err()));
    }

    #[test]
    fn a_pattern_is_wider_only_if_it_matches_more() {
        let is_wider =
            |wide: &str, narrow: &str| wide.parse::<Pattern>().unwrap().is_wider_than(&narrow.parse().unwrap());
        for (wide, narrow) in [("/a*", "/ab"), ("/*", "/a*"), ("/a/**", "/a"), ("/a*/**", "/a*/b")] {
            assert!(is_wider(wide, narrow) && !is_wider(narrow, wide) && !is_wider(wide, wide), "{wide}");
        }
    }

    #[test]
    fn patterns_that_cannot_mean_what_they_say_are_refused() {
        for bad in ["", "a", "/**/a", "/a**", "/{id}", "/{project}/{project}", "/a?b=1", "/a/../b", "/a\n"] {
            assert!(bad.parse::<Pattern>().is_err(), "{bad}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn a_mounted_pattern_matches_below_its_prefix_what_it_matched_at_the_root(
            pattern in r"(/(a|é|\*)){0,2}/(\*\*)?", prefix in "(/[aB]){0,2}", path in "(/(a|É|b)){0,3}/", is_exact: bool,
        ) {
            let (pattern, case) = (pattern.parse::<Pattern>().unwrap(), if is_exact { Case::Exact } else { Case::Ignored });
            let whole = format!("{prefix}{path}");
            prop_assert_eq!(pattern.under(&prefix).matches(&whole, case), pattern.matches(&path, case));
            prop_assert!(pattern.matches(&whole, Case::Exact).is_none() || pattern.reaches_into(&prefix));
        }

        #[test]
        fn an_ending_is_found_however_deep_the_path_is(depth in 0usize..1200, last in "[ab]") {
            let (ending, path) = ("/x/a".parse::<Pattern>().unwrap(), format!("{}/x/{last}", "/x/a".repeat(depth)));
            prop_assert_eq!(ending.matches_end(&Segments::of(&path), Case::Exact), last == "a");
        }

        #[test]
        fn a_wider_pattern_matches_all_that_the_narrower_does(
            wide in r"(/(a|\*|a\*)){0,2}/(\*\*)?", narrow in r"(/(a|b|\*|a\*)){0,3}/(\*\*)?", path in "(/(a|b|ab)){1,3}",
        ) {
            if wide.parse::<Pattern>().unwrap().is_wider_than(&narrow.parse().unwrap()) && matches(&narrow, &path) {
                prop_assert!(matches(&wide, &path));
            }
        }
    }
}
