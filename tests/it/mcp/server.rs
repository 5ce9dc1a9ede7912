//! An MCP server that answers on every path, and remembers what reached it.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use futures_util::{StreamExt, stream};
use http::{HeaderMap, Method};
use parking_lot::Mutex;

use crate::support::{Value, app, json};

pub const TOOLS: [&str; 4] = ["read_notes", "read_secret", "write", "erase"];

#[derive(Clone, Default)]
pub struct McpServer {
    /// The headers and the body of each request.
    pub seen: Arc<Mutex<Vec<(HeaderMap, String)>>>,
}

impl McpServer {
    pub fn router(&self) -> Router {
        Router::new().fallback(answer).with_state(self.clone())
    }

    /// Returns its URL.
    pub async fn serve(&self) -> String {
        format!("http://{}", app::serve(self.router()).await)
    }

    pub fn count(&self) -> usize {
        self.seen.lock().len()
    }

    pub fn last_saw(&self, name: &str) -> Option<String> {
        self.seen.lock().last().unwrap().0.get(name).map(|value| value.to_str().unwrap().to_owned())
    }
}

/// In pieces of a few bytes. One that `stays_open` then has a comment now and then.
fn events(text: String, stays_open: bool) -> Response {
    let pieces: Vec<Vec<u8>> = text.as_bytes().chunks(7).map(<[u8]>::to_vec).collect();
    let ticks = stream::repeat(b": tick\n\n".to_vec()).then(async |tick| {
        tokio::time::sleep(Duration::from_millis(20)).await;
        tick
    });
    let all = stream::iter(pieces).chain(ticks.take(if stays_open { usize::MAX } else { 0 }));
    ([("content-type", "text/event-stream")], Body::from_stream(all.map(Ok::<_, Infallible>))).into_response()
}

/// The query chooses the manner of the answer.
async fn answer(State(server): State<McpServer>, request: Request) -> Response {
    let (head, body) = request.into_parts();
    let body = String::from_utf8_lossy(&axum::body::to_bytes(body, usize::MAX).await.unwrap()).into_owned();
    server.seen.lock().push((head.headers, body.clone()));
    let sent: Value = serde_json::from_str(&body).unwrap_or_default();
    let tools = TOOLS.map(|name| json!({ "name": name, "description": "é" }));
    let list = json!({ "jsonrpc": "2.0", "id": 7, "result": { "tools": tools, "nextCursor": "next", "cacheScope": "public" } });
    let as_event = format!(": hello\r\nid: 1\r\nevent: message\r\ndata: {:#}\r\n\r\n", list)
        .replace("\n  ", "\ndata:  ")
        .replace("\n}", "\ndata: }");
    match (head.uri.query().unwrap_or_default(), sent["method"].as_str().unwrap_or_default()) {
        ("events", _) => events(as_event, false),
        ("open", _) => events(as_event, true),
        ("old", _) => events("event: endpoint\ndata: /messages\n\n".into(), true),
        ("gzip", _) => ([("content-encoding", "gzip")], Json(list)).into_response(),
        ("cut", _) => ([("content-type", "application/json")], list.to_string().replace("}}", "")).into_response(),
        (_, "tools/list") => Json(list).into_response(),
        (_, "initialize") => ([("mcp-session-id", "session.1")], Json(json!({ "result": {} }))).into_response(),
        _ if head.method == Method::POST => {
            Json(json!({ "jsonrpc": "2.0", "id": sent["id"], "result": {} })).into_response()
        }
        _ => "no stream".into_response(),
    }
}
