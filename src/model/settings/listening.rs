//! Where the binary listens, and whose certificate it serves there.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use super::Settings;
use crate::model::certificate::names::can_be_certified;
use crate::model::error::{Error, Result};

const LETS_ENCRYPT: &str = "https://acme-v02.api.letsencrypt.org/directory";

#[derive(Clone, Debug)]
pub struct Acme {
    pub directory: String,
    pub ca_file: Option<PathBuf>,
    pub email: Option<String>,
}

impl Default for Acme {
    fn default() -> Self {
        Self { directory: LETS_ENCRYPT.into(), ca_file: None, email: None }
    }
}

impl Acme {
    /// Another authority may be a private one, which certifies any name.
    pub fn can_certify(&self, name: &str) -> bool {
        can_be_certified(name, self.directory.contains(".api.letsencrypt.org/"))
    }
}

impl Settings {
    pub fn has_tls(&self) -> bool {
        self.tls_cert.is_some() || !self.domains.is_empty()
    }

    pub fn listen(&self) -> SocketAddr {
        self.listen.unwrap_or(match self.domains.is_empty() {
            true => (Ipv4Addr::LOCALHOST, 8480).into(),
            false => (Ipv6Addr::UNSPECIFIED, 443).into(),
        })
    }

    /// The port that only redirects to https.
    pub fn http_listen(&self) -> Option<SocketAddr> {
        let takes_both_ports = self.listen.is_none() && !self.domains.is_empty();
        self.http_listen.unwrap_or(takes_both_ports.then_some((Ipv6Addr::UNSPECIFIED, 80).into()))
    }

    pub(super) fn check_listening(&self) -> Result<()> {
        let private = self.domains.iter().find(|name| !self.acme.can_certify(name));
        let fault: String = if self.tls_cert.is_some() != self.tls_key.is_some() {
            "tls.cert and tls.key must be set together".into()
        } else if self.tls_cert.is_some() && !self.domains.is_empty() {
            "domain and tls.cert are both set; domain gets its own certificates, so choose one".into()
        } else if let Some(name) = private {
            format!(
                "domain: Let's Encrypt certifies only names that the internet can reach, and {name} is none; \
                 use tls.cert and tls.key, or name a private authority in acme.directory"
            )
        } else if !self.domains.is_empty() && self.public_url.as_ref().is_some_and(|url| !url.https) {
            "domain serves https, so public_url must start with https://".into()
        } else if self.http_listen().is_some() && !self.has_tls() {
            "http_listen only redirects to https, so it needs domain or tls.cert; to serve plain http, use listen"
                .into()
        } else if self.http_listen().is_some_and(|plain| plain == self.listen() && plain.port() != 0) {
            "listen and http_listen are the same address; listen is the one for https".into()
        } else if self.proxy_protocol && self.trusted_proxies.0.is_empty() {
            "proxy_protocol needs trusted_proxy, which names those who may send a PROXY header".into()
        } else {
            return Ok(());
        };
        Err(Error::config(fault))
    }
}

#[cfg(feature = "cli")]
impl Settings {
    /// The first domain is the public URL, unless that is set. An authority validates only on ports 443 and 80, so any
    /// other port that we listen on is taken to be forwarded to.
    pub fn take_public_url_from_domain(&mut self) {
        let of_domain = || format!("https://{}", self.domains.first()?).parse().ok();
        self.public_url = self.public_url.clone().or_else(of_domain);
    }

    pub fn expects_proxy_header_from(&self, peer: std::net::IpAddr) -> bool {
        self.proxy_protocol && self.trusted_proxies.contains(peer)
    }

    /// The address to print for people to open. It says `localhost` where it can, since passkeys need a name.
    pub fn browser_url(&self, bound: SocketAddr) -> String {
        let scheme = if self.has_tls() { "https" } else { "http" };
        let ip = bound.ip().to_canonical();
        let is_localhost = ip.is_unspecified() || ip == Ipv4Addr::LOCALHOST || ip == Ipv6Addr::LOCALHOST;
        match &self.public_url {
            Some(url) => url.to_string(),
            None if is_localhost => format!("{scheme}://localhost:{}", bound.port()),
            None => format!("{scheme}://{bound}"),
        }
    }

    /// Those of the public URL, the routes and the console, as written. A wildcard is among them.
    fn other_hosts<'a>(&'a self, routes: impl Iterator<Item = &'a crate::model::app::Route>) -> Vec<String> {
        let public = self.public_url.iter().map(|url| url.host.name().to_owned());
        let routed = routes.filter_map(|route| Some(route.host.as_ref()?.to_string()));
        public.chain(routed).chain(self.console_host.clone()).collect()
    }

    /// The domains first. The routes are passed in, since a reload changes them.
    pub fn certified_names<'a>(&'a self, routes: impl Iterator<Item = &'a crate::model::app::Route>) -> Vec<String> {
        let mut names = self.domains.clone();
        if !names.is_empty() {
            names.extend(self.other_hosts(routes).into_iter().filter(|name| self.acme.can_certify(name)));
        }
        let mut seen = std::collections::HashSet::new();
        names.retain(|name| seen.insert(name.clone()));
        names
    }

    pub fn doubts_about_certificates(&self) -> Vec<String> {
        let hosts = self.other_hosts(self.routes.iter()).into_iter();
        let left_out = hosts.filter(|name| !self.domains.is_empty() && !self.acme.can_certify(name));
        let doubt = |name: String| match name.starts_with('*') {
            true => format!("{name} is a wildcard, so only those of its names that domain lists get a certificate"),
            false => format!("{name} is no name that the authority certifies, so it cannot be reached over https"),
        };
        left_out.map(doubt).collect()
    }
}
