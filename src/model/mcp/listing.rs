//! Takes out of a server's list of tools those that the caller may not call.

use serde_json::value::RawValue;

use super::message::Members;

/// `members` as an object, with `changed` in place of those of the same keys.
fn rewritten(members: &Members<'_>, changed: &[(&str, &str)]) -> String {
    let kept = members.0.iter().filter(|(key, _)| changed.iter().all(|(other, _)| other != key));
    let all = kept.map(|(key, value)| (&**key, value.get())).chain(changed.iter().copied());
    let written: Vec<String> = all.map(|(key, value)| format!("{}:{value}", serde_json::Value::from(key))).collect();
    format!("{{{}}}", written.join(","))
}

/// `None` for a message that lists no tools. Each tool that stays keeps its bytes, and so does `nextCursor`.
pub fn filtered(message: &[u8], is_allowed: impl Fn(&str) -> bool) -> serde_json::Result<Option<String>> {
    const KEY: &[u8] = b"\"tools\"";
    if !message.windows(KEY.len()).any(|window| window == KEY) {
        return Ok(None);
    }
    let envelope: Members<'_> = serde_json::from_slice(message)?;
    let Some(result) = envelope.get("result").filter(|result| result.get().starts_with('{')) else { return Ok(None) };
    let result: Members<'_> = serde_json::from_str(result.get())?;
    let Some(tools) = result.get("tools") else { return Ok(None) };
    let stays = |tool: &&str| {
        let name = serde_json::from_str::<Members<'_>>(tool).ok().and_then(|tool| tool.text("name"));
        name.is_some_and(|name| is_allowed(&name))
    };
    let tools: Vec<&RawValue> = serde_json::from_str(tools.get())?;
    let tools = format!("[{}]", tools.into_iter().map(RawValue::get).filter(stays).collect::<Vec<_>>().join(","));
    // The list is now one caller's, so no cache may hand it to another.
    let result = rewritten(&result, &[("tools", &tools), ("cacheScope", "\"private\"")]);
    Ok(Some(rewritten(&envelope, &[("result", &result)])))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filter(message: &str) -> serde_json::Result<Option<String>> {
        filtered(message.as_bytes(), |name| name == "a")
    }

    #[test]
    fn a_page_keeps_its_cursor_and_the_bytes_of_what_stays() {
        let page = r#"{"id":1,"result":{"cacheScope":"public","tools":[{"z":1e400,"name":"a"},{"name":"b"},{}],"nextCursor":"c"}}"#;
        let kept = r#"{"id":1,"result":{"nextCursor":"c","tools":[{"z":1e400,"name":"a"}],"cacheScope":"private"}}"#;
        assert_eq!(filter(page).unwrap().as_deref(), Some(kept));
    }

    #[test]
    fn other_messages_pass_and_an_unreadable_list_does_not() {
        for other in ["", r#"{"result":{"capabilities":{"tools":{}}}}"#, r#"{"method":"x","params":{"tools":[]}}"#] {
            assert_eq!(filter(other).unwrap(), None);
        }
        assert!(filter(r#"{"result":{"tools":[{"name":"b","max":NaN}]}}"#).is_err());
        assert!(filter(r#"[{"result":{"tools":[]}}]"#).is_err());
    }
}
