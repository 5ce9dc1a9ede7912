//! The apps behind the gateway, and how to connect to each.

mod call;
mod probe;
mod whereabouts;

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use tokio::net::UnixStream;

use crate::gate::access::Access;
use crate::model::app::address::Place;
use crate::model::app::{Address, App, ProxySettings};
use crate::model::error::{Code, Error, Result};
use crate::outbound;
pub use crate::outbound::Socket;
pub use crate::outbound::tls::Protocol;
use crate::outbound::tls::{self, Connector, Trust};
use whereabouts::Whereabouts;

/// What the apps on one server share.
pub struct Server {
    /// Of its list of idle connections.
    pub number: usize,
    /// `None` unless it is reached by a name that could move.
    whereabouts: Option<Arc<Whereabouts>>,
}

impl Server {
    fn new(number: usize, address: &Address) -> Arc<Self> {
        let named =
            address.origin().map(|origin| &origin.host).filter(|it| it.address().is_none() && !it.is_loopback());
        Arc::new(Self { number, whereabouts: named.map(|host| Whereabouts::new(host.name())) })
    }
}

pub struct Upstream {
    /// The app's, among those of one configuration.
    pub position: usize,
    pub server: Arc<Server>,
    /// The app's, where the log needs it.
    pub name: Option<String>,
    pub address: Address,
    /// What is taken off the visitor's path.
    pub prefix: String,
    /// The route's prefix, if it has one that is not taken off.
    pub kept_prefix: Option<String>,
    pub settings: ProxySettings,
    /// Sent as `Host` in place of the client's.
    pub own_host: Option<String>,
    pub own_host_for_mcp: Option<String>,
    tls: Option<Connector>,
}

impl Upstream {
    fn new(access: &Access, app: &App, address: &Address, server: Arc<Server>, trust: &mut Trust) -> Result<Self> {
        let is_https = address.origin().is_some_and(|origin| origin.https);
        let tls = is_https.then(|| trust.connector(app.proxy.ca_file.as_deref())).transpose().map_err(|cause| {
            let file = app.proxy.ca_file.clone().unwrap_or_default();
            let what = match app.route.proxy.ca_file.as_ref().filter(|_| !app.route.label.is_empty()) {
                Some(_) => app.route.about("ca_file", format!("cannot use {}", file.display())),
                None => format!("cannot use proxy.ca_file {}", file.display()),
            };
            Error::config_from(what, cause)
        })?;
        Ok(Self {
            position: app.position,
            server,
            name: access.apps().name_for_log(app).map(str::to_owned),
            address: address.clone(),
            prefix: app.stripped_prefix().to_owned(),
            kept_prefix: Some(app.route.prefix.clone()).filter(|prefix| prefix != app.stripped_prefix()),
            settings: app.proxy.clone(),
            own_host: (!app.proxy.preserve_host).then(|| address.own_origin().host.to_string()),
            own_host_for_mcp: (!app.proxy.preserve_host_for_mcp).then(|| address.own_origin().host.to_string()),
            tls,
        })
    }

    /// Whether a connection that was made for `other`, to `peer`, will do. After a reload, none does.
    pub fn can_reuse(&self, other: &Self, peer: Option<IpAddr>) -> bool {
        Arc::ptr_eq(&self.server, &other.server)
            && self.server.whereabouts.as_ref().zip(peer).is_none_or(|(addresses, peer)| addresses.include(peer))
    }

    pub fn has_tls(&self) -> bool {
        self.tls.is_some()
    }

    /// Also gives the address that was reached, if it was reached by a name.
    pub async fn connect(&self, protocol: Protocol) -> Result<(Box<dyn Socket>, Option<IpAddr>)> {
        let address = &self.address;
        match tokio::time::timeout(self.settings.connect_timeout, self.open_socket(protocol)).await {
            Ok(connected) => connected.map_err(|cause| {
                let advice = tls::advice_on(&cause, self.settings.ca_file.as_deref());
                Code::UpstreamDown.because(format!("cannot connect to {address}{advice}")).caused_by(cause)
            }),
            Err(_) => {
                Err(Code::UpstreamTimeout.because(format!("no connection to {address} within proxy.connect_timeout")))
            }
        }
    }

    async fn open_socket(&self, protocol: Protocol) -> std::io::Result<(Box<dyn Socket>, Option<IpAddr>)> {
        match &self.address.place {
            Place::Network(origin) => {
                let socket = outbound::dial(origin).await?;
                let peer = self.server.whereabouts.as_ref().map(|_| socket.peer_addr()).transpose()?;
                Ok((outbound::prepare(socket, origin, self.tls.as_ref(), protocol).await?, peer.map(|peer| peer.ip())))
            }
            Place::Unix(path) => Ok((Box::new(UnixStream::connect(path).await?), None)),
        }
    }
}

/// The apps of one configuration with their upstreams. They are replaced as one, so that no request is judged for one
/// app and sent to another.
pub struct Upstreams {
    pub access: Arc<Access>,
    by_position: Vec<Option<Arc<Upstream>>>,
}

impl Upstreams {
    pub fn new(access: Arc<Access>) -> Result<Self> {
        let (mut trust, mut servers) = (Trust::default(), HashMap::new());
        let upstream = |app: &App| {
            let Some(address) = app.upstream() else { return Ok(None) };
            let (number, reached_as) = (servers.len(), (format!("{:?}", address.place), app.proxy.ca_file.clone()));
            let server = servers.entry(reached_as).or_insert_with(|| Server::new(number, address)).clone();
            Upstream::new(&access, app, address, server, &mut trust).map(Arc::new).map(Some)
        };
        let by_position = access.apps().all().map(upstream).collect::<Result<_>>()?;
        Ok(Self { access, by_position })
    }

    /// `app` is one of [`access`](Self::access).
    pub fn of(&self, app: &App) -> Option<&Arc<Upstream>> {
        self.by_position.get(app.position)?.as_ref()
    }
}
