//! A server to which the proxy connects: an app, or Doorlatch.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;

use super::patterns::file_name;
use crate::model::error::{Error, Result};
use crate::model::host::{Host, Origin};
use crate::model::settings::Settings;

const SYSTEM_ROOTS: &str = "/etc/ssl/certs/ca-certificates.crt";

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

impl Backend {
    pub fn app(id: String, origin: Origin, ca_file: Option<&Path>) -> Result<Self> {
        let roots = Some(file_name(ca_file, SYSTEM_ROOTS)?);
        Ok(Self { id, tls_name: origin.host.name().to_owned(), origin, roots })
    }

    pub fn doorlatch(settings: &Settings) -> Result<Self> {
        if !settings.domains.is_empty() {
            return Err(Error::config(
                "with domain, Doorlatch takes the visitors itself; for a proxy in front, give --public-url instead",
            ));
        }
        if settings.proxy_protocol {
            return Err(Error::config("the printed configs send no PROXY header; turn proxy_protocol off for them"));
        }
        let mut address = settings.listen();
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

    /// The hosts by which it may call itself. All names for loopback count as one.
    pub fn names(&self) -> Vec<&str> {
        let host = &self.origin.host;
        let local = ["localhost", "127.0.0.1", "0.0.0.0", "[::1]", "[::]"].into_iter();
        std::iter::once(host.name())
            .chain(local.filter(|name| host.is_this_machine() && *name != host.name()))
            .collect()
    }
}
