//! Access rules: what a request must show to reach a path. The first match wins.

use std::fmt;

use http::Method;

use super::host::{Host, HostPattern};
use super::path::RequestPath;
use super::pattern::{Case, Pattern, Segments};
use super::role::{Role, Roles};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    Public,
    Role(Role),
    /// `viewer` to read, `operator` to write. This also holds where no rule matches.
    ByMethod,
    /// Whatever its role or its project.
    AnyCredential,
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub path: Pattern,
    /// Empty means every method.
    pub methods: Vec<Method>,
    pub host: Option<HostPattern>,
    /// Limits the rule to WebSocket handshakes, or to everything else.
    pub websocket: Option<bool>,
    pub need: Need,
    /// Where the rule came from, for logs and `explain`.
    pub source: String,
}

/// A `[[rule]]` table as written.
#[derive(Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RuleText {
    pub path: String,
    pub methods: Option<Vec<String>>,
    pub host: Option<String>,
    pub role: Option<String>,
    #[serde(default)]
    pub public: bool,
}

const KNOWN_METHODS: &str = "GET HEAD POST PUT PATCH DELETE OPTIONS TRACE QUERY PROPFIND PROPPATCH MKCOL COPY MOVE LOCK UNLOCK \
                             REPORT SEARCH MKCALENDAR PURGE";

/// One of the methods that a rule can list, in any letter case.
pub fn known_method(name: &str) -> Option<Method> {
    KNOWN_METHODS.split_whitespace().find(|known| known.eq_ignore_ascii_case(name))?.parse().ok()
}

impl Rule {
    pub fn new(path: Pattern, need: Need, source: impl Into<String>) -> Self {
        Self { path, methods: Vec::new(), host: None, websocket: None, need, source: source.into() }
    }

    pub fn parse(text: &RuleText, source: String) -> Result<Self, String> {
        let need = match (&text.role, text.public) {
            (Some(role), false) => Need::Role(role.parse()?),
            (None, true) => Need::Public,
            _ => return Err("give either role = \"…\" or public = true".into()),
        };
        if text.methods.as_ref().is_some_and(Vec::is_empty) {
            return Err("methods is empty; leave it out to mean every method".into());
        }
        // A misspelt method would make a rule that silently guards nothing.
        let method = |name: &String| known_method(name).ok_or_else(|| format!("{name:?} is not a known HTTP method"));
        Ok(Self {
            methods: text.methods.iter().flatten().map(method).collect::<Result<_, _>>()?,
            host: text.host.as_deref().map(str::parse).transpose()?,
            ..Self::new(text.path.parse()?, need, source)
        })
    }

    /// A handshake is a GET, but a rule that opens a whole tree to reading does not mean channels that can write.
    fn is_only_about_reading(&self) -> bool {
        self.path.is_open_ended() && !self.methods.is_empty() && self.methods.iter().all(only_reads)
    }

    /// Whether this matches every request that `other` does.
    #[cfg(feature = "cli")]
    fn covers(&self, other: &Self) -> bool {
        let has_its_methods =
            !other.methods.is_empty() && other.methods.iter().all(|method| self.methods.contains(method));
        self.path.covers(&other.path)
            && (self.methods.is_empty() || has_its_methods)
            && (self.host.is_none() || self.host == other.host)
    }

    fn applies_to(&self, host: &Host<'_>, Action { method, websocket }: Action<'_>) -> bool {
        let listed = |own: &Method| {
            own.as_str().eq_ignore_ascii_case(method.as_str()) || (own == Method::GET && method == Method::HEAD)
        };
        (self.methods.is_empty() || self.methods.iter().any(listed))
            && self.host.as_ref().is_none_or(|pattern| pattern.matches(host))
            && self.websocket.is_none_or(|only| only == websocket)
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (", self.source)?;
        self.methods.iter().try_for_each(|method| write!(f, "{method} "))?;
        self.host.iter().try_for_each(|host| write!(f, "{host}"))?;
        write!(f, "{})", self.path)
    }
}

/// The parts of a request that rules look at. The query is not among them.
pub struct Target<'a> {
    pub method: &'a Method,
    /// From `X-HTTP-Method-Override` and its like. The app may or may not honour them.
    pub overrides: &'a [Method],
    pub host: &'a Host<'a>,
    pub path: &'a RequestPath<'a>,
    /// Whether an app could take it for a WebSocket handshake.
    pub websocket: bool,
}

