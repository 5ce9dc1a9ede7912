//! The settings as a proxy needs them: which hosts it serves, and where each path goes.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use ipnet::IpNet;

use super::FrontFlags;
use super::app::{Answered, App};
use super::backend::Backend;
use super::patterns::{at_or_below, file_name, literal};
use crate::dialect;
use crate::gate::AuthScheme;
use crate::model::app::Apps;
use crate::model::error::{Error, Result};
use crate::model::host::{Host, Origin};
use crate::model::oauth::well_known::WellKnown;
use crate::model::settings::Settings;

pub struct Layout {
    /// `None` for every address.
    pub bind: Option<IpAddr>,
    pub port: u16,
    /// The port in the addresses that people use.
    pub visitors_port: u16,
    pub https: bool,
    pub has_certificate: bool,
    pub certificate: String,
    pub key: String,
    /// The networks of whatever stands in front of the proxy.
    pub cdn: Vec<IpNet>,
    pub prefix: String,
    /// The paths of the documents that OAuth clients look for outside the prefix.
    well_known: Vec<String>,
    /// Whether the answer to a caller who is no stranger must be kept from shared caches.
    pub keeps_answers_private: bool,
    pub doorlatch: Backend,
    pub apps: Vec<App>,
    /// The most specific first.
    pub sites: Vec<Site>,
}

pub struct Site {
    /// A name or `*.name`, or `None` for every host that no other site has.
    pub host: Option<String>,
    /// The longest prefix first. The first that fits a path takes it, and a path that none fits goes to Doorlatch.
    pub apps: Vec<App>,
}

impl Layout {
    pub fn new(settings: &Settings, table: &Apps, front: &FrontFlags) -> Result<Self> {
        let public = settings.public_url.as_ref();
        let https = public.is_some_and(|url| url.https);
        if front.proxy_cert.is_some() && !https {
            return Err(Error::config("--proxy-cert needs an https --public-url"));
        }
        let port = front.proxy_listen.map(|listen| listen.port()).or(public.map(Origin::port)).unwrap_or(80);
        if port == settings.listen().port() && front.proxy_listen.is_none() {
            return Err(Error::config(format!(
                "the proxy and Doorlatch would both listen on port {port}; change --listen, or give --proxy-listen"
            )));
        }
        let answered = answered(settings)?;
        let listed = table.listed().filter_map(|app| Some(App::new(app, app.upstream()?, &answered)));
        let apps = listed.collect::<Result<Vec<_>>>()?;
        let hosts = hosts(settings, table);
        let site = |host: &Option<String>| {
            let is_console = host.is_some() && *host == settings.console_host;
            Site::new(host.clone(), &example(host.as_deref(), &hosts), table, if is_console { &[] } else { &apps })
        };
        Ok(Self {
            bind: front.proxy_listen.map(|listen| listen.ip()),
            port,
            visitors_port: public.map_or(port, Origin::port),
            https,
            has_certificate: front.proxy_cert.is_some(),
            certificate: file_name(front.proxy_cert.as_deref(), "/etc/ssl/doorlatch/site.pem")?,
            key: file_name(front.proxy_key.as_deref(), "/etc/ssl/doorlatch/site.pem.key")?,
            cdn: front.proxy_behind.iter().flatten().copied().collect::<BTreeSet<_>>().into_iter().collect(),
            prefix: settings.prefix.clone(),
            well_known: WellKnown::paths(&settings.prefix, table),
            keeps_answers_private: !settings.allow_shared_caches,
            doorlatch: Backend::doorlatch(settings)?,
            sites: hosts.iter().map(site).collect(),
            apps,
        })
    }

