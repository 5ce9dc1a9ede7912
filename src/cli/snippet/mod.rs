//! `doorlatch snippet`: a forward-auth config for another proxy. The texts are in `templates/snippets`.

mod app;
mod backend;
mod cdn;
mod hand_over;
mod headers;
mod layout;
mod mapping;
mod patterns;

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::PathBuf;

use askama::Template;
use clap::{Args, ValueEnum};
use ipnet::IpNet;

use super::args::ServerFlags;
use super::config;
use super::output::{Output, note};
use crate::model::error::{Error, Result};
use crate::model::settings::Settings;
use layout::Layout;

const USUAL_APP: &str = "http://127.0.0.1:3000";

#[derive(Args)]
pub struct SnippetCommand {
    /// The proxy that stands in front of the app
    proxy: Proxy,
    #[command(flatten)]
    front: FrontFlags,
    #[command(flatten)]
    pub server: ServerFlags,
}

#[derive(Args)]
struct FrontFlags {
    /// Where the proxy listens [default: the port of --public-url, or 80]
    #[arg(long, value_name = "ADDRESS")]
    proxy_listen: Option<SocketAddr>,
    /// The proxy's PEM certificate chain, for an https --public-url
    #[arg(long, value_name = "FILE", requires = "proxy_key")]
    proxy_cert: Option<PathBuf>,
    /// That certificate's PEM private key
    #[arg(long, value_name = "FILE", requires = "proxy_cert")]
    proxy_key: Option<PathBuf>,
    /// The address or network of a CDN or load balancer in front of the proxy; may be repeated
    #[arg(long, value_name = "CIDR", value_parser = cdn::parse_list)]
    proxy_behind: Vec<BTreeSet<IpNet>>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Proxy {
    Nginx,
    Caddy,
    Traefik,
    Haproxy,
    /// The script that the HAProxy config loads
    HaproxyLua,
    Envoy,
}

#[derive(Template)]
#[template(path = "snippets/nginx.conf", escape = "none")]
struct Nginx<'a> {
    layout: &'a Layout,
}

#[derive(Template)]
#[template(path = "snippets/Caddyfile", escape = "none")]
struct Caddy<'a> {
    layout: &'a Layout,
}

#[derive(Template)]
#[template(path = "snippets/traefik.yml", escape = "none")]
struct Traefik<'a> {
    layout: &'a Layout,
}

#[derive(Template)]
#[template(path = "snippets/haproxy.cfg", escape = "none")]
struct Haproxy<'a> {
    layout: &'a Layout,
}

#[derive(Template)]
#[template(path = "snippets/haproxy.lua", escape = "none")]
struct HaproxyLua;

#[derive(Template)]
#[template(path = "snippets/envoy.yml", escape = "none")]
struct Envoy<'a> {
    layout: &'a Layout,
}

impl Proxy {
    fn render(self, layout: &Layout) -> askama::Result<String> {
        match self {
            Self::Nginx => Nginx { layout }.render(),
            Self::Caddy => Caddy { layout }.render(),
            Self::Traefik => Traefik { layout }.render(),
            Self::Haproxy => Haproxy { layout }.render(),
            Self::HaproxyLua => HaproxyLua.render(),
            Self::Envoy => Envoy { layout }.render(),
        }
    }
}

impl SnippetCommand {
    pub(super) async fn run(self, settings: Settings, out: Output) -> Result<()> {
        let mut assumed = settings.clone();
        if settings.upstream.is_none() && settings.routes.is_empty() {
            assumed.upstream = Some(USUAL_APP.parse().map_err(Error::internal)?);
        }
        let layout = Layout::new(&assumed, config::access_of(&assumed)?.apps(), &self.front)?;
        let config = self.proxy.render(&layout).map_err(Error::internal)?;
        if self.proxy != Proxy::HaproxyLua {
            self.note_what_is_left_to_do(&settings, &layout);
        }
        out.show(&serde_json::json!({ "config": config }), || config.clone())
    }

    fn note_what_is_left_to_do(&self, settings: &Settings, layout: &Layout) {
        if settings.trusted_proxies.0.is_empty() {
            note(
                "note: Doorlatch denies every check until `serve` has the proxy's address, as in --trusted-proxy 127.0.0.1",
            );
        }
        if settings.upstream.is_none() && settings.routes.is_empty() {
            note(&format!("note: the app is taken to be at {USUAL_APP}; --upstream names another"));
        }
        if settings.public_url.is_none() {
            note(&format!("note: the proxy will serve plain http on port {}; --public-url changes that", layout.port));
        }
        if layout.https && !layout.has_certificate && !matches!(self.proxy, Proxy::Caddy | Proxy::Traefik) {
            note(&format!("note: the certificate is taken to be {}; --proxy-cert names another", layout.certificate));
        }
        if self.proxy == Proxy::Traefik && layout.is_behind_a_cdn() {
            cdn::traefik_notes(&layout.cdn, &settings.trusted_proxies).iter().for_each(|text| note(text));
        } else if self.proxy == Proxy::Traefik && layout.traefik_needs_the_gateway() {
            note(
                "note: Traefik cannot guard request bodies or shared caches, so it hands the app's requests to \
                 Doorlatch; `serve` needs the same upstream and routes, and must be able to reach them",
            );
        }
        layout.apps.iter().flat_map(|app| hand_over::notes(app, self.proxy, layout.https)).for_each(|text| note(&text));
        if self.proxy == Proxy::Haproxy {
            note("note: save the output of `doorlatch snippet haproxy-lua` beside this config, as doorlatch.lua");
        }
    }
}
