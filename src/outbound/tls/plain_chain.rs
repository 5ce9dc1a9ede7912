//! Checks the chains that OpenSSL takes and webpki will not read: a server's certificate of X.509 v1, one that is its
//! own authority, or one that has its host only in the common name.
//!
//! It follows RFC 5280 §6.1 for chains without constraints on names or policies, and refuses any that has them.

use rustls::CertificateError::{self, BadEncoding, Expired, InvalidPurpose, NotValidYet, UnknownIssuer};
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use x509_parser::prelude::{FromDer, GeneralName, ParsedExtension, X509Certificate, X509Version};

use super::verifier::{Shown, has_signed};

const MOST_INTERMEDIATES: usize = 6;

fn parse<'a>(certificate: &'a CertificateDer<'_>) -> Result<X509Certificate<'a>, CertificateError> {
    X509Certificate::from_der(certificate).map(|(_, parsed)| parsed).map_err(|_| BadEncoding)
}

/// What holds for every certificate of a chain.
fn check_alone(certificate: &X509Certificate<'_>, now: UnixTime) -> Result<(), CertificateError> {
    use ParsedExtension::*;
    let (now, validity) = (i64::try_from(now.as_secs()).unwrap_or(i64::MAX), certificate.validity());
    if now > validity.not_after.timestamp() {
        return Err(Expired);
    }
    if now < validity.not_before.timestamp() {
        return Err(NotValidYet);
    }
    certificate.extensions().iter().try_for_each(|extension| match extension.parsed_extension() {
        ExtendedKeyUsage(usage) if !usage.server_auth => Err(InvalidPurpose),
        BasicConstraints(_) | KeyUsage(_) | ExtendedKeyUsage(_) | SubjectAlternativeName(_) => Ok(()),
        NameConstraints(_) | PolicyConstraints(_) => Err(CertificateError::UnhandledCriticalExtension),
        ParseError { .. } => Err(BadEncoding),
        _ if extension.critical => Err(CertificateError::UnhandledCriticalExtension),
        _ => Ok(()),
    })
}

/// `below` counts the authorities between this one and the server. Only a trusted root may be of v1.
fn may_issue(authority: &X509Certificate<'_>, below: usize, is_trusted: bool) -> bool {
    let is_authority = match authority.basic_constraints() {
        Ok(Some(found)) => found.value.ca && found.value.path_len_constraint.is_none_or(|most| below <= most as usize),
        Ok(None) => is_trusted && authority.version() == X509Version::V1 && authority.subject() == authority.issuer(),
        Err(_) => false,
    };
    is_authority && authority.key_usage().is_ok_and(|usage| usage.is_none_or(|usage| usage.value.key_cert_sign()))
}

pub fn check_chain(shown: &Shown<'_>, trusted: &[CertificateDer<'_>]) -> Result<(), CertificateError> {
    let algorithms = aws_lc_rs::default_provider().signature_verification_algorithms.all;
    let mut current = shown.certificate;
    for below in 0..=MOST_INTERMEDIATES + 1 {
        let subject = parse(current)?;
        check_alone(&subject, shown.now)?;
        if trusted.contains(current) {
            return Ok(());
        }
        let is_its_issuer = |candidate: &&CertificateDer<'_>| {
            parse(candidate).is_ok_and(|issuer| {
                (issuer.subject().as_raw() == subject.issuer().as_raw())
                    && may_issue(&issuer, below, trusted.contains(candidate))
                    && has_signed(
                        candidate,
                        subject.tbs_certificate.as_ref(),
                        &subject.signature_value.data,
                        algorithms,
                    )
            })
        };
        let sent = shown.intermediates.iter().take(MOST_INTERMEDIATES);
        // A root that was made again with its old key may lie in the file beside the one that has expired.
        let issuers = trusted.iter().chain(sent).filter(is_its_issuer);
        let is_faulty =
            |issuer: &&CertificateDer<'_>| parse(issuer).and_then(|it| check_alone(&it, shown.now)).is_err();
        current = issuers.min_by_key(is_faulty).ok_or(UnknownIssuer)?;
    }
    Err(UnknownIssuer)
}

/// libpq's rule: the common name counts only if there is no alternative name of the host's kind.
pub fn check_name(shown: &Shown<'_>) -> Result<(), CertificateError> {
    let (certificate, host) = (parse(shown.certificate)?, shown.name.to_str());
    let address = match shown.name {
        ServerName::IpAddress(rustls::pki_types::IpAddr::V4(address)) => Some(&address.as_ref()[..]),
        ServerName::IpAddress(rustls::pki_types::IpAddr::V6(address)) => Some(&address.as_ref()[..]),
        _ => None,
    };
    let alternatives = certificate.subject_alternative_name().map_err(|_| BadEncoding)?;
    let (mut has_one_of_its_kind, mut matches) = (false, false);
    for alternative in alternatives.iter().flat_map(|found| &found.value.general_names) {
        let (is_of_its_kind, is_match) = match alternative {
            GeneralName::DNSName(name) => (address.is_none(), names_host(name, &host)),
            GeneralName::IPAddress(bytes) => (address.is_some(), address == Some(bytes)),
            _ => continue,
        };
        (has_one_of_its_kind, matches) = (has_one_of_its_kind || is_of_its_kind, matches || is_match);
    }
    let common = certificate.subject().iter_common_name().next().and_then(|name| name.as_str().ok());
    match matches || (!has_one_of_its_kind && common.is_some_and(|name| names_host(name, &host))) {
        true => Ok(()),
        false => Err(CertificateError::NotValidForNameContext {
            expected: shown.name.to_owned(),
            presented: common.map(|name| format!("CommonName({name:?})")).into_iter().collect(),
        }),
    }
}

