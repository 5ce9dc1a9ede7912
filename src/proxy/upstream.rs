//! The apps behind the gateway: which one a request is for, and how to connect to it.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use crate::gate::Visit;
use crate::model::error::{AnySource, Code, Error, Result};
use crate::model::host::Origin;
use crate::model::settings::{Route, Settings};

pub trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

pub struct Upstream {
    pub origin: Origin,
    /// Sent as `Host` in place of the client's.
    pub own_host: Option<String>,
    tls: Option<TlsConnector>,
    connect_timeout: Duration,
}

impl Upstream {
    pub async fn connect(&self) -> Result<Box<dyn Socket>> {
        match tokio::time::timeout(self.connect_timeout, self.open_socket()).await {
            Ok(connected) => connected.map_err(|cause| {
                Code::UpstreamDown.because(format!("cannot connect to {}", self.origin)).caused_by(cause)
            }),
            Err(_) => {
                Err(Code::UpstreamTimeout
                    .because(format!("no connection to {} within proxy.connect_timeout", self.origin)))
            }
        }
    }

    async fn open_socket(&self) -> std::io::Result<Box<dyn Socket>> {
        let name = self.origin.host.name().trim_matches(['[', ']']);
        let socket = TcpStream::connect((name, self.origin.port())).await?;
        socket.set_nodelay(true)?;
        Ok(match &self.tls {
            Some(tls) => Box::new(
                tls.connect(ServerName::try_from(name.to_owned()).map_err(std::io::Error::other)?, socket).await?,
            ),
            None => Box::new(socket),
        })
    }
}

/// Most specific first: an exact host, then a wildcard, then any; within those, the longest prefix.
pub struct Upstreams(Vec<(Route, Arc<Upstream>)>);

impl Upstreams {
    pub fn new(settings: &Settings) -> Result<Self> {
        let catch_all = settings.upstream.clone().map(|upstream| Route {
            host: None,
            prefix: String::new(),
            strip_prefix: false,
            upstream,
        });
        let mut routes: Vec<Route> = settings.routes.iter().cloned().chain(catch_all).collect();
        routes.sort_by_key(|route| Reverse((route.host.as_ref().map(|host| host.is_exact()), route.prefix.len())));
        // Reading the system's roots takes time and memory, so it is done only when they are needed.
        let tls = routes.iter().any(|route| route.upstream.https).then(|| connector(settings)).transpose()?;
        let upstream = |origin: &Origin| Upstream {
            origin: origin.clone(),
            own_host: (!settings.preserve_host).then(|| origin.host.to_string()),
            tls: tls.clone().filter(|_| origin.https),
            connect_timeout: settings.connect_timeout,
        };
        Ok(Self(routes.into_iter().map(|route| (route.clone(), Arc::new(upstream(&route.upstream)))).collect()))
    }

    pub fn choose(&self, visit: &Visit<'_>) -> Option<&(Route, Arc<Upstream>)> {
        self.0.iter().find(|(route, _)| route.serves(&visit.host, visit.path.decoded()))
    }
}

fn connector(settings: &Settings) -> Result<TlsConnector> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if let Some(path) = &settings.upstream_ca {
        let refuse =
            |cause: AnySource| Error::config_from(format!("cannot use proxy.ca_file {}", path.display()), cause);
        if roots.add_parsable_certificates(read_certificates(path).map_err(refuse)?).0 == 0 {
            return Err(refuse("it holds no usable certificate".into()));
        }
    }
    let builder = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()));
    let mut config = builder
        .with_safe_default_protocol_versions()
        .map_err(Error::internal)?
        .with_root_certificates(roots)
        .with_no_client_auth();
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(Arc::new(config).into())
}

pub fn read_pem(path: &std::path::Path) -> Result<String, AnySource> {
    Ok(crate::model::text::decode(&std::fs::read(path)?)?)
}

pub fn read_certificates(path: &std::path::Path) -> Result<Vec<CertificateDer<'static>>, AnySource> {
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(read_pem(path)?.as_bytes()).collect();
    chain.ok().filter(|chain| !chain.is_empty()).ok_or_else(|| "it holds no PEM certificate".into())
}
