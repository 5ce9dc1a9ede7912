//! Making keys and requests, and reading what the authority sends back.

use std::sync::Arc;

use instant_acme::CertificateIdentifier;
use rcgen::{CertificateParams, CustomExtension, DistinguishedName, KeyPair};
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer};
use rustls::sign::CertifiedKey;
use x509_parser::prelude::{FromDer, ParsedExtension, X509Certificate};
use zeroize::Zeroizing;

use crate::engine::Issued;
use crate::model::certificate::schedule::Life;
use crate::model::error::AnySource;
use crate::model::secret::Digest;
use crate::model::time::Timestamp;
use crate::outbound::tls::certificates_in;

fn private(key: &[u8]) -> PrivateKeyDer<'static> {
    PrivatePkcs8KeyDer::from(key.to_vec()).into()
}

/// A new P-256 key, and the request to certify it.
pub fn signing_request(name: &str) -> Result<(Zeroizing<Vec<u8>>, Vec<u8>), AnySource> {
    let (mut params, key) = (CertificateParams::new([name.to_owned()])?, KeyPair::generate()?);
    params.distinguished_name = DistinguishedName::new();
    Ok((key.serialize_der().into(), params.serialize_request(&key)?.der().to_vec()))
}

/// The answer to a TLS-ALPN-01 challenge (RFC 8737 §3).
pub fn for_challenge(name: &str, key_authorization: &str) -> Result<Arc<CertifiedKey>, AnySource> {
    let (mut params, key) = (CertificateParams::new([name.to_owned()])?, KeyPair::generate()?);
    params.custom_extensions.push(CustomExtension::new_acme_identifier(&Digest::of(key_authorization).0));
    // `from_der` would refuse the critical extension.
    let signer = aws_lc_rs::sign::any_supported_type(&private(&key.serialize_der()))?;
    Ok(Arc::new(CertifiedKey::new(vec![params.self_signed(&key)?.into()], signer)))
}

/// Fails unless the key is the certificate's.
pub fn to_serve(chain: &str, key: &[u8]) -> Result<CertifiedKey, AnySource> {
    Ok(CertifiedKey::from_der(certificates_in(chain)?, private(key), &aws_lc_rs::default_provider())?)
}

pub struct Leaf {
    pub life: Life,
    /// By which the authority knows it (RFC 9773 §4.1).
    pub id: Option<CertificateIdentifier<'static>>,
}

impl Leaf {
    pub fn of(chain: &str) -> Result<Self, AnySource> {
        let der = CertificateDer::from_pem_slice(chain.as_bytes())?;
        let (_, leaf) = X509Certificate::from_der(&der)?;
        let issuers_key = leaf.iter_extensions().find_map(|extension| match extension.parsed_extension() {
            ParsedExtension::AuthorityKeyIdentifier(issuer) => issuer.key_identifier.as_ref(),
            _ => None,
        });
        let [starts_at, expires_at] =
            [leaf.validity().not_before, leaf.validity().not_after].map(|time| Timestamp(time.timestamp() * 1000));
        let id = issuers_key.map(|key| CertificateIdentifier::new(key.0.into(), leaf.raw_serial().into()).into_owned());
        Ok(Self { life: Life { starts_at, expires_at }, id })
    }
}

/// Refuses a certificate that could not be served for `name`, so that it never takes the place of one that can.
pub fn accept(name: &str, chain: String, key: Zeroizing<Vec<u8>>) -> Result<Issued, AnySource> {
    let served = to_serve(&chain, &key)?;
    webpki::EndEntityCert::try_from(served.end_entity_cert()?)
        .and_then(|leaf| leaf.verify_is_valid_for_subject_name(&name.try_into().map_err(|_| webpki::Error::BadDer)?))
        .map_err(|_| format!("it is not for {name}"))?;
    Ok(Issued { life: Leaf::of(&chain)?.life, chain, key })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_certificate_for_another_name_or_key_is_not_accepted() {
        let [made, other] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["a.test".to_owned()]).unwrap());
        let is_accepted = |name, key: &KeyPair| accept(name, made.cert.pem(), key.serialize_der().into()).is_ok();
        assert!(is_accepted("a.test", &made.signing_key));
        assert!(!is_accepted("b.test", &made.signing_key) && !is_accepted("a.test", &other.signing_key));
        assert!(accept("a.test", "<html>".into(), made.signing_key.serialize_der().into()).is_err());
    }
}
