//! The order in which one app's rules are tried: the top-level ones, its own, its preset's or dialect's, the default.

use std::sync::Arc;

use http::Method;

use super::demand::{Action, Demand, Demands, Membership, Target};
use super::{Need, ProductCheck, Rule, RuleList, only_reads};
use crate::model::pattern::{Case, Pattern, Segments};
use crate::model::role::Role;

/// Every pattern is for the whole path, with the app's prefix.
#[derive(Clone, Debug, Default)]
pub struct Rules {
    pub top_level: Arc<RuleList>,
    /// All the top-level rules, if some were left out above because they are for another app's host.
    /// Here those can raise the role, and never lower it.
    pub of_other_hosts: Option<Arc<RuleList>>,
    pub own: RuleList,
    /// A preset's or a dialect's.
    pub built_in: RuleList,
    /// Lists of a dialect's rules that may be meant for these paths, and so open nothing to strangers.
    pub guards: Vec<RuleList>,
    pub membership: Membership,
}

/// A `public` path goes just before the first rule that is wider than it, so it makes an exception
/// to a broad rule and leaves a narrower one in force. Past a rule that lists GET, it opens only reading.
pub fn with_public_paths(configured: &[Rule], public: &[Pattern]) -> Arc<RuleList> {
    let mut rules = configured.to_vec();
    for path in public {
        let open = Rule::new(path.clone(), Need::Public, "--public");
        let wider = |rule: &Rule| rule.path.is_wider_than(path) && rule.ends_with.is_none();
        let position = rules.iter().position(|rule| wider(rule) && rule.is_unconditional()).unwrap_or(rules.len());
        let later = rules.split_off(position);
        // An exception takes only requests that its rule would have taken, so it passes no other rule.
        let exception = |rule: &Rule| {
            let same_callers =
                Rule { host: rule.host.clone(), from: rule.from.clone(), websocket: rule.websocket, ..open.clone() };
            match rule.methods.as_slice() {
                _ if !wider(rule) || rule.need == Need::Public => None,
                [] => Some(same_callers),
                listed => (listed.contains(&Method::GET) && rule.websocket != Some(true)).then(|| Rule {
                    methods: vec![Method::GET],
                    websocket: Some(false),
                    ..same_callers
                }),
            }
        };
        rules = rules.into_iter().flat_map(|rule| exception(&rule).into_iter().chain([rule])).collect();
        rules.extend([open].into_iter().chain(later));
    }
    Arc::new(rules.into_iter().collect())
}

impl Rules {
    fn is_empty(&self) -> bool {
        let has_guards = self.of_other_hosts.is_some() || !self.guards.is_empty();
        self.top_level.is_empty() && self.own.is_empty() && self.built_in.is_empty() && !has_guards
    }

