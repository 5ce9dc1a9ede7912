//! Reading a `postgres://` URL. No message quotes it, since any part may be a password that was not escaped.

use url::Url;

use crate::model::error::{Error, Result};

/// The driver ignores any other, and a misspelt `sslmode` would quietly turn verification off.
const PARAMETERS: &[&str] = &[
    "sslmode",
    "sslrootcert",
    "sslcert",
    "sslkey",
    "host",
    "hostaddr",
    "port",
    "dbname",
    "user",
    "password",
    "application_name",
    "options",
];

const ESCAPE_THE_PASSWORD: &str = "the password in database_url has a character that must be escaped; write %2F for /, \
                                   %23 for #, %3F for ?, %40 for @ and %25 for %";

pub fn parse(text: &str) -> Result<Url> {
    let parsed = Url::parse(text);
    let has_unknown = |url: &Url| url.query_pairs().any(|(name, _)| !PARAMETERS.contains(&&*name));
    // A password that starts with digits passes for a port, and its rest for a path, a query or a fragment.
    let looks_cut = |url: &Url| {
        let host_is_in_path = url
            .path()
            .split_once('@')
            .is_some_and(|(_, rest)| url.username().is_empty() || rest.contains(['/', ':', '.']));
        host_is_in_path || has_unknown(url) || url.fragment().is_some()
    };
    if may_have_cut_password(text) && parsed.as_ref().ok().is_none_or(looks_cut) {
        return Err(Error::config(ESCAPE_THE_PASSWORD));
    }
    let url = parsed.map_err(|cause| Error::config_from("database_url is not a valid URL", cause))?;
    if has_unknown(&url) {
        let known = PARAMETERS.join(", ");
        return Err(Error::config(format!("database_url has a parameter that is not supported; it may have {known}")));
    }
    Ok(url)
}

/// Whether a colon, then a character that ends a URL's authority, then an `@` follow the scheme.
fn may_have_cut_password(text: &str) -> bool {
    let rest = text.split_once("://").map_or("", |(_, rest)| rest);
    rest.split_once(['/', '?', '#']).is_some_and(|(authority, after)| authority.contains(':') && after.contains('@'))
}

/// The last one wins, as with the driver.
pub fn parameter(url: &Url, wanted: &str) -> Option<String> {
    url.query_pairs().filter(|(name, _)| name == wanted).last().map(|(_, value)| value.into_owned())
}

#[cfg(test)]
mod tests {
    use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn an_at_sign_may_stand_in_a_parameter_or_a_databases_name() {
        for url in ["postgres://db:5432/app?user=me@server", "postgres://me:pw@db/my@app", "postgres:///app?host=/run"]
        {
            assert!(parse(url).is_ok(), "{url}");
        }
        assert_eq!(parse("postgres://me:1/hunter2@db").unwrap_err().to_string(), ESCAPE_THE_PASSWORD);
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn a_password_that_cuts_the_url_is_named_and_works_once_escaped(password in "[a1@:]{0,4}[/#?][a1@:/#?=]{0,4}") {
            let url = |password: &str| format!("postgres://me:{password}@db/app?sslmode=require");
            prop_assert_eq!(parse(&url(&password)).unwrap_err().to_string(), ESCAPE_THE_PASSWORD);
            let escaped = parse(&url(&utf8_percent_encode(&password, NON_ALPHANUMERIC).to_string())).unwrap();
            prop_assert_eq!(escaped.host_str(), Some("db"));
        }
    }
}
