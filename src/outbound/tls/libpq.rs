//! TLS to PostgreSQL, which takes the certificates that its own client library takes.

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::CertificateDer;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{CertificateError, Error, RootCertStore};
use tokio_rustls::TlsConnector;

use super::verifier::{self, Anyone, Judge, Shown};
use super::{certificates_in, plain_chain, private_key_in, read_pem, system_roots};
use crate::model::error::AnySource;

/// As `sslrootcert`, it stands for the system's roots.
pub const SYSTEM: &str = "system";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Check {
    Nothing,
    /// Signed by an authority in the file.
    OwnAuthority,
    /// Or by a public one.
    AnyAuthority,
    AuthorityAndName,
}

/// Each text is a file's name, or else PEM itself.
pub struct Demands {
    pub check: Check,
    pub roots: Option<String>,
    /// A certificate and its key.
    pub identity: Option<(String, String)>,
}

impl Demands {
    /// Reads the files, so that each new connection has what they hold now.
    pub fn connector(&self) -> Result<TlsConnector, String> {
        let config = match self.check {
            Check::Nothing => verifier::client_config(Anyone),
            _ => verifier::client_config(self.authorities()?),
        };
        let config = config.map_err(|cause| cause.to_string())?;
        let config = match &self.identity {
            Some((certificate, key)) => config.with_client_cert_resolver(Arc::new(identity(certificate, key)?)),
            None => config.with_no_client_auth(),
        };
        Ok(Arc::new(config).into())
    }

    fn authorities(&self) -> Result<Authorities, String> {
        let (mut roots, given) = match self.roots.as_deref() {
            Some(SYSTEM) => (system_roots(), Vec::new()),
            Some(source) => (RootCertStore::empty(), load("sslrootcert", source, certificates_in)?),
            None => (RootCertStore::empty(), Vec::new()),
        };
        roots.add_parsable_certificates(given.clone());
        if self.check != Check::OwnAuthority {
            roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
        }
        Ok(Authorities {
            by_roots: verifier::by_roots(roots),
            given,
            checks_name: self.check == Check::AuthorityAndName,
        })
    }
}

fn load<T>(parameter: &str, source: &str, parse: impl FnOnce(&str) -> Result<T, AnySource>) -> Result<T, String> {
    match source.contains("-----BEGIN") {
        true => parse(source).map_err(|cause| format!("cannot use the text of {parameter}: {cause}")),
        false => read_pem(source.as_ref())
            .and_then(|pem| parse(&pem))
            .map_err(|cause| format!("cannot use {parameter} {source}: {cause}")),
    }
}

/// The usual way to pair the two would refuse a certificate of v1.
fn identity(certificate: &str, key: &str) -> Result<SingleCertAndKey, String> {
    let signer = load("sslkey", key, |pem| Ok(aws_lc_rs::sign::any_supported_type(&private_key_in(pem)?)?))?;
    Ok(CertifiedKey::new(load("sslcert", certificate, certificates_in)?, signer).into())
}

#[derive(Debug)]
struct Authorities {
    by_roots: Option<Arc<WebPkiServerVerifier>>,
    /// Only these get the leniency of [`plain_chain`]. A public authority issues nothing that needs it.
    given: Vec<CertificateDer<'static>>,
    checks_name: bool,
}

impl Judge for Authorities {
    fn judge(&self, shown: &Shown<'_>) -> Result<(), Error> {
        use CertificateError::{NotValidForName, NotValidForNameContext, Other};
        let strict = match shown.check_by(self.by_roots.as_deref()) {
            Err(Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. })) if !self.checks_name => {
                return Ok(());
            }
            Err(Error::InvalidCertificate(fault)) => fault,
            verdict => return verdict,
        };
        match plain_chain::check_chain(shown, &self.given) {
            Ok(()) if self.checks_name => Ok(plain_chain::check_name(shown)?),
            Ok(()) => Ok(()),
            // webpki stopped at the certificate's form, which says nothing of what is wrong with it.
            Err(fault) if matches!(strict, Other(_)) => Err(fault.into()),
            Err(_) => Err(strict.into()),
        }
    }
}
