//! The settings as a proxy needs them: which hosts it serves, and where each path goes.

use std::cmp::Reverse;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::Path;

use super::FrontFlags;
use crate::dialect;
use crate::model::error::{Error, Result};
use crate::model::host::{Host, Origin};
use crate::model::settings::{Route, Settings, below};

pub const USUAL_APP: &str = "http://127.0.0.1:3000";
const SYSTEM_ROOTS: &str = "/etc/ssl/certs/ca-certificates.crt";

pub struct Layout {
    /// `None` for every address.
    pub bind: Option<IpAddr>,
    pub port: u16,
    pub https: bool,
    pub has_certificate: bool,
    pub certificate: String,
    pub key: String,
    pub prefix: String,
    /// Regular expressions for the paths that Doorlatch answers itself.
    pub own_paths: Vec<String>,
    /// Whether CORS is on, so that Doorlatch has preflights to answer.
    pub preflights: bool,
    pub preserve_host: bool,
    /// Whether a connection to the app must end with any request that has a body, or is a HEAD.
    pub closes_after_body: bool,
    /// Whether the answer to a known caller must be kept from shared caches.
    pub keeps_answers_private: bool,
    pub doorlatch: Backend,
    pub apps: Vec<App>,
    /// The most specific first.
    pub sites: Vec<Site>,
}

pub struct Site {
    /// A name or `*.name`, or `None` for every host that no other site has.
    pub host: Option<String>,
    /// The first that fits a path takes it. A path that none fits goes to Doorlatch.
    pub apps: Vec<App>,
}

#[derive(Clone)]
pub struct App {
    pub backend: Backend,
    pub prefix: String,
    pub strips: bool,
}

#[derive(Clone)]
pub struct Backend {
    /// What the config calls it.
    pub id: String,
    pub origin: Origin,
    /// The name that its certificate must have.
    pub tls_name: String,
    /// The roots that must have signed it, or `None` where it is not checked.
    pub roots: Option<String>,
}

impl Layout {
    pub fn new(settings: &Settings, front: &FrontFlags) -> Result<Self> {
        let public = settings.public_url.as_ref();
        let https = public.is_some_and(|url| url.https);
        if front.proxy_cert.is_some() && !https {
            return Err(Error::config("--proxy-cert needs an https --public-url"));
        }
        let port = front.proxy_listen.map(|listen| listen.port()).or(public.map(Origin::port)).unwrap_or(80);
        if port == settings.listen.port() && front.proxy_listen.is_none() {
            return Err(Error::config(format!(
                "the proxy and Doorlatch would both listen on port {port}; change --listen, or give --proxy-listen"
            )));
        }
        let dialect = dialect::find(settings.dialect.as_deref())?;
        let scheme = dialect.map(|dialect| dialect.auth_scheme(settings)).unwrap_or_default();
        let endpoints = dialect.into_iter().flat_map(|dialect| dialect.routes()).map(|(route, _)| any_spelling(route));
        let routes = routes(settings)?;
        let roots = file_name(settings.upstream_ca.as_deref(), SYSTEM_ROOTS)?;
        let apps: Vec<App> = routes.iter().zip(1..).map(|(route, number)| App::new(route, number, &roots)).collect();
        Ok(Self {
            bind: front.proxy_listen.map(|listen| listen.ip()),
            port,
            https,
            has_certificate: front.proxy_cert.is_some(),
            certificate: file_name(front.proxy_cert.as_deref(), "/etc/ssl/doorlatch/site.pem")?,
            key: file_name(front.proxy_key.as_deref(), "/etc/ssl/doorlatch/site.pem.key")?,
            prefix: settings.prefix.clone(),
            own_paths: std::iter::once(at_or_below(&settings.prefix)).chain(endpoints).collect(),
            preflights: !settings.allowed_origins.is_empty()
                || scheme.cors.is_strict
                || !scheme.cors.any_origin_paths.is_empty(),
            preserve_host: settings.preserve_host,
            closes_after_body: !settings.keep_alive_after_body,
            keeps_answers_private: !settings.allow_shared_caches,
            doorlatch: Backend::doorlatch(settings)?,
            sites: hosts(settings, &routes).into_iter().map(|host| Site::new(host, settings, &routes, &apps)).collect(),
            apps,
        })
    }

    pub fn scheme(&self) -> &'static str {
        if self.https { "https" } else { "http" }
    }

    pub fn listen(&self) -> SocketAddr {
        (self.bind.unwrap_or(Ipv4Addr::UNSPECIFIED.into()), self.port).into()
    }

    pub fn backends(&self) -> Vec<&Backend> {
        std::iter::once(&self.doorlatch).chain(self.apps.iter().map(|app| &app.backend)).collect()
    }

    pub fn has_https_backend(&self) -> bool {
        self.backends().iter().any(|backend| backend.origin.https)
    }

    /// Traefik can neither tell an app to close a connection nor add to an answer's header, so the gateway does both.
    pub fn traefik_needs_the_gateway(&self) -> bool {
        self.closes_after_body || self.keeps_answers_private
    }

    /// Matches the hosts that have a site of their own. It is empty if there are none.
    pub fn named_hosts_pattern(&self) -> String {
        let named = self.sites.iter().filter(|site| site.host.is_some());
        named.map(Site::host_pattern).collect::<Vec<_>>().join("|")
    }
}