/// One thing that an app might take a request to be asking for.
#[derive(Clone, Copy)]
struct Action<'a> {
    method: &'a Method,
    websocket: bool,
}

impl<'a> Target<'a> {
    /// The standard one first. Some apps open a WebSocket whatever the method, and others ignore the handshake.
    fn actions(&self) -> impl Iterator<Item = Action<'a>> {
        let as_websocket = self.websocket.then_some([self.method, &Method::GET]).into_iter().flatten();
        let as_request = std::iter::once(self.method).chain(self.overrides);
        let action = |websocket| move |method| Action { method, websocket };
        as_websocket.map(action(true)).chain(as_request.map(action(false)))
    }
}

/// What one reading of a request must show.
#[derive(Clone, Copy, Debug)]
pub struct Demand<'a> {
    /// `None` where the path is public.
    pub role: Option<Role>,
    pub project: Option<&'a str>,
    /// `None` where no rule matched.
    pub rule: Option<&'a Rule>,
}

impl Demand<'_> {
    pub fn admits_key_of(&self, project: &str) -> bool {
        self.project == Some(project) || self.takes_any_credential()
    }

    fn takes_any_credential(&self) -> bool {
        self.rule.is_some_and(|rule| rule.need == Need::AnyCredential)
    }

    fn asks_the_same_as(&self, other: &Self) -> bool {
        (self.role, self.project, self.takes_any_credential())
            == (other.role, other.project, other.takes_any_credential())
    }
}

/// The demands of every reading. A request passes only if it meets them all.
pub struct Demands<'a> {
    standard: Demand<'a>,
    others: Vec<Demand<'a>>,
}

impl<'a> Demands<'a> {
    pub fn iter(&self) -> impl Iterator<Item = &Demand<'a>> {
        std::iter::once(&self.standard).chain(&self.others)
    }

    pub fn is_public(&self) -> bool {
        self.iter().all(|demand| demand.role.is_none())
    }

    /// The role that the app is told: one that `roles` hold wherever the request turns out to lead.
    pub fn lowest_of(&self, roles: &Roles) -> Role {
        self.iter().map(|demand| roles.within(demand.project)).min().unwrap_or(Role::None)
    }
}

pub fn only_reads(method: &Method) -> bool {
    matches!(*method, Method::GET | Method::HEAD | Method::OPTIONS)
}

/// Rules that are valid, but probably do not do what their author meant.
#[cfg(feature = "cli")]
pub fn doubts(rules: &[Rule]) -> Vec<String> {
    let doubt = |(index, rule): (usize, &Rule)| match rules.iter().take(index).find(|earlier| earlier.covers(rule)) {
        Some(earlier) => Some(format!("{rule} never applies, because {earlier} comes first; move it up")),
        None => (rule.path.to_string().contains("/:"))
            .then(|| format!("{rule} takes the colon literally; * stands for any segment")),
    };
    rules.iter().enumerate().filter_map(doubt).collect()
}

#[derive(Clone, Debug, Default)]
pub struct Rules {
    configured: Vec<Rule>,
    dialect: Vec<Rule>,
}

impl Rules {
    /// A `public` path goes just before the first rule that is wider than it, so it makes an exception
    /// to a broad rule and leaves a narrower one in force. Past a rule that lists GET, it opens only reading.
    pub fn new(configured: &[Rule], public: &[Pattern], dialect: &[Rule]) -> Self {
        let mut rules = configured.to_vec();
        for path in public {
            let open = Rule::new(path.clone(), Need::Public, "--public");
            let wider = |rule: &Rule| rule.path.is_wider_than(path);
            let position = rules
                .iter()
                .position(|rule| wider(rule) && rule.methods.is_empty() && rule.host.is_none())
                .unwrap_or(rules.len());
            let later = rules.split_off(position);
            // An exception takes only requests that its rule would have taken, so it passes no other rule.
            let exception = |rule: &Rule| {
                let same_host = Rule { host: rule.host.clone(), ..open.clone() };
                match rule.methods.as_slice() {
                    _ if !wider(rule) || rule.need == Need::Public => None,
                    [] => Some(same_host),
                    listed => listed.contains(&Method::GET).then(|| Rule {
                        methods: vec![Method::GET],
                        websocket: Some(false),
                        ..same_host
                    }),
                }
            };
            rules = rules.into_iter().flat_map(|rule| exception(&rule).into_iter().chain([rule])).collect();
            rules.extend([open].into_iter().chain(later));
        }
        Self { configured: rules, dialect: dialect.to_vec() }
    }

