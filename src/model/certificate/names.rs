//! The names that get certificates. They come from the settings alone, and never from a request.

use crate::model::host::{self, Host};

/// Set aside for private use, so that no public authority certifies a name below them.
const PRIVATE_DOMAINS: [&str; 9] =
    ["localhost", "local", "lan", "home", "home.arpa", "internal", "test", "invalid", "example"];

/// Reads one item of the `domain` setting.
pub fn parse_domain(text: &str) -> Result<String, String> {
    if text.contains('*') {
        return Err(format!("{text:?} is a wildcard, which Doorlatch cannot get a certificate for; list each name"));
    }
    let name = match url::Host::parse(text) {
        Ok(url::Host::Domain(ascii)) => host::parse_name(&ascii).map_err(|_| host::parse_name(text).err()),
        Ok(_) => return Err(format!("{text:?} is an address; a certificate needs a name like app.example.com")),
        Err(_) => Err(host::parse_name(text).err()),
    };
    let invalid = || format!("{text:?} is not a host name like app.example.com");
    let name = name.map_err(|why| why.unwrap_or_else(invalid))?;
    if is_well_formed(&name) { Ok(name) } else { Err(invalid()) }
}

/// The preferred name syntax of RFC 1034 §3.5, which certificates are held to.
fn is_well_formed(name: &str) -> bool {
    let is_label = |label: &str| {
        (1..64).contains(&label.len())
            && !(label.starts_with('-') || label.ends_with('-'))
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    };
    name.split('.').all(is_label)
}

pub fn can_be_certified(name: &str, by_a_public_authority: bool) -> bool {
    let is_private =
        |host: &Host<'_>| host.is_internal() || PRIVATE_DOMAINS.iter().any(|domain| host.is_within(domain));
    is_well_formed(name)
        && Host::parse(name).is_ok_and(|host| host.address().is_none() && !(by_a_public_authority && is_private(&host)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_domain_is_a_plain_name_in_its_ascii_form() {
        assert_eq!(parse_domain("App.Example.com.").unwrap(), "app.example.com");
        assert_eq!(parse_domain("bücher.example.com").unwrap(), "xn--bcher-kva.example.com");
        for (bad, why) in [
            ("*.example.com", "wildcard"),
            ("192.0.2.1", "is an address"),
            ("[::1]", "is an address"),
            ("https://example.com", "no scheme, port or path"),
            ("example.com:443", "no scheme, port or path"),
            ("a_b.example.com", "not a host name"),
            ("a..example.com", "not a host name"),
        ] {
            assert!(parse_domain(bad).unwrap_err().contains(why), "{bad}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn whatever_is_taken_is_canonical_and_can_be_certified(text in "[aB1é.:*_/-]{0,9}") {
            if let Ok(name) = parse_domain(&text) {
                prop_assert!(can_be_certified(&name, false));
                prop_assert_eq!(parse_domain(&name), Ok(name));
            }
        }
    }
}
