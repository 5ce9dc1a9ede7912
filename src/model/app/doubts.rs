//! Settings that are valid, but probably do not guard what their author meant.

use super::{App, Apps, DialectShare};
use crate::model::host::{Host, HostPattern};
use crate::model::role::Role;
use crate::model::rule::{self, Need, Rule};
use crate::model::settings::{Settings, below};

impl Apps {
    pub fn doubts(&self, settings: &Settings) -> Vec<String> {
        let of_apps = self.all().flat_map(|app| self.doubts_about(app, settings));
        self.doubts_about_rules(settings).into_iter().chain(of_apps).chain(login_is_not_shared(settings)).collect()
    }

    /// About the top-level ones.
    pub fn doubts_about_rules(&self, settings: &Settings) -> Vec<String> {
        let by_address = settings.rules.iter().filter_map(|rule| matches_a_proxy(rule, settings));
        rule::doubts(&settings.rules).into_iter().chain(by_address).collect()
    }

    pub fn doubts_about(&self, app: &App, settings: &Settings) -> Vec<String> {
        if let Some(rival) = self.rival_of(app).filter(|_| app.upstream().is_some()) {
            return vec![format!(
                "no request reaches {:?}, because {:?} has the same host and path",
                app.name, rival.name
            )];
        }
        // Without the rule for its MCP path, which nobody wrote.
        let own = app.rules.own.get(..app.route.rules.len()).unwrap_or_default();
        let outside = own.iter().filter(|rule| !rule.path.reaches_into(&app.route.prefix)).map(|rule| {
            format!("{rule} never applies; without strip_prefix, its path must start with {}", app.route.prefix)
        });
        let prefix = app.stripped_prefix();
        let is_doubled =
            |rule: &&Rule| !prefix.is_empty() && below(&rule.path.fixed_start(), &prefix.repeat(2)).is_some();
        let doubled = own.iter().filter(is_doubled).map(|rule| {
            format!(
                "{rule} has {prefix} twice; with strip_prefix, a route's own rule leaves the prefix out of its path"
            )
        });
        let by_address = own.iter().filter_map(|rule| matches_a_proxy(rule, settings));
        let by_host = settings.rules.iter().chain(own).filter_map(|rule| self.reached_by_other_hosts(app, rule));
        let can_meet = |rule: &&Rule| app.route.shares_a_host_with(rule.host.as_ref());
        let first: Vec<Rule> =
            app.rules.top_level.iter().filter(|_| !own.is_empty()).filter(can_meet).cloned().collect();
        let mut doubts = rule::doubts_after(&first, own);
        doubts.extend(outside.chain(doubled).chain(by_address).chain(by_host).chain(about_headers(app)));
        doubts.extend(reaches_no_route(app, settings).into_iter().chain(has_no_effect(app, settings)));
        doubts.extend(has_its_mcp_path_twice(app));
        doubts.extend(self.reached_through_an_alias(app).into_iter().chain(self.beside_the_dialect(app, settings)));
        doubts
    }

    /// Any client can name any host, so a rule for one holds only where the app has no other.
    fn reached_by_other_hosts(&self, app: &App, rule: &Rule) -> Option<String> {
        let (hosts, name) = (rule.host.as_ref().filter(|_| app.upstream().is_some())?, &app.name);
        let within = if rule.path.fixed_start().len() > app.route.prefix.len() {
            rule.path.fixed_start()
        } else {
            app.route.prefix.clone()
        };
        let host = app.route.host.as_ref().filter(|own| hosts.covers(own)).unwrap_or(hosts).example();
        if !rule.path.reaches_into(&app.route.prefix) || self.find(&host, &within).position != app.position {
            return None;
        }
        if app.is_only_on(hosts) {
            let mut aliases = app.aliases.iter().map(|position| self.at(*position));
            let alias = aliases.find(|alias| !alias.is_only_on(hosts))?;
            return Some(format!(
                "{rule} is for one host, but other hosts reach the same upstream as {:?}, where the rule does not apply",
                alias.name
            ));
        }
        let can_open = app.rules.top_level.iter().chain(&*app.rules.own).any(|kept| kept.source == rule.source);
        Some(match can_open {
            true => format!(
                "{rule} is for one host, but other hosts reach {name:?} too, and a client chooses its Host header; \
                 unless the app keeps its hosts apart, give it a [[route]] with that host in place of a catch-all"
            ),
            false => format!(
                "{rule} is for one host, so it opens nothing in {name:?}, which other hosts reach too, and guards it \
                 on that host only; give the route a host, or rules of its own"
            ),
        })
    }

    fn reached_through_an_alias(&self, app: &App) -> Option<String> {
        let guards_a_path = |rule: &Rule| {
            let start = rule.path.fixed_start();
            rule.need != Need::Public
                && !start.is_empty()
                && self
                    .find(
                        &rule.host.as_ref().or(app.route.host.as_ref()).map_or(Host::LOCALHOST, HostPattern::example),
                        &start,
                    )
                    .position
                    == app.position
        };
        let goes_round = |alias: &&App| {
            let keeps_paths = app.stripped_prefix() == alias.stripped_prefix() && app.base() == alias.base();
            let is_same_host = app.route.host == alias.route.host;
            (has_a_guard_beyond(app, alias) && !(keeps_paths && is_same_host))
                || (!keeps_paths && app.rules.top_level.iter().any(guards_a_path))
        };
        let alias = app.aliases.iter().map(|position| self.at(*position)).find(goes_round)?;
        Some(format!(
            "{:?} and {:?} have the same upstream, and the rules and members of the first do not hold for the second",
            app.name, alias.name
        ))
    }