    pub fn demands<'a>(&'a self, target: &Target<'a>) -> Demands<'a> {
        let action = Action { method: target.method, websocket: target.websocket };
        // With no rule to match, the path does not matter.
        let has_rules = !self.configured.is_empty() || !self.dialect.is_empty();
        let split = |reading| Segments::of(if has_rules { reading } else { "" });
        let decoded = split(target.path.decoded());
        let standard = self.first_match(target, action, &decoded, Case::Exact);
        let mut demands = Demands { standard, others: Vec::new() };
        let mut add = |path: &Segments<'a>, already_judged: usize| {
            let ways = target.actions().flat_map(|action| [(action, Case::Exact), (action, Case::Ignored)]);
            for (action, case) in ways.skip(already_judged) {
                let demand = self.first_match(target, action, path, case);
                if !demands.iter().any(|seen| seen.asks_the_same_as(&demand)) {
                    demands.others.push(demand);
                }
            }
        };
        add(&decoded, 1);
        target.path.readings().skip(1).for_each(|reading| add(&split(reading), 0));
        demands
    }

    fn first_match<'a>(
        &'a self,
        target: &Target<'_>,
        action: Action<'_>,
        path: &Segments<'a>,
        case: Case,
    ) -> Demand<'a> {
        let by_method = if only_reads(action.method) && !action.websocket { Role::Viewer } else { Role::Operator };
        let matched = |rule: &'a Rule| {
            let role = match rule.need {
                Need::Public if target.path.is_ambiguous() => return None,
                Need::Public => None,
                Need::Role(role) => Some(role),
                Need::ByMethod => Some(by_method),
                Need::AnyCredential => Some(Role::None),
            };
            Some(Demand { role, project: rule.path.matches_segments(path, case)?.project, rule: Some(rule) })
        };
        let first =
            |rules: &'a [Rule]| rules.iter().filter(|rule| rule.applies_to(target.host, action)).find_map(matched);
        let dialects = first(&self.dialect);
        let otherwise = dialects.unwrap_or(Demand { role: Some(by_method), project: None, rule: None });
        let Some(mut configured) = first(&self.configured) else { return otherwise };
        if action.websocket && configured.rule.is_some_and(Rule::is_only_about_reading) {
            configured.role = configured.role.max(otherwise.role);
        }
        dialects.map_or(configured, |dialects| beside_dialect(configured, dialects))
    }
}

