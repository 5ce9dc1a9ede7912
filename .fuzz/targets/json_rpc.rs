//! A client's message to an MCP server. The same bytes are also offered as a server's answer, and as its event stream.

#![no_main]

use doorlatch_fuzz::model::mcp::events::Splitter;
use doorlatch_fuzz::model::mcp::listing;
use doorlatch_fuzz::model::mcp::message::{CALL, Message};
use serde_json::Value;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // A value that the reader only skips may hold what a `Value` cannot, such as the number 1e999.
    let whole = serde_json::from_slice::<Value>(bytes).ok();
    if let Some((message, whole)) = Message::read(bytes).ok().zip(whole.as_ref()) {
        no_lenient_server_reads_another_call(&message, whole);
    }
    if let Ok(Some(filtered)) = listing::filtered(bytes, |tool| tool.starts_with("read")) {
        let Ok(answer) = serde_json::from_str::<Value>(&filtered) else { return assert!(whole.is_none()) };
        let tools = answer["result"]["tools"].as_array().unwrap();
        assert!(tools.iter().all(|tool| tool.to_string().contains("\"read")) && answer["result"]["cacheScope"] == "private");
    }
    let mut splitter = Splitter::default();
    let in_pieces: Vec<_> = bytes.chunks(3).flat_map(|piece| splitter.feed(piece)).collect();
    assert_eq!(in_pieces, Splitter::default().feed(bytes));
});

/// Every value that a server which folds case as Go does could take for `key`.
fn taken_for<'v>(object: &'v Value, key: &'v str) -> impl Iterator<Item = &'v Value> {
    let members = object.as_object().into_iter().flatten();
    members.filter(move |(found, _)| found.to_uppercase().to_lowercase() == key).map(|(_, value)| value)
}

fn no_lenient_server_reads_another_call(message: &Message<'_>, whole: &Value) {
    assert!(whole.is_object());
    let methods: Vec<_> = taken_for(whole, "method").map(Value::as_str).collect();
    assert_eq!(methods, message.method.as_deref().map(Some).as_slice());
    if message.method.as_deref().is_some_and(|method| method.trim().eq_ignore_ascii_case(CALL)) {
        let names = taken_for(whole, "params").flat_map(|params| taken_for(params, "name"));
        assert_eq!(names.map(Value::as_str).collect::<Vec<_>>(), [Some(message.tool().unwrap())]);
    }
}
