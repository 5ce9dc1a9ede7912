//! The methods that a request asks for in place of its own. Many frameworks honour them, so the rules must too.

use http::Method;

use super::error::{Code, Result};
use super::rule::known_method;

/// Each one is another pass over the rules.
const MOST: usize = 3;

/// Without punctuation, which PHP and CGI rewrite. A parameter called just `method` is the app's own business.
const NAMES: [&str; 5] =
    ["xhttpmethodoverride", "xhttpmethod", "xmethodoverride", "httpmethodoverride", "methodoverride"];
const NAMES_AFTER_PUNCTUATION: [&str; 2] = ["method", "httpmethod"];

fn is_one_of(sent: &str, names: &[&str]) -> bool {
    let letters = || sent.bytes().filter(u8::is_ascii_alphanumeric).map(|letter| letter.to_ascii_lowercase());
    names.iter().any(|name| letters().eq(name.bytes()))
}

#[derive(Default)]
pub struct Overrides(pub Vec<Method>);

impl Overrides {
    pub fn note_header(&mut self, name: &str, value: &[u8]) -> Result<()> {
        // The ending comes first, because it rules out nearly every header at once.
        if !((name.ends_with("method") || name.ends_with("override")) && is_one_of(name, &NAMES)) {
            return Ok(());
        }
        let method = Method::from_bytes(&value.to_ascii_uppercase());
        self.add(method.map_err(|_| Code::Malformed.saying("A method override header is not one method."))?)
    }

    /// Some parsers also split at `;`, read `_method[]` as a list, or take the first item before a comma.
    pub fn note_query(&mut self, query: &str) -> Result<()> {
        let could_name_one = |pair: &&[u8]| pair.iter().position(|byte| *byte == b'=') > Some("method".len());
        let pairs = query.as_bytes().split(|byte| matches!(byte, b'&' | b';')).filter(could_name_one);
        for (name, value) in pairs.flat_map(form_urlencoded::parse) {
            let name = name.split(['[', '\0']).find(|part| !part.is_empty()).unwrap_or_default();
            let is_marked = !name.starts_with(|c: char| c.is_alphanumeric());
            if is_one_of(name, &NAMES) || (is_marked && is_one_of(name, &NAMES_AFTER_PUNCTUATION)) {
                // Any other word is the name of one of the app's own calls.
                let words = value.split(|c: char| c == ',' || c.is_whitespace() || c.is_control());
                words.filter_map(|word| known_method(&word.to_uppercase())).try_for_each(|method| self.add(method))?;
            }
        }
        Ok(())
    }

    fn add(&mut self, method: Method) -> Result<()> {
        if !self.0.contains(&method) {
            self.0.push(method);
        }
        if self.0.len() > MOST { Err(Code::Malformed.saying("The request names too many methods.")) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn in_query(query: &str) -> Result<Vec<Method>> {
        let mut found = Overrides::default();
        found.note_query(query).map(|()| found.0)
    }

    #[test]
    fn an_apps_own_parameters_override_nothing() {
        for query in [
            "method=DELETE",
            "payment_method=card",
            "a=_method%3DDELETE",
            "_method=",
            "_method=get_user",
            "$method=find",
            "_methods=DELETE",
        ] {
            assert!(in_query(query).unwrap().is_empty(), "{query}");
        }
    }

    #[test]
    fn only_an_override_header_overrides_and_it_names_one_method() {
        let mut found = Overrides::default();
        for (name, value) in [("x-http-method", "put"), ("x_method_override", "DELETE"), ("x-payment-method", "a card")]
        {
            found.note_header(name, value.as_bytes()).unwrap();
        }
        assert_eq!(found.0, [Method::PUT, Method::DELETE]);
        assert!(found.note_header("x-http-method-override", b"GET, DELETE").is_err());
    }

    #[test]
    fn three_methods_are_the_most() {
        assert_eq!(in_query("_method=PUT&_method=put,PATCH&_method=DELETE").unwrap().len(), 3);
        assert!(in_query("_method=PUT,PATCH,DELETE,POST").is_err());
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn every_spelling_in_a_query_counts(
            before in "(a=1[&;]|_method=&)?",
            name in r"(_|%5[Ff]|\.|\+|%20|__)(method|METHOD|%6dethod|HttpMethod)(\[0?\]|%5B%5D|%00x)?|X-HTTP-Method-Override|\[_method\]",
            value in r"\+?(DELETE|delete|%44elete)(%20|,|%00)?",
        ) {
            prop_assert_eq!(in_query(&format!("{before}{name}={value}")).unwrap(), [Method::DELETE]);
        }
    }
}
