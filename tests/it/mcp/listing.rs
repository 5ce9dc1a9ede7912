//! Each caller sees only their own tools, however the list comes.

use http_body_util::{BodyExt, Full};

use super::server::TOOLS;
use super::*;

fn result_of(reply: Reply) -> Value {
    let reply = reply.is(200);
    if reply.header("content-type") == Some("application/json") {
        return reply.json()["result"].clone();
    }
    let text = reply.text();
    assert!(text.contains(": hello\n") && text.contains("id: 1\nevent: message\n"), "{text}");
    let data: String = text.lines().filter_map(|line| line.strip_prefix("data:")).collect();
    serde_json::from_str::<Value>(&data).unwrap()["result"].clone()
}

#[tokio::test]
async fn a_list_is_filtered_as_json_as_events_and_when_it_is_replayed() {
    for way in both_ways(&[]).await {
        for (role, tools) in
            [("viewer", &["read_notes"][..]), ("operator", &["read_notes", "write"]), ("admin", &TOOLS)]
        {
            let (caller, list) =
                (way.agent(role).await.holder.header("accept-encoding", "gzip"), message("tools/list", json!({})));
            let replayed = caller.header("last-event-id", "0").get("/mcp?events").await;
            for reply in [caller.post("/mcp", list.clone()).await, caller.post("/mcp?events", list).await, replayed] {
                let tools: Vec<Value> = tools.iter().map(|name| json!({ "name": name, "description": "é" })).collect();
                assert_eq!(result_of(reply), json!({ "tools": tools, "nextCursor": "next", "cacheScope": "private" }));
            }
            assert_eq!(way.mcp.last_saw("accept-encoding"), None);
        }
    }
}

#[tokio::test]
async fn an_answer_that_cannot_be_checked_is_not_passed_on() {
    for way in both_ways(&[]).await {
        let viewer = way.key("viewer").await;
        for manner in ["gzip", "cut"] {
            assert!(
                !viewer
                    .post(&format!("/mcp?{manner}"), message("tools/list", json!({})))
                    .await
                    .is(502)
                    .text()
                    .contains("erase")
            );
        }
        let request = "GET /mcp?old HTTP/1.1\r\nhost: localhost\r\nauthorization: ".to_owned()
            + viewer.headers["authorization"].to_str().unwrap();
        assert!(!viewer.raw(request + "\r\n\r\n").await.contains("/messages"));
        let mut open = viewer.open("GET", "/mcp?open", Full::default()).await.into_body();
        assert!(open.frame().await.unwrap().is_ok());
    }
}

#[tokio::test]
async fn a_session_is_its_users_whichever_token_they_hold() {
    for way in both_ways(&[]).await {
        let agent = way.agent("viewer").await;
        let id = agent
            .holder
            .post("/mcp", message("initialize", json!({})))
            .await
            .header("mcp-session-id")
            .unwrap()
            .to_owned();
        let in_session = agent.refreshed().await.holder.header("mcp-session-id", &id);
        in_session.post("/mcp", call("read_notes")).await.is(200);
        assert_eq!(way.mcp.last_saw("mcp-session-id").unwrap(), "session.1");
        // As if the server had sent a list down this request's stream, because two requests had one id.
        assert_eq!(
            result_of(in_session.post("/mcp?events", call("read_notes")).await)["tools"].as_array().unwrap().len(),
            1
        );

        let (before, another_user) = (way.mcp.count(), way.owner.add_user("ada", "viewer").await);
        for (caller, id) in [(&another_user, &*id), (&way.key("viewer").await, &id), (&in_session, "session.1")] {
            for method in ["GET", "DELETE"] {
                caller.header("mcp-session-id", id).send(method, "/mcp", "").await.is(404);
            }
        }
        assert_eq!(way.mcp.count(), before);
    }
}
