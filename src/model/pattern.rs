//! Path patterns: `*` is one segment or part of one, `**` the rest, and `{project}` names the project.

use std::fmt;
use std::str::FromStr;

use super::name::canonical;
use super::path;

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
    open_ended: bool,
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
        if matches!(&*path::decode(text), "." | "..") {
            return Err("it cannot hold . or .. segments");
        }
        match text.split_once('*') {
            None => Ok(Self::Literal(path::decode(text))),
            Some((_, suffix)) if suffix.contains('*') => {
                Err("** goes last, on its own, and any other segment has at most one *")
            }
            Some((prefix, suffix)) => Ok(Self::Wildcard { prefix: path::decode(prefix), suffix: path::decode(suffix) }),
        }
    }

    fn accepts(&self, segment: &str, case: Case) -> bool {
        let actual = segment.as_bytes();
        match self {
            Self::Literal(text) if case == Case::Ignored && !text.is_ascii() => canonical(text) == canonical(segment),
            Self::Literal(text) => case.equal(text.as_bytes(), actual),
            Self::Project => true,
            Self::Wildcard { prefix, suffix } if case == Case::Ignored && !(prefix.is_ascii() && suffix.is_ascii()) => {
                let folded = Self::Wildcard { prefix: canonical(prefix), suffix: canonical(suffix) };
                self.accepts(segment, Case::Exact) || folded.accepts(&canonical(segment), Case::Exact)
            }
            Self::Wildcard { prefix, suffix } => actual.split_at_checked(prefix.len()).is_some_and(|(head, rest)| {
                let tail = rest.len().checked_sub(suffix.len()).and_then(|start| rest.get(start..));
                case.equal(head, prefix.as_bytes()) && tail.is_some_and(|tail| case.equal(tail, suffix.as_bytes()))
            }),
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
        let mut actual = reading.split('/').filter(|segment| !segment.is_empty());
        let mut project = None;
        for expected in &self.segments {
            let segment = actual.next().filter(|segment| expected.accepts(segment, case))?;
            if matches!(expected, Segment::Project) {
                project = Some(segment);
            }
        }
        (self.open_ended || actual.next().is_none()).then_some(Match { project })
    }

    pub fn is_open_ended(&self) -> bool {
        self.open_ended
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
        if text.len() > 512 || text.contains(['?', '#']) || text.chars().any(char::is_control) {
            return Err(refuse("it has at most 512 bytes, and no query, fragment or control character"));
        }
        let mut parts: Vec<&str> = text.split('/').filter(|part| !part.is_empty()).collect();
        let open_ended = parts.pop_if(|last| *last == "**").is_some();
        let segments: Vec<Segment> = parts.into_iter().map(Segment::parse).collect::<Result<_, _>>().map_err(refuse)?;
        if segments.iter().filter(|segment| **segment == Segment::Project).count() > 1 {
            return Err(refuse("{project} can stand only once"));
        }
        Ok(Self { text: text.to_owned(), segments, open_ended })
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
    fn patterns_that_cannot_mean_what_they_say_are_refused() {
        for bad in ["", "a", "/**/a", "/a**", "/{id}", "/{project}/{project}", "/a?b=1", "/a/../b", "/a\n"] {
            assert!(bad.parse::<Pattern>().is_err(), "{bad}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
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