/// In the order in which the gateway tries them.
fn routes(settings: &Settings) -> Result<Vec<Route>> {
    let usual = settings.routes.is_empty().then(|| USUAL_APP.parse()).transpose().map_err(Error::internal)?;
    let catch_all = |upstream| Route { host: None, prefix: String::new(), strip_prefix: false, upstream };
    let mut routes = settings.routes.clone();
    routes.extend(settings.upstream.clone().or(usual).map(catch_all));
    routes.sort_by_key(|route| Reverse((route.host.as_ref().map(|host| host.is_exact()), route.prefix.len())));
    Ok(routes)
}

fn hosts(settings: &Settings, routes: &[Route]) -> Vec<Option<String>> {
    let public = settings.public_url.as_ref().map(|url| url.host.name().to_owned());
    let routed = routes.iter().map(|route| route.host.as_ref().map(ToString::to_string).or(public.clone()));
    let own = public.iter().chain(&settings.console_host).cloned().map(Some);
    let mut hosts: Vec<_> = routed.chain(own).collect();
    hosts.sort_by_key(|host| Reverse(host.as_ref().map(|name| (!name.starts_with('*'), name.len(), name.clone()))));
    hosts.dedup();
    hosts
}

/// Hosts and path prefixes hold no other special characters. A class needs no backslash, which each config
/// language would treat in its own way.
fn literal(text: &str) -> String {
    text.replace('[', "[[]").replace('.', "[.]")
}

fn at_or_below(prefix: &str) -> String {
    format!("^{}(/.*)?$", literal(prefix))
}

/// Matches what [`dialect::owns`] does.
fn any_spelling(route: &str) -> String {
    let segment = |name: &str| if name.starts_with('{') { "/+[^/]+".into() } else { format!("/+{}", literal(name)) };
    format!("^(?i:{})/*$", route.split('/').skip(1).map(segment).collect::<String>())
}

/// An absolute name that is safe between double quotes in all five config languages.
fn file_name(given: Option<&Path>, usual: &str) -> Result<String> {
    let Some(given) = given else { return Ok(usual.to_owned()) };
    let is_plain = |name: &String| !name.contains(|c: char| c.is_control() || "\"\\${}".contains(c));
    let name = std::path::absolute(given).ok().and_then(|path| path.into_os_string().into_string().ok());
    name.filter(is_plain).ok_or_else(|| {
        Error::config(format!("a proxy's config cannot name the file {given:?}; use a path without \" \\ $ {{ or }}"))
    })
}

impl Site {
    fn new(host: Option<String>, settings: &Settings, routes: &[Route], every_app: &[App]) -> Self {
        // A wildcard is served by the routes that a name below it would be.
        let example = host.as_ref().map(|host| host.replace('*', "_"));
        let example = example.as_deref().and_then(|name| Host::parse(name).ok());
        let is_console = host.is_some() && host == settings.console_host;
        let mut apps: Vec<App> = Vec::new();
        for (route, app) in routes.iter().zip(every_app) {
            let fits = route.host.as_ref().is_none_or(|own| example.as_ref().is_some_and(|host| own.matches(host)));
            let is_hidden = apps.iter().any(|earlier| below(&app.prefix, &earlier.prefix).is_some());
            if fits && !is_hidden && !is_console {
                apps.push(app.clone());
            }
        }
        Self { host, apps }
    }

    /// Matches the host's name, with no anchors.
    pub fn host_pattern(&self) -> String {
        literal(self.host.as_deref().unwrap_or("*")).replace('*', ".+")
    }

    pub fn has_root_app(&self) -> bool {
        self.apps.iter().any(|app| app.prefix.is_empty())
    }
}

impl App {
    fn new(route: &Route, number: usize, roots: &str) -> Self {
        let backend = Backend {
            id: format!("doorlatch_app{number}"),
            origin: route.upstream.clone(),
            tls_name: route.upstream.host.name().to_owned(),
            roots: Some(roots.to_owned()),
        };
        Self { backend, prefix: route.prefix.clone(), strips: route.strip_prefix && !route.prefix.is_empty() }
    }

    /// Some proxies match the decoded path, which can hold a line break.
    pub fn path_pattern(&self) -> String {
        format!("(?s){}", at_or_below(&self.prefix))
    }

    /// Matches the start of a path that is to become `/`.
    pub fn stripped_pattern(&self) -> String {
        format!("^{}/?", literal(&self.prefix))
    }
}

impl Backend {
    fn doorlatch(settings: &Settings) -> Result<Self> {
        let mut address = settings.listen;
        if address.ip().is_unspecified() {
            address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
        }
        let origin = Origin::new(settings.tls_cert.is_some(), &Host::parse(&address.to_string())?);
        Ok(Self {
            id: "doorlatch".into(),
            tls_name: settings.public_url.as_ref().unwrap_or(&origin).host.name().to_owned(),
            // Its certificate names no loopback address, and nobody can stand between there.
            roots: (!address.ip().is_loopback()).then(|| SYSTEM_ROOTS.to_owned()),
            origin,
        })
    }

    pub fn scheme(&self) -> &'static str {
        if self.origin.https { "https" } else { "http" }
    }

    /// The host and the port, even if it is the usual one.
    pub fn address(&self) -> String {
        format!("{}:{}", self.origin.host.name(), self.origin.port())
    }

    /// The host, with no brackets round an IPv6 address.
    pub fn bare_host(&self) -> &str {
        self.origin.host.name().trim_matches(['[', ']'])
    }
}