    pub fn scheme(&self) -> &'static str {
        if self.https { "https" } else { "http" }
    }

    pub fn listen(&self) -> SocketAddr {
        (self.bind.unwrap_or(Ipv4Addr::UNSPECIFIED.into()), self.port).into()
    }

    pub fn is_behind_a_cdn(&self) -> bool {
        !self.cdn.is_empty()
    }

    /// Matches the paths below Doorlatch's prefix, and its documents.
    pub fn own_paths(&self) -> String {
        let documents: Vec<String> = self.well_known.iter().map(|path| literal(path)).collect();
        format!("{}|^({})/*$", at_or_below(&self.prefix), documents.join("|"))
    }

    /// The apps that the proxy reaches itself.
    pub fn carried(&self) -> Vec<&App> {
        self.apps.iter().filter(|app| !app.is_handed_over()).collect()
    }

    pub fn backends(&self) -> Vec<&Backend> {
        std::iter::once(&self.doorlatch).chain(self.carried().into_iter().map(|app| &app.backend)).collect()
    }

    pub fn has_https_backend(&self) -> bool {
        self.backends().iter().any(|backend| backend.origin.https)
    }

    pub fn has_preflights(&self) -> bool {
        self.apps.iter().any(|app| app.preflights)
    }

    pub fn has_grpc(&self) -> bool {
        self.apps.iter().any(App::takes_grpc)
    }

    /// The [`App::headers`] of every app.
    pub fn own_headers(&self) -> BTreeSet<&str> {
        self.apps.iter().flat_map(|app| &app.headers).map(String::as_str).collect()
    }

    /// The nginx variable for one of them. It has a number, because nginx has little room for a variable's name.
    pub fn variable_for(&self, header: &str) -> String {
        format!("$latch_own{}", self.own_headers().iter().take_while(|other| **other != header).count() + 1)
    }

    /// Traefik can neither tell an app to close a connection nor add to an answer's header, so the gateway does both.
    /// Behind a CDN, only the gateway can give the app the visitor's address.
    pub fn traefik_carries(&self, app: &App) -> bool {
        !app.is_handed_over() && !app.closes_after_body && !self.keeps_answers_private && !self.is_behind_a_cdn()
    }

    /// Whether those reasons are all that keeps Traefik from carrying some app's requests.
    pub fn traefik_needs_the_gateway(&self) -> bool {
        self.carried().into_iter().any(|app| !self.traefik_carries(app))
    }

    pub fn traefik_carries_any(&self) -> bool {
        self.apps.iter().any(|app| self.traefik_carries(app))
    }

    /// Matches the hosts that have a site of their own. It is empty if there are none.
    pub fn named_hosts_pattern(&self) -> String {
        let named = self.sites.iter().filter(|site| site.host.is_some());
        named.map(Site::host_pattern).collect::<Vec<_>>().join("|")
    }
}

fn answered(settings: &Settings) -> Result<Answered> {
    let dialect = dialect::find(settings.dialect.as_deref())?;
    let AuthScheme { cors, product, .. } = dialect.map(|dialect| dialect.auth_scheme(settings)).unwrap_or_default();
    Ok(Answered {
        endpoints: dialect.into_iter().flat_map(|dialect| dialect.routes()).map(|(route, _)| route).collect(),
        all_preflights: !settings.allowed_origins.is_empty(),
        dialects_preflights: cors.is_strict || !cors.any_origin_paths.is_empty(),
        product,
    })
}

/// Exact names, then wildcards from the narrowest, then any host.
fn hosts(settings: &Settings, table: &Apps) -> Vec<Option<String>> {
    let public = settings.public_url.as_ref().map(|url| url.host.name().to_owned());
    let routed = table.listed().map(|app| app.route.host.as_ref().map(ToString::to_string).or(public.clone()));
    let own = public.iter().chain(&settings.console_host).cloned().map(Some);
    let mut hosts: Vec<_> = routed.chain(own).collect();
    hosts.sort_by_key(|host| Reverse(host.as_ref().map(|name| (!name.starts_with('*'), name.len(), name.clone()))));
    hosts.dedup();
    hosts
}

/// A name that the site for `host` serves, and no other of `hosts` does.
fn example(host: Option<&str>, hosts: &[Option<String>]) -> String {
    let pattern = host.unwrap_or("*");
    let mut names = (0..=hosts.len()).map(|number| pattern.replace('*', &format!("_{number}")));
    names.find(|name| !hosts.iter().flatten().any(|other| other == name)).unwrap_or_else(|| pattern.to_owned())
}

impl Site {
    /// It has each app that the gate finds at that app's own prefix. Among those, the gate too takes the longest prefix.
    fn new(host: Option<String>, example: &str, table: &Apps, every_app: &[App]) -> Self {
        let example = Host::parse(example).ok();
        let is_found = |app: &&App| {
            example.as_ref().is_some_and(|host| table.find(host, &format!("{}/", app.prefix)).position == app.position)
        };
        let mut apps: Vec<App> = every_app.iter().filter(is_found).cloned().collect();
        apps.sort_by_key(|app| Reverse(app.prefix.len()));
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
