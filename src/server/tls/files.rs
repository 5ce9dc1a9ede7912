//! A certificate from a certificate file and a key file, read again when they change.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

use crate::model::error::{Error, Result};
use crate::model::secret::Digest;
use crate::outbound::tls::{private_key_in, read_certificates, read_pem};

const CHECK_EVERY: Duration = Duration::from_secs(1);

#[derive(Debug)]
struct Current(ArcSwap<CertifiedKey>);

impl ResolvesServerCert for Current {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.load_full())
    }
}

fn load(cert: &Path, key: &Path, provider: &CryptoProvider) -> Result<CertifiedKey> {
    let chain = read_certificates(cert)
        .map_err(|cause| Error::config_from(format!("cannot use tls.cert {}", cert.display()), cause))?;
    let private = read_pem(key)
        .and_then(|pem| private_key_in(&pem))
        .map_err(|cause| Error::config_from(format!("cannot use tls.key {}", key.display()), cause))?;
    let paired = CertifiedKey::from_der(chain, private, provider);
    paired.map_err(|cause| {
        Error::config_from(format!("tls.key {} does not go with tls.cert {}", key.display(), cert.display()), cause)
    })
}

/// By content, because renewal tools swap symbolic links and may keep the old times.
fn fingerprint(cert: &Path, key: &Path) -> [Option<Digest>; 2] {
    [cert, key].map(|path| read_pem(path).ok().map(|pem| Digest::of(&pem)))
}

pub fn watch(cert: PathBuf, key: PathBuf) -> Result<Arc<dyn ResolvesServerCert>> {
    let provider = aws_lc_rs::default_provider();
    let mut seen = fingerprint(&cert, &key);
    let current = Arc::new(Current(ArcSwap::from_pointee(load(&cert, &key, &provider)?)));
    let served = current.clone();
    let watching = std::thread::Builder::new().name("certificate".into()).spawn(move || {
        loop {
            std::thread::sleep(CHECK_EVERY);
            if std::mem::replace(&mut seen, fingerprint(&cert, &key)) == seen {
                continue;
            }
            match load(&cert, &key, &provider) {
                Ok(renewed) => {
                    current.0.store(Arc::new(renewed));
                    tracing::info!("loaded the new TLS certificate");
                }
                Err(error) => tracing::warn!(cause = error.cause(), "keeping the old TLS certificate"),
            }
        }
    });
    watching.map_err(Error::internal)?;
    Ok(served)
}
