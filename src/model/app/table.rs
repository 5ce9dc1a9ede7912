//! Every app of one configuration.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use http::header::AUTHORIZATION;

use super::borders::Caseless;
use super::dialect_share::{DialectShare, Placement};
use super::index::Index;
use super::{App, AppHeader, Preset, ProxyChoices, ProxySettings, Route};
use crate::model::host::Host;
use crate::model::name::canonical;
use crate::model::rule::{Rule, RuleList, Rules, with_public_paths};
use crate::model::settings::Settings;

/// The name of the app that the `upstream` setting gives.
const DEFAULT_NAME: &str = "default";

#[derive(Debug)]
pub struct Apps {
    /// One for each route, in their order.
    pub(super) routed: Vec<App>,
    /// It takes what no route does.
    fallback: App,
    index: Index,
    /// `None` where no app with a prefix has terms of its own.
    pub(super) caseless: Option<Caseless>,
}

/// The routes, and last the one that the top-level settings describe.
fn routes_of(settings: &Settings) -> Vec<Route> {
    let Settings { upstream, preset, mcp, tools, headers, proxy, .. } = settings.clone();
    settings
        .routes
        .iter()
        .cloned()
        .chain([Route { upstream, preset, mcp, tools, headers, proxy, ..Route::default() }])
        .collect()
}

fn names_of(routes: &[Route]) -> Result<Vec<String>, String> {
    let mut taken = BTreeMap::new();
    for route in routes {
        if let Some(first) = route.name.as_ref().and_then(|name| taken.insert(canonical(name), &route.label)) {
            return Err(route.about("name", format!("{first} has that name too; give each app its own")));
        }
    }
    let name = |route: &'_ Route| {
        let address = route.address();
        let stem = if address.is_empty() { DEFAULT_NAME.to_owned() } else { address };
        (1..).map(move |count| if count == 1 { stem.clone() } else { format!("{stem} ({count})") })
    };
    let mut taken: BTreeSet<String> = taken.into_keys().collect();
    let mut unused = |route| name(route).find(|name| taken.insert(canonical(name))).unwrap_or_default();
    Ok(routes.iter().map(|route| route.name.clone().unwrap_or_else(|| unused(route))).collect())
}

impl App {
    fn new(position: usize, name: String, routes: &[Route], settings: &Settings) -> Result<Self, String> {
        let route = routes.get(position).cloned().unwrap_or_default();
        let preset = route.preset.as_ref().map(|name| Preset::find(&settings.presets, name)).transpose();
        let preset = preset.map_err(|why| route.about("preset", why))?;
        let mcp = route.mcp_server()?.map(Box::new);
        let of_mcp = mcp.as_ref().map(|server| server.rule()).transpose()?;
        let rules = Rules {
            own: route.rules.iter().map(|rule| rule.under(route.stripped_prefix())).chain(of_mcp).collect(),
            // An app that keeps its prefix has been told of it, and serves the same paths below it.
            built_in: preset.iter().flat_map(|preset| &preset.rules).map(|rule| rule.under(&route.prefix)).collect(),
            membership: route.membership.clone(),
            ..Rules::default()
        };
        let no_choices = ProxyChoices::default();
        let proxy =
            ProxySettings::chosen(&[&route.proxy, preset.map_or(&no_choices, |preset| &preset.proxy), &settings.proxy]);
        let is_alias = |other: &Route| {
            route.upstream.as_ref().zip(other.upstream.as_ref()).is_some_and(|(own, theirs)| own.overlaps(theirs))
        };
        let aliases = || routes.iter().enumerate().filter(|(other, route)| *other != position && is_alias(route));
        let of_aliases =
            aliases().flat_map(|(_, alias)| &alias.headers).filter(|header| !header.is_left_to_strangers());
        let reserved = route.headers.iter().chain(of_aliases);
        let (cookies, headers): (Vec<&AppHeader>, Vec<_>) = reserved.partition(|header| header.is_cookie());
        let leaves_authorization_to_strangers = route.headers.iter().any(AppHeader::is_left_to_strangers)
            && headers.iter().all(|header| header.name != AUTHORIZATION || header.is_left_to_strangers());
        let name_mark = crc32fast::hash(name.as_bytes());
        Ok(Self {
            position,
            name,
            rules,
            proxy,
            mcp,
            closed_paths: aliases().filter_map(|(_, alias)| route.way_round(alias)).collect(),
            dialect: DialectShare::None,
            dialect_mount: String::new(),
            dialect_mount_is_unsure: false,
            reserved_headers: headers
                .into_iter()
                .map(AppHeader::dashed_name)
                .collect::<BTreeSet<_>>()
                .into_iter()
                .collect(),
            leaves_authorization_to_strangers,
            reserved_cookies: cookies.into_iter().flat_map(AppHeader::cookie_names).collect(),
            marks: [name_mark, crc32fast::hash(format!("{:?}", route.upstream).as_bytes())],
            aliases: aliases().map(|(other, _)| other).collect(),
            route,
        })
    }
}

