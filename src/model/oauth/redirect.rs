//! The addresses to which a browser is sent back.

use url::Url;

const LONGEST: usize = 1024;
const MOST: usize = 16;

/// A browser acts on these itself, or they hand an address on to something that is no OAuth client.
const NOT_AN_APP: &str = "about blob chrome data file filesystem ftp intent jar javascript mailto resource sms tel \
                          vbscript view-source ws wss";

const LOOPBACK: [&str; 3] = ["http://localhost", "http://127.0.0.1", "http://[::1]"];

/// The loopback origin that `uri` starts with, and what follows its port.
fn around_port(uri: &str) -> Option<(&str, &str)> {
    let (origin, rest) = LOOPBACK.iter().find_map(|origin| Some((*origin, uri.strip_prefix(origin)?)))?;
    let (port, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let is_port = |digits: &str| digits.bytes().all(|byte| byte.is_ascii_digit()) && digits.parse::<u16>().is_ok();
    (port.is_empty() || port.strip_prefix(':').is_some_and(is_port)).then_some((origin, target))
}

/// Whether the answer stays on the user's own machine.
pub fn is_loopback(uri: &str) -> bool {
    around_port(uri).is_some()
}

/// Letter for letter (RFC 9700 §4.1.3), but a program on loopback picks its port each time (RFC 8252 §7.3).
pub fn matches(registered: &str, offered: &str) -> bool {
    registered == offered || around_port(registered).is_some_and(|parts| Some(parts) == around_port(offered))
}

/// An admin may name a plain http address on their own network. A client that describes itself may not.
fn check(uri: &str, allows_http: bool) -> Result<(), &'static str> {
    if uri.len() > LONGEST || !uri.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"'<>\\`".contains(&byte)) {
        return Err("must have at most 1,024 characters, with any space, quote or non-ASCII letter percent-encoded");
    }
    let not_whole = "is not a whole address like https://app.example.com/callback";
    let url = Url::parse(uri).map_err(|_| not_whole)?;
    let slashes = if matches!(url.scheme(), "http" | "https") { "//" } else { "/" };
    match url.scheme() {
        scheme if NOT_AN_APP.split_whitespace().any(|refused| refused == scheme) => {
            Err("has a scheme that leads to no app")
        }
        // `app.example.com:8080/callback` would pass for a scheme, and `https:callback` for a relative address.
        _ if !uri.split_once(':').is_some_and(|(_, rest)| rest.starts_with(slashes)) => Err(not_whole),
        _ if url.fragment().is_some() => Err("cannot have a fragment"),
        _ if !url.username().is_empty() || url.password().is_some() => Err("cannot hold a user or a password"),
        _ if uri.contains('*') => Err("cannot have a wildcard; list each address"),
        "http" if !allows_http && !is_loopback(uri) => Err("must use https, unless it is on localhost"),
        _ => Ok(()),
    }
}

pub fn check_all(uris: &[String], allows_http: bool) -> Result<(), String> {
    if uris.len() > MOST {
        return Err(format!("A client has at most {MOST} such addresses."));
    }
    uris.iter().try_for_each(|uri| {
        check(uri, allows_http).map_err(|why| format!("{:?} {why}.", crate::model::name::printable(uri, 100)))
    })
}

/// A checked address with `pairs` after any query that it has (RFC 6749 §3.1.2).
pub fn with_query<'q>(uri: &str, pairs: impl IntoIterator<Item = (&'q str, &'q str)>) -> String {
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
    if query.is_empty() { uri.to_owned() } else { format!("{uri}{}{query}", if uri.contains('?') { '&' } else { '?' }) }
}

/// Where a checked address leads, as a person is told.
pub fn destination(uri: &str) -> String {
    match Url::parse(uri) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => {
            url[url::Position::BeforeHost..url::Position::AfterPort].to_owned()
        }
        Ok(url) => format!("the app that opens {}: links", url.scheme()),
        Err(_) => uri.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn only_a_loopback_port_may_differ() {
        assert!(matches("http://localhost/cb", "http://localhost:5000/cb"));
        assert!(matches("http://[::1]:1/cb?a=1", "http://[::1]:2/cb?a=1"));
        for offered in [
            "http://localhost:5000/cb/",
            "http://127.0.0.1/cb",
            "http://localhost.evil.test/cb",
            "http://localhost:1@evil.test/cb",
            "http://localhost:+1/cb",
            "http://localhost:99999/cb",
            "https://localhost/cb",
        ] {
            assert!(!matches("http://localhost/cb", offered), "{offered}");
        }
        assert!(!matches("https://a.test/cb", "https://a.test:8443/cb"));
    }

    #[test]
    fn an_address_must_lead_to_a_site_or_an_app() {
        for uri in ["https://a.test/cb?x=1", "http://127.0.0.1:1", "cursor://a.b/cb", "com.example.app:/cb"] {
            assert_eq!(check(uri, false), Ok(()), "{uri}");
        }
        assert!(check("http://nas.lan/cb", true).is_ok() && check("http://nas.lan/cb", false).is_err());
        for uri in [
            "JavaScript://a.test/%0aalert(1)",
            "data:text/html,x",
            "file:///etc/passwd",
            "https://a.test/cb#x",
            "https://u@a.test/",
            "https://*.a.test/",
            "https:cb",
            "a.test:8080/cb",
            "/cb",
            "https://a.test\\@b.test/",
            "https://a.test/\r\n",
        ] {
            assert!(check(uri, true).is_err(), "{uri}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn a_match_leads_to_the_registered_host_and_path(middle in "[:@./?#0-9a\\\\]{0,8}") {
            let offered = format!("http://localhost{middle}/cb");
            if matches("http://localhost/cb", &offered) {
                let url = Url::parse(&offered).unwrap();
                prop_assert_eq!((url.host_str(), url.path(), url.query()), (Some("localhost"), "/cb", None));
            }
        }
    }
}