    fn beside_the_dialect(&self, app: &App, settings: &Settings) -> Option<String> {
        let dialect =
            settings.dialect.as_deref().filter(|_| self.all().any(|app| app.dialect != DialectShare::None))?;
        if app.dialect_mount_is_unsure {
            return Some(format!(
                "{} is one of {dialect}'s own paths, so none of {:?} is open to strangers, not even its login page; \
                 to mount all of {dialect} there, write strip_prefix = true and dialect = true, or choose another path",
                app.route.prefix, app.name
            ));
        }
        let route = Some(&app.route).filter(|route| route.upstream.is_some() && route.dialect.is_none())?;
        if route.label.is_empty() {
            return (app.dialect == DialectShare::Guards).then(|| {
                format!(
                    "the {dialect} dialect's rules open nothing in the app of upstream; give that app a [[route]], \
                     with dialect = true if it is {dialect}, and dialect = false if not"
                )
            });
        }
        let is_stated = |app: &App| app.route.is_stated_to_be(dialect);
        // Under forward auth the product may be an app that only the proxy knows.
        let may_be_elsewhere = settings.upstream.is_none() && !settings.trusted_proxies.0.is_empty();
        let may_be_another = route.name.is_some() || may_be_elsewhere;
        let effect = match app.dialect {
            DialectShare::Guards => "open nothing in",
            DialectShare::None if route.preset.is_none() && !self.all().any(is_stated) => "do not cover",
            DialectShare::Whole if may_be_another && !self.all().any(is_stated) => "open pages to strangers in",
            _ => return None,
        };
        Some(format!(
            "the {dialect} dialect's rules {effect} {:?}; write dialect = true in its route if it is {dialect}, and dialect = false if not",
            app.name
        ))
    }
}

/// Whether its own route refuses anything that the route of `alias` may let through.
fn has_a_guard_beyond(app: &App, alias: &App) -> bool {
    let (own, theirs) = (&app.route, &alias.route);
    // Only a dialect's rules open anything to less than a viewer.
    let least = if app.dialect == DialectShare::None { Role::Operator } else { Role::None };
    let tightens = |rule: &Rule| matches!(rule.need, Need::Role(role) if role >= least);
    let is_same = |(one, other): (&Rule, &Rule)| {
        (one.need, &one.project) == (other.need, &other.project) && one.covers(other) && other.covers(one)
    };
    let has_same_rules = (app.base(), own.rules.len()) == (alias.base(), theirs.rules.len())
        && own.rules.iter().zip(&theirs.rules).all(is_same);
    let has_same_members = theirs.membership.members_only && own.membership.project == theirs.membership.project;
    let has_same_preset = (&own.preset, app.base()) == (&theirs.preset, alias.base());
    (own.membership.members_only && !has_same_members)
        || (own.rules.iter().any(tightens) && !has_same_rules)
        || (!own.tools.is_empty() && theirs.mcp.is_some() && own.tools != theirs.tools)
        || (own.preset.is_some() && !has_same_preset)
}

fn about_headers(app: &App) -> impl Iterator<Item = String> {
    app.route.headers.iter().filter(|header| header.seems_to_name_a_variable()).map(|header| {
        let why = "it is sent as it is written, $ and all; {env:NAME} stands for a variable";
        app.route.about("headers", format!("{}: {why}", header.spelling))
    })
}

fn has_its_mcp_path_twice(app: &App) -> Option<String> {
    let (base, path) = (app.base(), app.route.mcp.as_deref().filter(|path| !path.is_empty())?);
    base.ends_with(path).then(|| {
        app.route.about("mcp", format!("the server is asked for {base}{path}; leave {path} out of the upstream"))
    })
}

fn login_is_not_shared(settings: &Settings) -> Option<String> {
    let host = settings.public_url.as_ref().map(|url| url.host.name())?;
    (settings.cookie_domain.is_some() && settings.console_host.as_deref() == Some(host)).then(|| {
        format!("public_url is on console.host, {host}, whose sign-in opens no app; give the two different hosts")
    })
}

fn has_no_effect(App { name, route, proxy, .. }: &App, settings: &Settings) -> Option<String> {
    let is_consoles = route.host.as_ref().is_some_and(|host| settings.console_host == Some(host.to_string()));
    if is_consoles || below(&route.prefix, &settings.prefix).is_some() {
        return Some(format!("no request reaches {name:?}, because Doorlatch answers at that address itself"));
    }
    if route.strip_prefix && route.prefix.is_empty() {
        return Some(route.about("strip_prefix", "it does nothing without a path"));
    }
    (route.proxy.rewrite_origin == Some(true) && proxy.preserve_host)
        .then(|| route.about("rewrite_origin", "it does nothing without preserve_host = false"))
}

fn reaches_no_route(app: &App, settings: &Settings) -> Option<String> {
    let is_set = app.route.preset.is_some() || app.route.mcp.is_some() || !app.route.headers.is_empty();
    (is_set && app.upstream().is_none() && !settings.routes.is_empty()).then(|| {
        "mcp, preset and proxy.headers are for the app of `upstream`, and for no route; give each route its own".into()
    })
}

fn matches_a_proxy(rule: &Rule, settings: &Settings) -> Option<String> {
    let listen = settings.listen().ip().to_canonical();
    let meets_a_local_one =
        settings.trusted_proxies.0.is_empty() && listen.is_loopback() && rule.takes_some_of(&listen.into());
    rule.matches_a_trusted_proxy(&settings.trusted_proxies).or_else(|| {
        meets_a_local_one.then(|| {
            format!(
                "{rule} matches a proxy on this machine, and so everyone who comes through one; name it in trusted_proxy"
            )
        })
    })
}
