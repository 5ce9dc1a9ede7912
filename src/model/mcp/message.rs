//! Reads one JSON-RPC message from a client. The server gets the same bytes, so whatever two parsers could read in
//! different ways is refused.

use std::borrow::Cow;
use std::fmt;

use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::Tools;
use crate::model::role::Role;

pub const PARSE_ERROR: i32 = -32700;
pub const INVALID_REQUEST: i32 = -32600;
pub const INVALID_PARAMS: i32 = -32602;
pub const HEADER_MISMATCH: i32 = -32020;

pub const CALL: &str = "tools/call";
pub const LIST: &str = "tools/list";

const ENVELOPE: [&str; 6] = ["jsonrpc", "id", "method", "params", "result", "error"];
const MOST_KEYS: usize = 64;
const LONGEST_NAME: usize = 256;

/// What connects, lists or reads. A task's id is a secret of whoever made the call. Any other method needs an operator.
const FOR_VIEWERS: &str = "initialize ping server/discover tools/list prompts/list prompts/get resources/list \
    resources/templates/list resources/read resources/subscribe resources/unsubscribe subscriptions/listen \
    completion/complete logging/setLevel tasks/get tasks/result tasks/update tasks/cancel";

#[derive(Debug, PartialEq, Eq)]
pub struct Fault {
    pub code: i32,
    pub message: &'static str,
}

fn invalid(message: &'static str) -> Fault {
    Fault { code: INVALID_REQUEST, message }
}

#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// An object's members in their order, with any repeats. Their values stay as they were written.
pub(super) struct Members<'a>(pub Vec<(Cow<'a, str>, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Reader;
        impl<'de> Visitor<'de> for Reader {
            type Value = Members<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                let mut members = Vec::new();
                while let Some((Text(key), value)) = map.next_entry()? {
                    if members.len() == MOST_KEYS {
                        return Err(serde::de::Error::custom("too many keys"));
                    }
                    members.push((key, value));
                }
                Ok(Members(members))
            }
        }
        deserializer.deserialize_map(Reader)
    }
}

impl<'a> Members<'a> {
    pub fn get(&self, key: &str) -> Option<&'a RawValue> {
        self.0.iter().find(|(found, _)| found == key).map(|(_, value)| *value)
    }

    pub fn text(&self, key: &str) -> Option<Cow<'a, str>> {
        serde_json::from_str(self.get(key)?.get()).ok().map(|Text(text)| text)
    }

    /// Go reads `Name` and even `paramſ` as the usual keys, and parsers differ on which of two equal keys wins.
    fn strictly(json: &'a str, known: &[&str]) -> Result<Self, Fault> {
        let members: Self = serde_json::from_str(json).map_err(|cause| match cause.is_data() {
            true => invalid("A message and its params are JSON objects of at most 64 keys. Batches are not taken."),
            false => Fault { code: PARSE_ERROR, message: "The body is not valid JSON." },
        })?;
        for (position, (key, _)) in members.0.iter().enumerate() {
            let is_variant = |usual: &&str| usual != key && letters(usual).eq(letters(key));
            if !key.bytes().all(|byte| byte.is_ascii_graphic())
                || members.0.iter().take(position).any(|(earlier, _)| earlier.eq_ignore_ascii_case(key))
                || known.iter().any(is_variant)
            {
                return Err(invalid("A key of the message or its params is repeated, oddly spelled, or not ASCII."));
            }
        }
        Ok(members)
    }
}

/// As a parser that ignores letter case, dashes and underscores compares keys.
fn letters(key: &str) -> impl Iterator<Item = u8> {
    key.bytes().filter(|byte| !b"-_".contains(byte)).map(|byte| byte.to_ascii_lowercase())
}

#[derive(Debug)]
pub struct Message<'a> {
    /// `None` for a notification.
    pub id: Option<&'a RawValue>,
    /// `None` for an answer to the server.
    pub method: Option<Cow<'a, str>>,
    /// The tool, prompt or resource that it is about.
    pub name: Option<Cow<'a, str>>,
}