/// A star stands for one whole label.
fn names_host(name: &str, host: &str) -> bool {
    match (name.strip_prefix("*."), host.split_once('.')) {
        (Some(domain), Some((label, rest))) => !label.is_empty() && domain.eq_ignore_ascii_case(rest),
        _ => name.eq_ignore_ascii_case(host),
    }
}

#[cfg(test)]
mod tests {
    use rcgen::{
        BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, GeneralSubtree, IsCa,
        KeyPair, KeyUsagePurpose, NameConstraints,
    };

    use super::*;

    type Made = CertifiedIssuer<'static, KeyPair>;

    fn make(name: &str, issuer: Option<&Made>, change: impl FnOnce(&mut CertificateParams)) -> Made {
        let (mut params, key) = (CertificateParams::default(), KeyPair::generate().unwrap());
        params.distinguished_name.push(DnType::CommonName, name);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        change(&mut params);
        match issuer {
            Some(issuer) => CertifiedIssuer::signed_by(params, key, issuer).unwrap(),
            None => CertifiedIssuer::self_signed(params, key).unwrap(),
        }
    }

    fn check<T>(server: &Made, sent: &[&Made], host: &str, how: impl FnOnce(&Shown<'_>) -> T) -> T {
        let intermediates: Vec<_> = sent.iter().map(|made| made.der().clone()).collect();
        let now = UnixTime::since_unix_epoch(std::time::Duration::from_secs(1_800_000_000));
        how(&Shown { certificate: server.der(), intermediates: &intermediates, name: &host.try_into().unwrap(), now })
    }

    #[test]
    fn a_chain_holds_only_if_every_link_may_issue_the_next() {
        let verdict = |of_root: fn(&mut CertificateParams), of_middle: fn(&mut CertificateParams)| {
            let root = make("root", None, of_root);
            let middle = make("middle", Some(&root), of_middle);
            let server = make("db", Some(&middle), |_| {});
            check(&server, &[&middle], "db", |shown| check_chain(shown, &[root.der().clone()]))
        };
        let as_is = |_: &mut CertificateParams| {};
        assert_eq!(verdict(as_is, as_is), Ok(()));
        assert_eq!(verdict(as_is, |it| it.is_ca = IsCa::NoCa), Err(UnknownIssuer));
        assert_eq!(verdict(as_is, |it| it.is_ca = IsCa::ExplicitNoCa), Err(UnknownIssuer));
        assert_eq!(verdict(as_is, |it| it.key_usages = vec![KeyUsagePurpose::CrlSign]), Err(UnknownIssuer));
        assert_eq!(verdict(|it| it.is_ca = IsCa::Ca(BasicConstraints::Constrained(0)), as_is), Err(UnknownIssuer));
        assert_eq!(verdict(as_is, |it| it.not_after = rcgen::date_time_ymd(2020, 1, 1)), Err(Expired));
        assert_eq!(verdict(|it| it.not_before = rcgen::date_time_ymd(2090, 1, 1), as_is), Err(NotValidYet));
        let for_clients =
            |it: &mut CertificateParams| it.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
        assert_eq!(verdict(as_is, for_clients), Err(InvalidPurpose));
        let constrained = |it: &mut CertificateParams| {
            let permitted_subtrees = vec![GeneralSubtree::DnsName("other".into())];
            it.name_constraints = Some(NameConstraints { permitted_subtrees, excluded_subtrees: Vec::new() });
        };
        assert_eq!(verdict(as_is, constrained), Err(CertificateError::UnhandledCriticalExtension));
    }

    #[test]
    fn a_root_of_the_same_name_with_another_key_is_not_trusted() {
        let (ours, forged) = (make("root", None, |_| {}), make("root", None, |_| {}));
        let server = make("db", Some(&forged), |_| {});
        assert_eq!(
            check(&server, &[&forged], "db", |shown| check_chain(shown, &[ours.der().clone()])),
            Err(UnknownIssuer)
        );
    }

    #[test]
    fn the_common_name_counts_only_without_an_alternative_of_the_hosts_kind() {
        let is_named = |common: &str, alternatives: &[&str], host: &str| {
            let names = CertificateParams::new(alternatives.iter().map(|name| name.to_string()).collect::<Vec<_>>());
            let server = make(common, None, |it| it.subject_alt_names = names.unwrap().subject_alt_names);
            check(&server, &[], host, check_name).is_ok()
        };
        assert!(is_named("DB.test", &[], "db.test") && !is_named("db.test", &[], "other.test"));
        assert!(is_named("*.test", &[], "db.test") && !is_named("*.test", &[], "a.db.test"));
        assert!(!is_named("db.test", &["other.test"], "db.test") && is_named("x", &["db.test"], "db.test"));
        assert!(is_named("10.0.0.1", &["db.test"], "10.0.0.1") && !is_named("10.0.0.1", &["10.0.0.2"], "10.0.0.1"));
    }
}
