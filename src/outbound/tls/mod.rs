//! TLS to another server: which certificates are trusted, and the files that they come in.

pub mod libpq;
mod plain_chain;
mod verifier;

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::RootCertStore;
use rustls::client::WebPkiServerVerifier;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use crate::model::error::AnySource;
use verifier::{Judge, Shown};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    Http1,
    Http2,
}

pub fn read_pem(path: &Path) -> Result<String, AnySource> {
    Ok(crate::model::text::decode(&std::fs::read(path)?)?)
}

pub fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, AnySource> {
    certificates_in(&read_pem(path)?)
}

pub fn certificates_in(pem: &str) -> Result<Vec<CertificateDer<'static>>, AnySource> {
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    chain.ok().filter(|chain| !chain.is_empty()).ok_or_else(|| "it holds no PEM certificate".into())
}

pub fn private_key_in(pem: &str) -> Result<PrivateKeyDer<'static>, AnySource> {
    PrivateKeyDer::from_pem_slice(pem.as_bytes()).map_err(|_| "it holds no unencrypted PEM private key".into())
}

fn system_roots() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
}

/// What TLS itself objected to, if that is why a connection failed.
pub fn fault_in(error: &io::Error) -> Option<&rustls::Error> {
    error.get_ref()?.downcast_ref()
}

/// What to add to the log line for a failed connection, if the server's certificate or its lack of TLS was the cause.
pub fn advice_on(error: &io::Error, ca_file: Option<&Path>) -> String {
    use rustls::Error::{InvalidCertificate, InvalidMessage};
    match (fault_in(error), ca_file) {
        (Some(InvalidCertificate(_)), None) => " (to trust its certificate, give it as ca_file)".into(),
        (Some(InvalidCertificate(_)), Some(file)) => {
            format!(" (its certificate is not in {}, nor valid by an authority there)", file.display())
        }
        (Some(InvalidMessage(rustls::InvalidMessage::InvalidContentType)), _) => {
            " (it does not speak TLS, so its address may begin with http://)".into()
        }
        _ => String::new(),
    }
}

#[derive(Clone)]
pub struct Connector {
    http1: TlsConnector,
    http2: TlsConnector,
}

impl Connector {
    fn new(judge: impl Judge) -> Result<Self, AnySource> {
        let config = verifier::client_config(judge)?.with_no_client_auth();
        let [http1, http2] = [&b"http/1.1"[..], b"h2"].map(|protocol| {
            let mut config = config.clone();
            config.alpn_protocols = vec![protocol.to_vec()];
            Arc::new(config).into()
        });
        Ok(Self { http1, http2 })
    }

    /// For a request that holds no secret, to an address of this machine's own.
    #[cfg(feature = "cli")]
    pub fn danger_trusting_anyone() -> Result<Self, AnySource> {
        Self::new(verifier::Anyone)
    }

    pub async fn connect(&self, name: &str, socket: TcpStream, protocol: Protocol) -> io::Result<TlsStream<TcpStream>> {
        let connector = if protocol == Protocol::Http2 { &self.http2 } else { &self.http1 };
        let stream =
            connector.connect(ServerName::try_from(name.to_owned()).map_err(io::Error::other)?, socket).await?;
        // A server that expects HTTP/1.1 could find a request of the client's making among the frames.
        if protocol == Protocol::Http2 && stream.get_ref().1.alpn_protocol() != Some(b"h2") {
            return Err(io::Error::other("it does not offer HTTP/2, which gRPC needs"));
        }
        Ok(stream)
    }
}

/// Reading the system's roots takes time and memory, so it is done once, and only when they are needed.
#[derive(Default)]
pub struct Trust {
    system: Option<RootCertStore>,
    by_file: BTreeMap<Option<PathBuf>, Connector>,
}

impl Trust {
    pub fn connector(&mut self, ca_file: Option<&Path>) -> Result<Connector, AnySource> {
        if let Some(made) = self.by_file.get(&ca_file.map(Path::to_owned)) {
            return Ok(made.clone());
        }
        let system = self.system.get_or_insert_with(system_roots);
        let given = ca_file.map(read_certificates).transpose()?.unwrap_or_default();
        let connector = Connector::new(ExactOrByRoots::new(system.clone(), given)?)?;
        Ok(self.by_file.entry(ca_file.map(Path::to_owned)).or_insert(connector).clone())
    }
}

/// Trusts the very certificates of `ca_file`, whatever their names, dates and uses, since whoever shows one must hold
/// its key. Any other is checked as a browser would check it.
#[derive(Debug)]
struct ExactOrByRoots {
    exact: Vec<CertificateDer<'static>>,
    /// `None` if there is no root at all.
    by_roots: Option<Arc<WebPkiServerVerifier>>,
}

impl ExactOrByRoots {
    fn new(mut roots: RootCertStore, exact: Vec<CertificateDer<'static>>) -> Result<Self, AnySource> {
        if !exact.is_empty() && roots.add_parsable_certificates(exact.clone()).0 == 0 {
            return Err("it holds no usable certificate".into());
        }
        Ok(Self { exact, by_roots: verifier::by_roots(roots) })
    }
}

impl Judge for ExactOrByRoots {
    fn judge(&self, shown: &Shown<'_>) -> Result<(), rustls::Error> {
        if self.exact.contains(shown.certificate) { Ok(()) } else { shown.check_by(self.by_roots.as_deref()) }
    }
}