impl<'a> Message<'a> {
    pub fn read(body: &'a [u8]) -> Result<Self, Fault> {
        let json =
            std::str::from_utf8(body).map_err(|_| Fault { code: PARSE_ERROR, message: "The body is not UTF-8." })?;
        let envelope = Members::strictly(json, &ENVELOPE)?;
        let (id, method) = (envelope.get("id"), envelope.text("method"));
        let is_answer = envelope.get("result").is_some() || envelope.get("error").is_some();
        let is_id = |id: &RawValue| id.get().len() <= LONGEST_NAME && !id.get().starts_with(['{', '[', 't', 'f']);
        let is_one_kind = if is_answer { envelope.get("method").is_none() } else { method.is_some() };
        if envelope.text("jsonrpc").as_deref() != Some("2.0") || !is_one_kind || !id.is_none_or(is_id) {
            return Err(invalid("The body is not a JSON-RPC 2.0 request, notification or response."));
        }
        let is_plain = |method: &str| {
            let bare = || method.bytes().filter(u8::is_ascii_alphanumeric).map(|byte| byte.to_ascii_lowercase());
            let is_variant = |usual: &&str| *usual != method && usual.bytes().filter(|byte| *byte != b'/').eq(bare());
            method.bytes().all(|byte| byte.is_ascii_graphic()) && ![CALL, LIST].iter().any(is_variant)
        };
        if !method.as_deref().is_none_or(is_plain) {
            return Err(invalid("The method is oddly spelled, or not ASCII."));
        }
        let params = envelope.get("params").map(RawValue::get).filter(|params| *params != "null");
        let params = params.map(|params| Members::strictly(params, &["name", "uri", "arguments"])).transpose()?;
        let subject =
            if method.as_deref().is_some_and(|method| method.starts_with("resources/")) { "uri" } else { "name" };
        let message = Self { id, method, name: params.and_then(|params| params.text(subject)) };
        let is_name = |name: &str| (1..=LONGEST_NAME).contains(&name.len()) && !name.contains(char::is_control);
        if message.is(CALL) && message.tool().is_none_or(|name| !is_name(name)) {
            return Err(Fault { code: INVALID_PARAMS, message: "params.name must name a tool, in at most 256 bytes." });
        }
        Ok(message)
    }

    pub fn is(&self, method: &str) -> bool {
        self.method.as_deref() == Some(method)
    }

    pub fn tool(&self) -> Option<&str> {
        self.name.as_deref().filter(|_| self.is(CALL))
    }

    /// Beyond what the app's rules ask of every request.
    pub fn least_role(&self, tools: &Tools) -> Role {
        let is_for_viewers = |method: &str| {
            method.starts_with("notifications/") || FOR_VIEWERS.split_whitespace().any(|listed| listed == method)
        };
        match self.tool() {
            Some(tool) => tools.least_role(tool),
            None if self.method.as_deref().is_none_or(is_for_viewers) => Role::None,
            None => Role::Operator,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::Value;

    use super::*;

    fn tool_of(members: &str) -> Result<Option<String>, i32> {
        let body = format!(r#"{{"jsonrpc":"2.0","id":1,{members}}}"#);
        Message::read(body.as_bytes()).map(|read| read.tool().map(str::to_owned)).map_err(|fault| fault.code)
    }

    #[test]
    fn escapes_are_read_as_any_parser_reads_them() {
        let call = r#""\u006dethod":"tools\/call","params":{"n\u0061me":"dr\u006fp","arguments":{"A":1,"a":2}}"#;
        assert_eq!(tool_of(call), Ok(Some("drop".into())));
        assert_eq!(tool_of(r#""result":{}"#), Ok(None));
    }

    #[test]
    fn what_has_two_readings_is_refused() {
        for members in [
            r#""method":"ping","method":"tools/call""#,
            r#""method":"ping","Method":"tools/call""#,
            r#""result":{},"METHOD":"tools/call""#,
            r#""result":{},"method":"tools/call""#,
            r#""result":{},"method":["tools/call"]"#,
            r#""method":"ping","me_thod":"tools/call""#,
            r#""method":"ping","method\u0000":"tools/call""#,
            r#""method":"Tools/Call""#,
            r#""method":"tools.call""#,
            r#""method":"tools/call ""#,
            r#""method":"tools/call","params":{"name":"a"},"paramſ":{"name":"b"}"#,
            r#""method":"tools/call","params":{"name":"a","n\u0061me":"b"}"#,
            r#""method":"tools/call","params":{"name":"a","Name":"b"}"#,
            r#""method":"tools/call","params":["b"]"#,
        ] {
            assert_eq!(tool_of(members), Err(INVALID_REQUEST), "{members}");
        }
        for name in [r#"["a"]"#, "null", r#""""#, r#""a\u0000b""#, r#""a\ud800""#] {
            assert_eq!(tool_of(&format!(r#""method":"tools/call","params":{{"name":{name}}}"#)), Err(INVALID_PARAMS));
        }
        let ping = r#"{"jsonrpc":"2.0","id":1,"method":"ping"}"#;
        for body in [format!("[{ping}]"), format!("{ping}{ping}"), format!("\u{feff}{ping}"), ping.replace("2.0", "1")]
        {
            assert!(Message::read(body.as_bytes()).is_err(), "{body}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn a_lenient_parser_finds_the_tool_that_was_judged(
            outer in prop::collection::vec(("method|Method|result|x", "tools/call|ping"), 0..3),
            inner in prop::collection::vec(("name|NAME|x", "a|b"), 0..3),
        ) {
            let join = |pairs: &[(String, String)]| pairs.iter().map(|(k, v)| format!(r#","{k}":"{v}""#)).collect::<String>();
            let body = format!(r#"{{"jsonrpc":"2.0"{},"params":{{"y":0{}}}}}"#, join(&outer), join(&inner));
            if let Ok(message) = Message::read(body.as_bytes()) {
                let lenient: Value = serde_json::from_str(&body.to_lowercase()).unwrap();
                let called = lenient["params"]["name"].as_str().filter(|_| lenient["method"] == CALL);
                prop_assert_eq!(message.tool(), called);
            }
        }
    }
}