    pub fn demands<'a>(&'a self, target: &Target<'a>) -> Demands<'a> {
        // With no rule to match, the path does not matter.
        let has_rules = !self.is_empty();
        let split = |reading| Segments::of(if has_rules { reading } else { "" });
        let judge = |action, path: &Segments<'a>, case| match has_rules {
            true => self.first_match(target, action, path, case),
            false => by_default(action),
        };
        let decoded = split(target.path.decoded());
        let standard = judge(target.standard_action(), &decoded, Case::Exact);
        let mut demands = Demands { standard, others: Vec::new(), membership: &self.membership };
        let mut add = |path: &Segments<'a>, already_judged: usize| {
            let ways = target.actions().flat_map(|action| [(action, Case::Exact), (action, Case::Ignored)]);
            for (action, case) in ways.skip(already_judged) {
                let demand = judge(action, path, case);
                if !demands.iter().any(|seen| seen.asks_the_same_as(&demand)) {
                    demands.others.push(demand);
                }
            }
        };
        add(&decoded, 1);
        target.path.readings().skip(1).for_each(|reading| add(&split(reading), 0));
        demands
    }

    /// How the product would guard the request under any reading, even one for which no public rule counts.
    pub fn product_check(&self, target: &Target<'_>) -> Option<ProductCheck> {
        let of_reading = |reading| first_as_written(&self.built_in, target, &Segments::of(reading))?.product_check;
        target.path.readings().filter_map(of_reading).max()
    }

    /// A public rule that would match, if the path could be read in only one way.
    pub fn passed_over<'a>(&'a self, target: &Target<'a>) -> Option<&'a Rule> {
        let path = Some(target.path).filter(|path| path.is_ambiguous()).map(|path| Segments::of(path.decoded()))?;
        let lists = [&self.top_level, &self.own, &self.built_in];
        lists
            .into_iter()
            .find_map(|rules| first_as_written(rules, target, &path))
            .filter(|rule| rule.need == Need::Public)
    }

    fn first_match<'a>(
        &'a self,
        target: &Target<'_>,
        action: Action<'_>,
        path: &Segments<'a>,
        case: Case,
    ) -> Demand<'a> {
        let default = by_default(action);
        let matched = |rule: &'a Rule| {
            let role = match rule.need {
                Need::Public if target.path.is_ambiguous() => return None,
                Need::Public => None,
                Need::Role(role) => Some(role),
                Need::ByMethod => default.role,
                Need::AnyCredential => Some(Role::None),
            };
            let rests_on_its_ending = rule.ends_with.is_some() || rule.product_check.is_some();
            if rests_on_its_ending && role < default.role && target.path.could_be_cut() {
                return None;
            }
            Some(Demand { role, project: rule.matches(path, case)?.project, rule: Some(rule), built_in: None })
        };
        let judge = |rule: &'a Rule| rule.applies_to(target.host, target.client, action).then(|| matched(rule))?;
        let first = |rules: &'a RuleList| rules.first_match(target.host, path, judge);
        let built_in = first(&self.built_in).map(|demand| self.keeping_to_members(demand));
        let otherwise = built_in.unwrap_or(default);
        let configured =
            first(&self.top_level).map(|demand| self.keeping_to_members(demand)).or_else(|| first(&self.own));
        let mut demand = configured.map_or(otherwise, |mut configured| {
            if action.websocket && configured.rule.is_some_and(Rule::is_only_about_reading) {
                configured.role = configured.role.max(otherwise.role);
            }
            built_in.map_or(configured, |built_in| beside_built_in(configured, built_in))
        });
        let holds = |guard: &Demand<'a>| {
            guard.role >= default.role && !configured.is_some_and(|configured| replaces(&configured, guard))
        };
        let raised = |demand: Demand<'a>, guard: Demand<'a>| match guard.role > demand.role {
            true => Demand { project: demand.project, ..guard },
            false => demand,
        };
        for guard in self.guards.iter().filter_map(|rules| first(rules).filter(holds)) {
            demand = raised(demand, guard);
            // A part of the product keeps its projects, but they let nobody into an app for members.
            demand.project = demand.project.or(guard.project.filter(|_| !self.membership.members_only));
        }
        let demand = self.of_other_hosts.as_deref().and_then(first).into_iter().fold(demand, raised);
        Demand { built_in: built_in.and_then(|built_in| built_in.rule), ..demand }
    }

    /// A top-level or built-in rule was not written for this app. Unless it is public, it lets no outsider into one
    /// for members.
    fn keeping_to_members<'a>(&self, demand: Demand<'a>) -> Demand<'a> {
        if !self.membership.members_only {
            return demand;
        }
        Demand { role: demand.role.map(|role| role.max(Role::Viewer)), project: None, ..demand }
    }
}

/// The first rule that matches, even if it may not count for a path that can be read in several ways.
fn first_as_written<'r>(rules: &'r RuleList, target: &Target<'_>, path: &Segments<'_>) -> Option<&'r Rule> {
    let applies = |rule: &Rule| rule.applies_to(target.host, target.client, target.standard_action());
    rules.first_match(target.host, path, |rule| {
        (applies(rule) && rule.matches(path, Case::Exact).is_some()).then_some(rule)
    })
}

fn by_default(action: Action<'_>) -> Demand<'static> {
    let role = if only_reads(action.method) && !action.websocket { Role::Viewer } else { Role::Operator };
    Demand { role: Some(role), project: None, rule: None, built_in: None }
}

/// A rule that is public, or lies within a built-in one, was written with that path in mind.
fn replaces(configured: &Demand<'_>, built_in: &Demand<'_>) -> bool {
    let lies_within = configured.rule.zip(built_in.rule).is_some_and(|(own, theirs)| theirs.covers_paths_of(own));
    lies_within || configured.role.is_none()
}

/// A broad rule, such as one that closes every page, must not lift the guard on an app's admin routes
/// or forget its projects.
fn beside_built_in<'a>(configured: Demand<'a>, built_in: Demand<'a>) -> Demand<'a> {
    if replaces(&configured, &built_in) {
        return configured;
    }
    let stricter = if built_in.role > configured.role { built_in } else { configured };
    Demand { project: configured.project.or(built_in.project), ..stricter }
}
