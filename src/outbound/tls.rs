//! TLS to an app or a provider: which certificates are trusted, and the files that they come in.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, aws_lc_rs, verify_tls13_signature_with_raw_key};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use crate::model::error::AnySource;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    Http1,
    Http2,
}

pub fn read_pem(path: &Path) -> Result<String, AnySource> {
    Ok(crate::model::text::decode(&std::fs::read(path)?)?)
}

pub fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, AnySource> {
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(read_pem(path)?.as_bytes()).collect();
    chain.ok().filter(|chain| !chain.is_empty()).ok_or_else(|| "it holds no PEM certificate".into())
}

/// What to add to the log line for a failed connection, if the server's certificate or its lack of TLS was the cause.
pub fn advice_on(error: &io::Error, ca_file: Option<&Path>) -> String {
    use rustls::Error::{InvalidCertificate, InvalidMessage};
    match (error.get_ref().and_then(|inner| inner.downcast_ref()), ca_file) {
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
        let system = self.system.get_or_insert_with(|| {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            roots
        });
        let verifier = Verifier::new(system.clone(), ca_file.map(read_certificates).transpose()?.unwrap_or_default())?;
        let builder =
            ClientConfig::builder_with_provider(verifier.provider.clone()).with_safe_default_protocol_versions()?;
        let config = builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier)).with_no_client_auth();
        let [http1, http2] = [&b"http/1.1"[..], b"h2"].map(|protocol| {
            let mut config = config.clone();
            config.alpn_protocols = vec![protocol.to_vec()];
            Arc::new(config).into()
        });
        Ok(self.by_file.entry(ca_file.map(Path::to_owned)).or_insert(Connector { http1, http2 }).clone())
    }
}

/// Trusts the very certificates of `ca_file`, whatever their names, dates and uses, since whoever shows one must hold
/// its key. Any other is checked as a browser would check it.
#[derive(Debug)]
struct Verifier {
    exact: Vec<(CertificateDer<'static>, SubjectPublicKeyInfoDer<'static>)>,
    /// `None` if there is no root at all.
    by_roots: Option<Arc<WebPkiServerVerifier>>,
    provider: Arc<CryptoProvider>,
}

/// Appliances still make X.509 v1 certificates, which webpki reads only as roots, and a root keeps its key without
/// the DER sequence around it.
fn key_of(certificate: &CertificateDer<'_>) -> Option<SubjectPublicKeyInfoDer<'static>> {
    let key = webpki::anchor_from_trusted_cert(certificate).ok()?.subject_public_key_info;
    let head = match u16::try_from(key.len()).ok()?.to_be_bytes() {
        [0, short @ 0..0x80] => vec![0x30, short],
        [0, long] => vec![0x30, 0x81, long],
        [high, low] => vec![0x30, 0x82, high, low],
    };
    Some([&head[..], &key].concat().into())
}

impl Verifier {
    fn new(mut roots: RootCertStore, given: Vec<CertificateDer<'static>>) -> Result<Self, AnySource> {
        if !given.is_empty() && roots.add_parsable_certificates(given.clone()).0 == 0 {
            return Err("it holds no usable certificate".into());
        }
        let provider = Arc::new(aws_lc_rs::default_provider());
        Ok(Self {
            exact: given
                .into_iter()
                .filter_map(|certificate| key_of(&certificate).map(|key| (certificate, key)))
                .collect(),
            by_roots: WebPkiServerVerifier::builder_with_provider(Arc::new(roots), provider.clone()).build().ok(),
            provider,
        })
    }

    fn exact_key(&self, shown: &CertificateDer<'_>) -> Option<&SubjectPublicKeyInfoDer<'static>> {
        self.exact.iter().find(|(certificate, _)| certificate == shown).map(|(_, key)| key)
    }

    fn by_roots(&self) -> Result<&WebPkiServerVerifier, rustls::Error> {
        self.by_roots.as_deref().ok_or(CertificateError::UnknownIssuer.into())
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match self.exact_key(shown) {
            Some(_) => Ok(ServerCertVerified::assertion()),
            None => self.by_roots()?.verify_server_cert(shown, intermediates, name, ocsp, now),
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let Some(key) = self.exact_key(shown) else {
            return self.by_roots()?.verify_tls12_signature(message, shown, signed);
        };
        let key = webpki::RawPublicKeyEntity::try_from(key).map_err(|_| CertificateError::BadEncoding)?;
        // In TLS 1.2 a scheme does not name the curve, so it stands for several algorithms.
        let schemes = self.provider.signature_verification_algorithms.mapping.iter();
        let mut algorithms =
            schemes.filter(|(scheme, _)| *scheme == signed.scheme).flat_map(|(_, algorithms)| *algorithms);
        match algorithms.any(|algorithm| key.verify_signature(*algorithm, message, signed.signature()).is_ok()) {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        match self.exact_key(shown) {
            Some(key) => verify_tls13_signature_with_raw_key(
                message,
                key,
                signed,
                &self.provider.signature_verification_algorithms,
            ),
            None => self.by_roots()?.verify_tls13_signature(message, shown, signed),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}