impl Apps {
    /// `dialect` has the dialect's name and rules.
    pub fn new(settings: &Settings, dialect: Option<(&str, &[Rule])>) -> Result<Self, String> {
        let routes = routes_of(settings);
        let app = |(position, name)| App::new(position, name, &routes, settings);
        let mut routed: Vec<App> = names_of(&routes)?.into_iter().enumerate().map(app).collect::<Result<_, _>>()?;
        if let Some((name, rules)) = dialect {
            let placement = Placement::new(name, rules, &routes);
            routed.iter_mut().for_each(|app| placement.apply(app));
        }
        check_dialect(&routed, dialect.map(|(name, _)| name))?;
        let (index, top_level) = (Index::new(&routes), with_public_paths(&settings.rules, &settings.public));
        routed.iter_mut().for_each(|app| app.take_top_level(&top_level, &index));
        let fallback = routed.pop().ok_or("there is no app")?;
        Ok(Self { caseless: Caseless::new(&routed), routed, fallback, index })
    }

    /// The routes' apps in their order, and last the one that takes the rest. That one may have no upstream.
    pub fn all(&self) -> impl Iterator<Item = &App> {
        self.routed.iter().chain([&self.fallback])
    }

    /// Those that have an upstream, and that some request can reach.
    pub fn listed(&self) -> impl Iterator<Item = &App> {
        self.all().filter(|app| app.upstream().is_some() && self.rival_of(app).is_none())
    }

    /// An earlier app with the same host and path, which takes all its requests.
    pub(super) fn rival_of(&self, app: &App) -> Option<&App> {
        let mut earlier = self.routed.iter().take(app.position);
        earlier.find(|other| other.route.prefix == app.route.prefix && other.route.host == app.route.host)
    }

    pub(super) fn at(&self, position: usize) -> &App {
        self.routed.get(position).unwrap_or(&self.fallback)
    }

    pub fn has_routes(&self) -> bool {
        !self.routed.is_empty()
    }

    /// `None` where there are no routes, and so only one app that a line could be about.
    pub fn name_for_log<'a>(&self, app: &'a App) -> Option<&'a str> {
        (self.has_routes() && app.upstream().is_some()).then_some(&app.name)
    }

    /// `path` is decoded.
    pub fn find(&self, host: &Host<'_>, path: &str) -> &App {
        if self.routed.is_empty() {
            return &self.fallback;
        }
        self.index.find(host, path).map_or(&self.fallback, |position| self.at(position))
    }
}

impl App {
    /// A rule for one host was written for the app that serves its path there. It opens no other app that other hosts
    /// reach too, since any client can name any host.
    fn take_top_level(&mut self, rules: &Arc<RuleList>, index: &Index) {
        let is_for_another = |rule: &Rule| {
            rule.host.as_ref().is_some_and(|hosts| {
                let can_meet = self.route.host.as_ref().is_none_or(|own| own.covers(hosts));
                can_meet
                    && !self.is_only_on(hosts)
                    && rule.path.reaches_into(&self.route.prefix)
                    && index.find(&hosts.example(), &rule.path.fixed_start()) != Some(self.position)
            })
        };
        (self.rules.top_level, self.rules.of_other_hosts) = match rules.iter().any(is_for_another) {
            true => {
                (Arc::new(rules.iter().filter(|rule| !is_for_another(rule)).cloned().collect()), Some(rules.clone()))
            }
            false => (rules.clone(), None),
        };
    }
}

fn check_dialect(apps: &[App], dialect: Option<&str>) -> Result<(), String> {
    for App { route, .. } in apps.iter().filter(|app| app.route.dialect == Some(true)) {
        match (dialect, &route.preset) {
            (None, _) => return Err(route.about("dialect", "no dialect is set; name one above the first table")),
            (_, Some(_)) => return Err(route.about("preset", "an app has the dialect's rules or a preset's, not both")),
            _ => {}
        }
    }
    match (dialect, apps.last()) {
        (Some(dialect), Some(last))
            if last.route.preset.is_some() && apps.iter().all(|app| app.dialect == DialectShare::None) =>
        {
            Err(last.route.about("preset", format!("an app has the {dialect} dialect's rules or a preset's, not both")))
        }
        _ => Ok(()),
    }
}