/// A broad rule, such as one that closes every page, must not lift the guard on the product's admin routes
/// or forget its projects. A rule that lies within the dialect's replaces it.
fn beside_dialect<'a>(configured: Demand<'a>, dialects: Demand<'a>) -> Demand<'a> {
    let replaces = configured.rule.zip(dialects.rule).is_some_and(|(own, theirs)| theirs.path.covers(&own.path));
    if replaces || configured.role.is_none() {
        return configured;
    }
    let stricter = if dialects.role > configured.role { dialects } else { configured };
    Demand { project: configured.project.or(dialects.project), ..stricter }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::path::{Delivery, tests::tricky_path};
    use proptest::prelude::*;

    fn rule(path: &str, need: Need) -> Rule {
        Rule::new(path.parse().unwrap(), need, "test")
    }

    /// The highest role demanded, or `None` if public.
    fn needed(rules: &Rules, method: Method, raw: &str, delivery: Delivery) -> Option<Role> {
        let (host, path) = (Host::parse("app.test").unwrap(), RequestPath::parse(raw, delivery).unwrap());
        let target = Target { method: &method, overrides: &[], host: &host, path: &path, websocket: false };
        rules.demands(&target).iter().map(|demand| demand.role).max().unwrap()
    }

    fn get(rules: &Rules, raw: &str) -> Option<Role> {
        needed(rules, Method::GET, raw, Delivery::Normalised)
    }

    fn site() -> Rules {
        Rules::new(&[rule("/admin/**", Need::Role(Role::Admin))], &["/public/**".parse().unwrap()], &[])
    }

    #[test]
    fn with_no_match_viewers_read_and_operators_write() {
        assert_eq!(get(&site(), "/x"), Some(Role::Viewer));
        assert_eq!(needed(&site(), Method::POST, "/x", Delivery::Normalised), Some(Role::Operator));
    }

    #[test]
    fn letter_case_neither_dodges_a_rule_nor_opens_a_path() {
        assert_eq!(get(&site(), "/ADMIN/x"), Some(Role::Admin));
        assert_eq!(get(&site(), "/PUBLIC/x"), Some(Role::Viewer));
        assert_eq!(get(&site(), "/public/Logo.PNG"), None);
    }

    #[test]
    fn a_public_path_beats_wider_rules_but_not_narrower_ones() {
        let configured = [rule("/static/secret", Need::Role(Role::Owner)), rule("/**", Need::Role(Role::Admin))];
        let rules = Rules::new(&configured, &["/static/**".parse().unwrap()], &[]);
        assert_eq!(
            [get(&rules, "/static/a"), get(&rules, "/static/secret"), get(&rules, "/a")],
            [None, Some(Role::Owner), Some(Role::Admin)]
        );
    }

    #[test]
    fn a_public_path_can_be_read_past_a_rule_that_lists_methods() {
        let listing = |method, role| Rule { methods: vec![method], ..rule("/**", Need::Role(role)) };
        let configured = [listing(Method::GET, Role::Viewer), listing(Method::DELETE, Role::Admin)];
        let rules = Rules::new(&configured, &["/health".parse().unwrap()], &[]);
        assert_eq!(get(&rules, "/health"), None);
        assert_eq!(needed(&rules, Method::DELETE, "/health", Delivery::Normalised), Some(Role::Admin));
    }

    #[test]
    fn a_rule_that_only_overlaps_a_dialects_does_not_lift_it() {
        let dialect = [rule("/api/admin/**", Need::Role(Role::Admin))];
        let viewer =
            |path| get(&Rules::new(&[rule(path, Need::Role(Role::Viewer))], &[], &dialect), "/api/admin/stats");
        assert_eq!(["/**", "/api/*/stats"].map(viewer), [Some(Role::Admin); 2]);
        assert_eq!(["/api/admin/**", "/api/admin/stats"].map(viewer), [Some(Role::Viewer); 2]);
    }

    #[test]
    fn neither_the_case_nor_the_composition_of_other_scripts_dodges_a_rule() {
        let rules = Rules::new(
            &["/cafe\u{301}/**", "/админ", "/é*ü"].map(|path| rule(path, Need::Role(Role::Admin))),
            &[],
            &[],
        );
        for raw in ["/caf%C3%A9/x", "/cafe%CC%81/x", "/CAF%C3%89", "/e%CC%81-%C3%9C", "/%D0%90%D0%B4%D0%BC%D0%B8%D0%BD"]
        {
            assert_eq!(get(&rules, raw), Some(Role::Admin), "{raw}");
        }
    }

    #[cfg(feature = "cli")]
    #[test]
    fn a_hidden_rule_and_a_colon_are_doubted() {
        let [all, admin, by_id] = ["/**", "/admin/**", "/users/:id"].map(|path| rule(path, Need::Role(Role::Admin)));
        let deleting = Rule { methods: vec![Method::DELETE], ..all.clone() };
        assert!(doubts(&[all.clone(), admin.clone()])[0].contains("never applies"));
        assert!(doubts(&[by_id])[0].contains("colon"));
        assert!(doubts(&[deleting, admin, all]).is_empty());
    }

    #[cfg(feature = "cli")]
    #[test]
    fn a_rule_for_one_host_hides_only_that_hosts_rules() {
        let on = |host: &str| Rule { host: host.parse().ok(), ..rule("/**", Need::Public) };
        assert_eq!([on("a.test"), on("b.test")].map(|later| doubts(&[on("a.test"), later]).len()), [1, 0]);
    }

    #[test]
    fn only_a_tree_that_is_opened_for_reading_leaves_websockets_their_role() {
        let (host, path) = (Host::parse("app.test").unwrap(), RequestPath::parse("/ws", Delivery::AsSent).unwrap());
        let target = Target { method: &Method::GET, overrides: &[], host: &host, path: &path, websocket: true };
        for (pattern, methods, role) in [
            ("/**", vec![Method::GET], Role::Operator),
            ("/ws", vec![Method::GET], Role::Viewer),
            ("/**", vec![], Role::Viewer),
            ("/**", vec![Method::GET, Method::POST], Role::Viewer),
        ] {
            let rules = Rules::new(&[Rule { methods, ..rule(pattern, Need::Role(Role::Viewer)) }], &[], &[]);
            assert_eq!(rules.demands(&target).iter().map(|demand| demand.role).max(), Some(Some(role)), "{pattern}");
        }
    }

    /// An app that takes every liberty at once, written without the code under test.
    fn lax_app_segments(raw: &str) -> Vec<String> {
        let unescape = |text: &str| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
        let mut kept = vec![];
        for segment in unescape(&unescape(raw)).to_lowercase().split(['/', '\\']) {
            match segment.split(';').next().unwrap() {
                "" | "." => {}
                ".." => drop(kept.pop()),
                name => kept.push(name.to_owned()),
            }
        }
        kept
    }

    proptest! {
        #![proptest_config(proptest::test_runner::Config { cases: 4000, ..crate::model::seeded() })]
        #[test]
        fn no_spelling_gets_a_lax_app_past_the_rules(start in "(/public|/admin)?", rest in tricky_path(), as_sent in any::<bool>()) {
            let raw = format!("{start}{rest}");
            let delivery = if as_sent { Delivery::AsSent } else { Delivery::Normalised };
            let Ok(path) = RequestPath::parse(&raw, delivery) else { return Err(TestCaseError::reject("refused")) };
            let seen = lax_app_segments(if as_sent { &raw } else { path.normalised() });
            let role = needed(&site(), Method::GET, &raw, delivery);
            match seen.first().map(String::as_str) {
                Some("admin") => prop_assert_eq!(role, Some(Role::Admin)),
                Some("public") => {}
                _ => prop_assert!(role.is_some()),
            }
        }

        #[test]
        fn a_public_path_never_opens_what_a_narrower_rule_would_decide(
            listed in prop::collection::vec((r"/\*\*|/a/b/\*\*", 0usize..4, any::<bool>()), 1..5),
            method in 0usize..3,
        ) {
            let methods = [Method::GET, Method::HEAD, Method::DELETE];
            let configured: Vec<Rule> = listed.iter().map(|(path, method, elsewhere)| Rule {
                methods: methods.get(*method).cloned().into_iter().collect(),
                host: elsewhere.then(|| "other.test".parse().unwrap()),
                ..rule(path, Need::Role(if path == "/**" { Role::Viewer } else { Role::Owner }))
            }).collect();
            let role = |public: &[Pattern]| {
                needed(&Rules::new(&configured, public, &[]), methods[method].clone(), "/a/b/c", Delivery::Normalised)
            };
            if role(&[]) == Some(Role::Owner) {
                prop_assert_eq!(role(&["/a/**".parse().unwrap()]), Some(Role::Owner));
            }
        }

        #[test]
        fn the_first_matching_rule_wins(paths in prop::collection::vec(r"(/[ab*]){1,2}(/\*\*)?", 1..5), raw in "(/[ab]){1,3}") {
            let rules: Vec<Rule> = paths.iter().zip(Role::ALL).map(|(path, role)| rule(path, Need::Role(role))).collect();
            let first = rules.iter().position(|rule| rule.path.matches(&raw, Case::Exact).is_some());
            prop_assert_eq!(get(&Rules::new(&rules, &[], &[]), &raw), Some(first.map_or(Role::Viewer, |index| Role::ALL[index])));
        }
    }
}
