//! The TLS handshake, with a certificate from files or from the shelf of those that Doorlatch obtains.

mod files;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs;
use rustls::server::{Acceptor, ClientHello, ResolvesServerCert};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio_rustls::server::TlsStream;
use tokio_rustls::{LazyConfigAcceptor, TlsAcceptor};

use crate::acme::{self, Shelf};
use crate::gate::Gate;
use crate::model::error::{Error, Result};

const HTTP: [&[u8]; 2] = [b"h2", b"http/1.1"];
const CHALLENGE: &[u8] = b"acme-tls/1";

pub enum Tls {
    Files(TlsAcceptor),
    Obtained(Arc<Obtained>, Arc<ServerConfig>),
}

pub struct Obtained {
    shelf: Arc<Shelf>,
    /// For a client that names no host, as a load balancer's probe does.
    first_domain: String,
}

impl std::fmt::Debug for Obtained {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.first_domain)
    }
}

impl Obtained {
    fn name_in<'a>(&'a self, hello: &'a ClientHello<'_>) -> &'a str {
        hello.server_name().unwrap_or(&self.first_domain).trim_end_matches('.')
    }
}

impl ResolvesServerCert for Obtained {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.shelf.certificate(self.name_in(&hello))
    }
}

fn config(certificates: Arc<dyn ResolvesServerCert>, protocols: &[&[u8]]) -> Result<Arc<ServerConfig>> {
    let builder = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()));
    let builder = builder.with_safe_default_protocol_versions().map_err(Error::internal)?;
    let mut config = builder.with_no_client_auth().with_cert_resolver(certificates);
    config.alpn_protocols = protocols.iter().map(|protocol| protocol.to_vec()).collect();
    Ok(Arc::new(config))
}

impl Tls {
    /// `None` if the settings ask for plain http.
    pub async fn start(gate: &Arc<Gate>) -> Result<Option<Self>> {
        let settings = gate.settings();
        if let Some((cert, key)) = settings.tls_cert.clone().zip(settings.tls_key.clone()) {
            return Ok(Some(Self::Files(config(files::watch(cert, key)?, &HTTP)?.into())));
        }
        let Some(first_domain) = settings.domains.first().cloned() else { return Ok(None) };
        let obtained = Arc::new(Obtained { shelf: Box::pin(acme::start(gate)).await?, first_domain });
        Ok(Some(Self::Obtained(obtained.clone(), config(obtained, &HTTP)?)))
    }

    pub fn shelf(&self) -> Option<&Arc<Shelf>> {
        if let Self::Obtained(obtained, _) = self { Some(&obtained.shelf) } else { None }
    }

    /// `None` if no HTTP follows. The caller sets the time limit.
    pub async fn accept(&self, socket: TcpStream) -> Option<TlsStream<TcpStream>> {
        let (obtained, for_http) = match self {
            Self::Files(acceptor) => return acceptor.accept(socket).await.ok(),
            Self::Obtained(obtained, config) => (obtained, config),
        };
        let start = LazyConfigAcceptor::new(Acceptor::default(), socket).await.ok()?;
        let (name, is_challenge) = {
            let hello = start.client_hello();
            // An authority offers this protocol and no other (RFC 8737 §3).
            (obtained.name_in(&hello).to_owned(), hello.alpn().is_some_and(|offered| offered.eq([CHALLENGE])))
        };
        if is_challenge {
            let (_, certificate) = obtained.shelf.challenge(&name).await?;
            let config = config(Arc::new(SingleCertAndKey::from(certificate)), &[CHALLENGE]).ok()?;
            let _ = start.into_stream(config).await.ok()?.shutdown().await;
            return None;
        }
        // Without one the handshake goes on all the same, so that the client gets an alert.
        if obtained.shelf.await_certificate(&name).await.is_none() {
            tracing::debug!(name, "a client asked for a name that has no certificate");
        }
        start.into_stream(for_http.clone()).await.ok()
    }
}
