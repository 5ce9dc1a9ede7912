//! What a client says of itself (RFC 7591 §2), in a registration or in a document at the address that is its id.

use serde_json::{Map, Value};
use url::Url;

use super::{ClientKeys, ClientKind, OauthClient, redirect};
use crate::model::error::{Code, Error, Result};
use crate::model::time::Timestamp;

/// Of a registration, a document or a set of keys.
pub const LARGEST: usize = 16 * 1024;
const LONGEST_ADDRESS: usize = 512;
const LONGEST_NAME: usize = 64;

const METHOD: &str = "token_endpoint_auth_method";
const METHODS: &str = "token_endpoint_auth_methods_supported";

pub const NONE: &str = "none";
const SECRET_IN_BASIC: &str = "client_secret_basic";
pub const SECRET_METHODS: [&str; 2] = [SECRET_IN_BASIC, "client_secret_post"];
pub const ASSERTION: &str = "private_key_jwt";

fn faulty(message: impl Into<String>) -> Error {
    Code::InvalidClientMetadata.saying(message.into())
}

struct Fields<'a>(&'a Map<String, Value>);

impl<'a> Fields<'a> {
    fn get(&self, name: &str) -> Option<&'a Value> {
        self.0.get(name).filter(|value| !value.is_null())
    }

    fn text(&self, name: &str) -> Result<Option<&'a str>> {
        self.get(name)
            .map(|value| value.as_str().ok_or_else(|| faulty(format!("{name} must be a string."))))
            .transpose()
    }

    fn list(&self, name: &str) -> Result<Option<Vec<&'a str>>> {
        let strings = |value: &'a Value| value.as_array()?.iter().map(Value::as_str).collect::<Option<_>>();
        let fault = || faulty(format!("{name} must be a list of strings."));
        self.get(name).map(|value| strings(value).ok_or_else(fault)).transpose()
    }

    /// Any other value in these lists is dropped (RFC 7591 §3.2.1).
    fn require_code_flow(&self) -> Result<()> {
        for (name, needed) in [("grant_types", "authorization_code"), ("response_types", "code")] {
            if self.list(name)?.is_some_and(|listed| !listed.contains(&needed)) {
                return Err(faulty(format!("{name} must include {needed}.")));
            }
        }
        Ok(())
    }

    fn redirect_uris(&self) -> Result<Vec<String>> {
        let listed = self.list("redirect_uris").ok().flatten().filter(|uris| !uris.is_empty());
        let listed = listed.ok_or_else(|| Code::InvalidRedirectUri.saying("redirect_uris must list an address."))?;
        let uris: Vec<String> = listed.into_iter().map(str::to_owned).collect();
        redirect::check_all(&uris, false).map(|()| uris).map_err(|why| Code::InvalidRedirectUri.saying(why))
    }

    fn keys(&self) -> Result<Option<ClientKeys>> {
        match (self.get("jwks"), self.text("jwks_uri")?) {
            (Some(_), Some(_)) => Err(faulty("Give jwks or jwks_uri, not both.")),
            (Some(set), None) => Ok(Some(ClientKeys::Jwks(set.clone()))),
            (None, Some(address)) if is_document_address(address) => Ok(Some(ClientKeys::JwksUri(address.into()))),
            (None, Some(_)) => Err(faulty("jwks_uri must be an https address with a path.")),
            (None, None) => Ok(None),
        }
    }

    /// `methods` are the ways in which it offers to prove who it is.
    fn client(&self, id: String, kind: ClientKind, methods: &[&str], now: Timestamp) -> Result<OauthClient> {
        let redirect_uris = self.redirect_uris()?;
        self.require_code_flow()?;
        let keys = if methods.contains(&ASSERTION) { self.keys()? } else { None };
        let is_public = methods.contains(&NONE);
        let may_have_secret = kind == ClientKind::Registered && methods.iter().any(|own| SECRET_METHODS.contains(own));
        if !is_public && keys.is_none() && !may_have_secret {
            return Err(faulty("Its token_endpoint_auth_method cannot be used here, or it has no jwks or jwks_uri."));
        }
        let name = shown_name(self.text("client_name")?.unwrap_or_default());
        Ok(OauthClient { redirect_uris, keys, is_public, ..OauthClient::new(id, name, kind, now) })
    }
}

/// Without what could hide or reorder the text around it on the consent page.
fn shown_name(sent: &str) -> String {
    let is_unseen = |c: &char| {
        c.is_control()
            || matches!(c, '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{206f}')
    };
    let words = sent.split_whitespace().collect::<Vec<_>>().join(" ");
    let name: String = words.chars().filter(|c| !is_unseen(c)).take(LONGEST_NAME).collect();
    if name.trim().is_empty() { "An unnamed app".into() } else { name }
}

