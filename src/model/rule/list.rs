//! Rules in their order, with an index that finds the first match without trying them all.
//!
//! The index is a tree of the rules' hosts and path segments. It only leaves out rules that cannot match: each of the
//! others is still judged in full, and the earliest one wins.

use std::cmp::Ordering;
use std::ops::Deref;

use super::Rule;
use crate::model::host::Host;
use crate::model::pattern::Segments;

#[derive(Clone, Debug, Default)]
pub struct RuleList {
    rules: Vec<Rule>,
    /// Its branches are hosts, and theirs are the segments of a path.
    root: Node,
}

#[derive(Clone, Debug, Default)]
struct Node {
    /// In the order of [`compare`].
    named: Vec<(Box<str>, Node)>,
    /// For a wildcard, and for whatever else has no one name.
    unnamed: Option<Box<Node>>,
    /// The positions of the rules whose paths end here, and of those that go on with `**`.
    ending: Vec<usize>,
    open_ended: Vec<usize>,
}

/// Any order will do in which a name equals its other ASCII cases. The length settles most comparisons.
fn compare(one: &str, other: &str) -> Ordering {
    fn letters(name: &str) -> impl Iterator<Item = u8> {
        name.bytes().map(|letter| letter.to_ascii_lowercase())
    }
    one.len().cmp(&other.len()).then_with(|| letters(one).cmp(letters(other)))
}

impl Node {
    fn add_branch(&mut self, name: Option<&str>) -> Option<&mut Self> {
        let Some(name) = name else { return Some(self.unnamed.get_or_insert_default()) };
        let place = self.place_of(name).unwrap_or_else(|place| {
            self.named.insert(place, (name.into(), Self::default()));
            place
        });
        self.named.get_mut(place).map(|(_, branch)| branch)
    }

    fn place_of(&self, name: &str) -> Result<usize, usize> {
        self.named.binary_search_by(|(own, _)| compare(own, name))
    }

    /// The name is worked out only if it could matter.
    fn branches<'n>(&self, name: impl FnOnce() -> &'n str) -> [Option<&Self>; 2] {
        let place = if self.named.is_empty() { None } else { self.place_of(name()).ok() };
        [place.and_then(|place| self.named.get(place)).map(|(_, branch)| branch), self.unnamed.as_deref()]
    }

    /// Calls `found` with each list of rules that might match. `depth` segments have led here.
    fn search(&self, path: &Segments<'_>, depth: usize, found: &mut impl FnMut(&[usize])) {
        found(&self.open_ended);
        if depth == path.len() {
            return found(&self.ending);
        }
        for branch in self.branches(|| path.name_at(depth)).into_iter().flatten() {
            branch.search(path, depth + 1, found);
        }
    }
}

impl RuleList {
    /// What `judge` makes of the first rule of which it makes anything. It must refuse every rule whose host or path
    /// does not match, since it is shown only some of those.
    pub fn first_match<'r, T>(
        &'r self,
        host: &Host<'_>,
        path: &Segments<'_>,
        judge: impl Fn(&'r Rule) -> Option<T>,
    ) -> Option<T> {
        let (mut earliest, mut verdict) = (self.rules.len(), None);
        let mut try_each = |positions: &[usize]| {
            let mut earlier = positions.iter().take_while(|position| **position < earliest);
            if let Some(better) =
                earlier.find_map(|position| Some((*position, Some(judge(self.rules.get(*position)?)?))))
            {
                (earliest, verdict) = better;
            }
        };
        for of_host in self.root.branches(|| host.name()).into_iter().flatten() {
            of_host.search(path, 0, &mut try_each);
        }
        verdict
    }
}

impl FromIterator<Rule> for RuleList {
    fn from_iter<I: IntoIterator<Item = Rule>>(rules: I) -> Self {
        let (rules, mut root) = (Vec::from_iter(rules), Node::default());
        for (position, rule) in rules.iter().enumerate() {
            let host = rule.host.as_ref().filter(|host| host.is_exact()).map(|host| host.name());
            if let Some(end) = [host].into_iter().chain(rule.path.names()).try_fold(&mut root, Node::add_branch) {
                if rule.path.is_open_ended() { &mut end.open_ended } else { &mut end.ending }.push(position);
            }
        }
        Self { rules, root }
    }
}

impl Deref for RuleList {
    type Target = [Rule];

    fn deref(&self) -> &[Rule] {
        &self.rules
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use proptest::prelude::*;

    use super::*;
    use crate::model::pattern::Case;
    use crate::model::rule::Need;

    fn rule(host: Option<&str>, path: &str) -> Rule {
        Rule { host: host.map(|host| host.parse().unwrap()), ..Rule::new(path.parse().unwrap(), Need::Public, path) }
    }

    #[test]
    fn a_request_meets_only_the_rules_on_its_way() {
        let by_path = (0..500).map(|number| rule(None, &format!("/api/*/{number}/**")));
        let by_host = (0..500).map(|number| rule(Some(&format!("app{number}.test")), "/**"));
        let (list, tried) = (by_path.chain(by_host).collect::<RuleList>(), Cell::new(0));
        let refuse = |_| {
            tried.set(tried.get() + 1);
            None::<()>
        };
        list.first_match(&Host::parse("app7.test").unwrap(), &Segments::of("/API/v1/7/x"), refuse);
        assert_eq!(tried.get(), 2);
    }

    proptest! {
        #![proptest_config(proptest::test_runner::Config { cases: 2000, ..crate::model::seeded() })]
        #[test]
        fn the_index_finds_what_the_plain_scan_does(
            listed in prop::collection::vec((
                prop::option::weighted(0.3, r"(\*\.)?(a\.)?t"),
                r"(/(k|K|kk|%20k|%20|é|É|ｋ|\*|k\*)){0,3}(/\{project\})?/(\*\*)?",
                prop::bool::weighted(0.8),
            ), 0..24),
            host in r"([ab]\.){0,2}t",
            path in "(/(k|K|kK| k| |é|É|e\u{301}|ｋ|\u{212a}|\u{a0}k|x)){0,4}/",
            is_exact: bool,
        ) {
            // `websocket` stands for every other reason to pass a rule over.
            let made = |(host, path, applies): &(Option<String>, String, bool)| Rule { websocket: Some(*applies), ..rule(host.as_deref(), path) };
            let list: RuleList = listed.iter().map(made).collect();
            let (host, path) = (Host::parse(&host).unwrap(), Segments::of(&path));
            let case = if is_exact { Case::Exact } else { Case::Ignored };
            let judge = |rule: &Rule| {
                let applies = rule.websocket == Some(true) && rule.host.as_ref().is_none_or(|own| own.matches(&host));
                (applies && rule.matches(&path, case).is_some()).then_some(std::ptr::from_ref(rule))
            };
            prop_assert_eq!(list.first_match(&host, &path, judge), list.iter().find_map(judge));
        }
    }
}
