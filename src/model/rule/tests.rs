//! The rules as a whole: their order, and their hold under every reading.

use super::*;
use crate::model::path::RequestPath;
use crate::model::path::{Delivery, tests::tricky_path};
use proptest::prelude::*;

const CLIENT: IpAddr = IpAddr::V4(std::net::Ipv4Addr::LOCALHOST);

fn rule(path: &str, need: Need) -> Rule {
    Rule::new(path.parse().unwrap(), need, "test")
}

/// The highest role demanded, or `None` if public.
fn needed(rules: &Rules, method: Method, raw: &str, delivery: Delivery) -> Option<Role> {
    let (host, path) = (Host::parse("app.test").unwrap(), RequestPath::parse(raw, delivery).unwrap());
    let target = Target { method: &method, overrides: &[], host: &host, path: &path, websocket: false, client: CLIENT };
    rules.demands(&target).iter().map(|demand| demand.role).max().unwrap()
}

fn get(rules: &Rules, raw: &str) -> Option<Role> {
    needed(rules, Method::GET, raw, Delivery::Normalised)
}

fn rules_of(configured: &[Rule], public: &[Pattern], dialect: &[Rule]) -> Rules {
    Rules {
        top_level: with_public_paths(configured, public),
        built_in: dialect.iter().cloned().collect(),
        ..Rules::default()
    }
}

fn site() -> Rules {
    rules_of(&[rule("/admin/**", Need::Role(Role::Admin))], &["/public/**".parse().unwrap()], &[])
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
    let rules = rules_of(&configured, &["/static/**".parse().unwrap()], &[]);
    assert_eq!(
        [get(&rules, "/static/a"), get(&rules, "/static/secret"), get(&rules, "/a")],
        [None, Some(Role::Owner), Some(Role::Admin)]
    );
}

#[test]
fn a_public_path_can_be_read_past_a_rule_that_lists_methods() {
    let listing = |method, role| Rule { methods: vec![method], ..rule("/**", Need::Role(role)) };
    let configured = [listing(Method::GET, Role::Viewer), listing(Method::DELETE, Role::Admin)];
    let rules = rules_of(&configured, &["/health".parse().unwrap()], &[]);
    assert_eq!(get(&rules, "/health"), None);
    assert_eq!(needed(&rules, Method::DELETE, "/health", Delivery::Normalised), Some(Role::Admin));
}

#[test]
fn a_rule_that_only_overlaps_a_dialects_does_not_lift_it() {
    let dialect = [rule("/api/admin/**", Need::Role(Role::Admin))];
    let viewer = |path| get(&rules_of(&[rule(path, Need::Role(Role::Viewer))], &[], &dialect), "/api/admin/stats");
    assert_eq!(["/**", "/api/*/stats"].map(viewer), [Some(Role::Admin); 2]);
    assert_eq!(["/api/admin/**", "/api/admin/stats"].map(viewer), [Some(Role::Viewer); 2]);
}

#[test]
fn neither_the_case_nor_the_composition_of_other_scripts_dodges_a_rule() {
    let rules =
        rules_of(&["/cafe\u{301}/**", "/админ", "/é*ü"].map(|path| rule(path, Need::Role(Role::Admin))), &[], &[]);
    for raw in ["/caf%C3%A9/x", "/cafe%CC%81/x", "/CAF%C3%89", "/e%CC%81-%C3%9C", "/%D0%90%D0%B4%D0%BC%D0%B8%D0%BD"] {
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
    let target =
        Target { method: &Method::GET, overrides: &[], host: &host, path: &path, websocket: true, client: CLIENT };
    for (pattern, methods, role) in [
        ("/**", vec![Method::GET], Role::Operator),
        ("/ws", vec![Method::GET], Role::Viewer),
        ("/**", vec![], Role::Viewer),
        ("/**", vec![Method::GET, Method::POST], Role::Viewer),
    ] {
        let rules = rules_of(&[Rule { methods, ..rule(pattern, Need::Role(Role::Viewer)) }], &[], &[]);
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
            needed(&rules_of(&configured, public, &[]), methods[method].clone(), "/a/b/c", Delivery::Normalised)
        };
        if role(&[]) == Some(Role::Owner) {
            prop_assert_eq!(role(&["/a/**".parse().unwrap()]), Some(Role::Owner));
        }
    }

    #[test]
    fn the_first_matching_rule_wins(paths in prop::collection::vec(r"(/[ab*]){1,2}(/\*\*)?", 1..5), raw in "(/[ab]){1,3}") {
        let rules: Vec<Rule> = paths.iter().zip(Role::ALL).map(|(path, role)| rule(path, Need::Role(role))).collect();
        let first = rules.iter().position(|rule| rule.path.matches(&raw, Case::Exact).is_some());
        prop_assert_eq!(get(&rules_of(&rules, &[], &[]), &raw), Some(first.map_or(Role::Viewer, |index| Role::ALL[index])));
    }
}