/// Whether it is https, has a path, and reads the same to every parser.
pub fn is_document_address(text: &str) -> bool {
    let is_plain = |url: Url| {
        let has_user = !url.username().is_empty() || url.password().is_some();
        url.as_str() == text && url.scheme() == "https" && url.path() != "/" && url.fragment().is_none() && !has_user
    };
    text.len() <= LONGEST_ADDRESS && Url::parse(text).is_ok_and(is_plain)
}

fn object(json: &[u8]) -> Result<Map<String, Value>> {
    if json.len() > LARGEST {
        return Err(faulty("The client's metadata is over the limit of 16 KiB."));
    }
    serde_json::from_slice(json).map_err(|_| faulty("The client's metadata must be a JSON object."))
}

/// Also returns how the client will prove who it is.
pub fn read_registration(json: &[u8], id: String, now: Timestamp) -> Result<(OauthClient, String)> {
    let object = object(json)?;
    let fields = Fields(&object);
    let (named, listed) = (fields.text(METHOD)?, fields.list(METHODS)?.unwrap_or_default());
    // Some clients name an assertion, list `none` beside it, and then use either.
    let (method, offered) = match named {
        None | Some(ASSERTION) if listed.contains(&NONE) => (NONE, listed),
        None => (SECRET_IN_BASIC, vec![SECRET_IN_BASIC]),
        Some(named) => (named, vec![named]),
    };
    Ok((fields.client(id, ClientKind::Registered, &offered, now)?, method.to_owned()))
}

pub fn read_document(json: &[u8], address: &str, now: Timestamp) -> Result<OauthClient> {
    let object = object(json)?;
    let fields = Fields(&object);
    if fields.text("client_id")? != Some(address) {
        return Err(faulty("Its client_id is not the address at which it was found."));
    }
    if fields.get("client_secret").is_some() {
        return Err(faulty("A public document cannot hold a client_secret."));
    }
    let methods = match fields.list(METHODS)? {
        Some(listed) => listed,
        None => vec![fields.text(METHOD)?.unwrap_or(NONE)],
    };
    fields.client(address.to_owned(), ClientKind::Document, &methods, now)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const ADDRESS: &str = "https://app.test/client.json";

    fn document(more: Value) -> Result<OauthClient> {
        let mut fields = json!({ "client_id": ADDRESS, "redirect_uris": ["http://localhost/cb"] });
        fields.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        read_document(fields.to_string().as_bytes(), ADDRESS, Timestamp(0))
    }

    #[test]
    fn a_document_is_public_unless_it_offers_only_an_assertion() {
        assert!(document(json!({})).unwrap().is_public);
        let mut signing = json!({ "token_endpoint_auth_method": ASSERTION, "jwks_uri": "https://app.test/jwks" });
        assert!(!document(signing.clone()).unwrap().is_public);
        signing["token_endpoint_auth_methods_supported"] = json!([NONE, ASSERTION]);
        let both = document(signing).unwrap();
        assert!(both.is_public && both.keys.is_some());
    }

    #[test]
    fn a_document_that_cannot_be_relied_on_is_refused() {
        for fault in [
            json!({ "client_id": "https://app.test/client.json/" }),
            json!({ "client_secret": "x" }),
            json!({ "token_endpoint_auth_method": "client_secret_basic" }),
            json!({ "token_endpoint_auth_method": ASSERTION }),
            json!({ "token_endpoint_auth_method": ASSERTION, "jwks_uri": "http://app.test/jwks" }),
            json!({ "redirect_uris": ["http://app.test/cb"] }),
            json!({ "redirect_uris": [] }),
            json!({ "grant_types": ["implicit"] }),
            json!({ "client_name": 7 }),
            json!({ "padding": "x".repeat(LARGEST) }),
        ] {
            assert!(document(fault.clone()).is_err(), "{fault}");
        }
    }

    #[test]
    fn a_documents_address_has_one_reading() {
        assert!(is_document_address(ADDRESS));
        for text in [
            "http://a.test/c",
            "https://a.test",
            "https://a.test/x/../c",
            "https://u@a.test/c",
            "https://a.test/c#",
            "https://0x7f.1/c",
        ] {
            assert!(!is_document_address(text), "{text}");
        }
    }

    #[test]
    fn a_name_cannot_reorder_the_page() {
        assert_eq!(shown_name(" My\n\u{202e}app\0 "), "My app");
        assert_eq!(shown_name("\u{200b}"), "An unnamed app");
    }
}
