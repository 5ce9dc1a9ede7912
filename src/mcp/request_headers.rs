//! Headers and query parameters by which a server could read a message in another way than it was judged.

use data_encoding::BASE64;
use http::HeaderMap;
use http::header::{CONNECTION, CONTENT_ENCODING, CONTENT_TYPE};

use super::Refusal;
use crate::gate::headers::{self, MCP_METHOD, MCP_NAME};
use crate::model::error::Code;
use crate::model::mcp::message::{CALL, Fault, HEADER_MISMATCH, Message};

const READ_BY_SERVERS: [&str; 5] = ["mcp-method", "mcp-name", "mcp-session-id", "content-type", "content-encoding"];

/// The methods whose `Mcp-Name` repeats a field of the message.
const NAMING: [&str; 3] = [CALL, "prompts/get", "resources/read"];

pub fn check_spelling(sent: &HeaderMap) -> Result<(), Refusal> {
    let mut seen = [false; READ_BY_SERVERS.len()];
    for (name, _) in sent {
        let known = READ_BY_SERVERS.iter().zip(&mut seen).find(|(usual, _)| headers::is_spelled(name.as_str(), usual));
        if let Some((usual, was_seen)) = known
            && (std::mem::replace(was_seen, true) || name != *usual)
        {
            return Err(Code::Malformed.saying(format!("The header {usual} is repeated or oddly spelled.")).into());
        }
    }
    let is_read = |option: &[u8]| READ_BY_SERVERS.iter().any(|name| option.eq_ignore_ascii_case(name.as_bytes()));
    if headers::items(sent, &CONNECTION).any(is_read) {
        return Err(Code::Malformed.saying("Connection names a header that the MCP server needs.").into());
    }
    if headers::items(sent, &CONTENT_ENCODING).any(|coding| !coding.eq_ignore_ascii_case(b"identity")) {
        return Err(Refusal::unsupported("A message for an MCP server cannot be compressed."));
    }
    Ok(())
}

/// Rails and Laravel merge the query into the JSON body.
pub fn check_query(query: &str) -> Result<(), Refusal> {
    let is_of_message = |key: &str| {
        let first = key.split(|c: char| !c.is_alphanumeric()).find(|word| !word.is_empty()).unwrap_or_default();
        ["method", "params"].iter().any(|name| first.eq_ignore_ascii_case(name))
    };
    let mut keys = query.split(';').flat_map(|part| form_urlencoded::parse(part.as_bytes())).map(|(key, _)| key);
    match keys.any(|key| is_of_message(&key)) {
        true => {
            Err(Code::Malformed.saying("A message goes in the body, so the query can have no method or params.").into())
        }
        false => Ok(()),
    }
}

/// A name that is not plain ASCII comes as `=?base64?…?=`.
fn says(value: &[u8], expected: Option<&str>) -> bool {
    let expected = expected.map(str::as_bytes);
    match value.strip_prefix(b"=?base64?").and_then(|rest| rest.strip_suffix(b"?=")) {
        Some(encoded) => BASE64.decode(encoded).is_ok_and(|decoded| Some(&*decoded) == expected),
        None => Some(value) == expected,
    }
}

/// Older revisions send neither header.
pub fn check_agreement(sent: &HeaderMap, message: &Message<'_>) -> Result<(), Refusal> {
    let method = sent.get(MCP_METHOD).map(|method| method.as_bytes());
    let name = sent.get(MCP_NAME).filter(|_| NAMING.iter().any(|method| message.is(method)));
    if method.is_none_or(|method| Some(method) == message.method.as_deref().map(str::as_bytes))
        && name.is_none_or(|name| says(name.as_bytes(), message.name.as_deref()))
    {
        return Ok(());
    }
    Err(Fault { code: HEADER_MISMATCH, message: "Mcp-Method or Mcp-Name does not match the body." }.into())
}

/// Read as a form, or in another character set, the same bytes could say something else.
pub fn check_media_type(sent: &HeaderMap) -> Result<(), Refusal> {
    let sent = sent.get(CONTENT_TYPE).and_then(|kind| kind.to_str().ok()).unwrap_or_default();
    let mut parts = sent.split(';').map(str::trim);
    let is_utf8 = |parameter: &str| {
        ["", "charset=utf-8", "charset=\"utf-8\"", "charset=utf8"]
            .iter()
            .any(|usual| parameter.eq_ignore_ascii_case(usual))
    };
    if parts.next().is_some_and(|kind| kind.eq_ignore_ascii_case("application/json")) && parts.all(is_utf8) {
        return Ok(());
    }
    Err(Refusal::unsupported("A message for an MCP server is sent as application/json, in UTF-8."))
}
