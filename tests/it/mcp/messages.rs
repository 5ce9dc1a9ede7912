//! Who may call which tool, and that no spelling gets round it.

use super::*;

#[tokio::test]
async fn each_role_calls_only_its_own_tools() {
    for way in both_ways(&[]).await {
        for (role, allowed) in [("viewer", 1), ("operator", 3), ("admin", 6)] {
            for caller in [way.key(role).await, way.agent(role).await.holder] {
                for (tool, rank) in
                    ["read_notes", "write", "unlisted", "read_secret", "erase", " ERASE"].iter().zip(1..)
                {
                    let (before, reply) = (way.mcp.count(), caller.post("/mcp", call(tool)).await.is(200).json());
                    assert_eq!(way.mcp.count() - before, usize::from(rank <= allowed), "{role} calls {tool}");
                    assert_eq!(
                        json!([reply["id"], reply["error"]["code"]]),
                        json!([7, (rank > allowed).then_some(-32602)])
                    );
                }
                assert_eq!(way.mcp.last_saw("remote-role").unwrap(), role);
            }
        }
    }
}

#[tokio::test]
async fn a_viewer_connects_lists_and_answers_but_uses_no_unknown_method() {
    for way in both_ways(&[]).await {
        let viewer = way.key("viewer").await;
        let requests = ["initialize", "server/discover", "ping", "tools/list", "resources/list"]
            .map(|method| message(method, json!({})));
        let others = [
            json!({ "jsonrpc": "2.0", "method": "notifications/initialized" }),
            json!({ "jsonrpc": "2.0", "id": 1, "result": {} }),
        ];
        for sent in requests.into_iter().chain(others) {
            assert!(viewer.post("/mcp", sent).await.is(200).json()["error"].is_null());
        }
        viewer.delete("/mcp").await.is(200);
        assert_eq!(error_of(viewer.post("/mcp", message("admin/reset", json!({}))).await, 200), -32602);
        viewer
            .post("/mcp", json!({ "jsonrpc": "2.0", "method": "tools/call", "params": { "name": "erase" } }))
            .await
            .is(403);
        way.owner.add_user("nil", "none").await.post("/mcp", message("ping", json!({}))).await.is(403);
        assert_eq!(way.mcp.count(), 8);
    }
}

#[tokio::test]
async fn no_spelling_of_the_json_reaches_the_server() {
    let with = |rest: &str| format!(r#"{{"jsonrpc":"2.0","id":1,{rest}}}"#);
    let bodies = [
        with(r#""method":"tools/call","params":{"name":"read_notes","name":"erase"}"#),
        with(r#""method":"tools/call","params":{"name":"read_notes","Name":"erase"}"#),
        with(r#""method":"tools/call","params":{"name":"read_notes","n\u0061me":"erase"}"#),
        with(r#""method":"tools/call","params":{"name":"read_notes"},"paramſ":{"name":"erase"}"#),
        with(r#""method":"ping","method":"tools/call","params":{"name":"erase"}"#),
        with(r#""method":"ping","METHOD":"tools/call","params":{"name":"erase"}"#),
        with(r#""result":{},"method":"tools/call","params":{"name":"erase"}"#),
        with(r#""method":"Tools/Call","params":{"name":"erase"}"#),
        with(r#""method":"tools/call","params":["erase"]"#),
        with(r#""method":"tools/call","params":{"name":["erase"]}"#),
        with(r#""method":"tools/call","params":{"name":"erase\u0000"}"#),
        format!("[{}]", call("erase")),
        format!("{}{}", call("read_notes"), call("erase")),
        format!("\u{feff}{}", call("erase")),
        String::new(),
    ];
    for way in both_ways(&[]).await {
        let caller = way.key("operator").await.header("content-type", "application/json");
        for body in &bodies {
            assert!(
                [-32700, -32600, -32602].contains(&error_of(caller.send("POST", "/mcp", body.clone()).await, 400)),
                "{body}"
            );
        }
        let escaped = with(r#""m\u0065thod":"tools\/call","params":{"name":"\u0065rase"}"#);
        assert_eq!(error_of(caller.send("POST", "/mcp", escaped).await, 200), -32602);
        assert_eq!(way.mcp.count(), 0);
        let spaced = format!(" {:#}\n", call("write"));
        caller.send("POST", "/mcp", spaced.clone()).await.is(200);
        assert_eq!(way.mcp.seen.lock()[0].1, spaced);
    }
}

#[tokio::test]
async fn no_spelling_of_the_path_or_the_method_does() {
    for way in both_ways(&[("public", "/**")]).await {
        let (caller, stranger) = (way.key("operator").await, Client::new(way.owner.address));
        let paths = "/mcp/ /MCP //mcp /%6dcp /x/../mcp /mcp;x /mcp/x /mcp.json /mcp.json/x /mcp%2f /x/..%2fmcp /mcp%3f /mcp?x /mcp/. /%256dcp";
        for path in paths.split(' ') {
            caller.post(path, call("erase")).await;
            assert_ne!(stranger.post(path, call("read_notes")).await.status, 200);
            assert_eq!(way.mcp.count(), 0, "{path}");
        }
        for method in ["PUT", "PATCH", "post", "GET", "DELETE"] {
            assert!([400, 405].contains(&caller.send_json(method, "/mcp", call("erase")).await.status), "{method}");
        }
        caller.header("x-http-method-override", "POST").get("/mcp").await.is(405);
        assert_eq!(caller.handshake("/mcp").await, 405);
        stranger.get("/mcp").await.is(401);
        way.owner.add_user("nil", "none").await.post("/mcp", message("resources/list", json!({}))).await.is(403);
        for query in ["method=tools/call", "a=1&p%61rams[name]=erase", "a=1;[Method]=x"] {
            caller.post(&format!("/mcp?{query}"), call("write")).await.is(400);
        }
        assert_eq!(way.mcp.count(), 0);
        stranger.get("/mcp/health").await.is(200);
    }
}

#[tokio::test]
async fn no_header_does() {
    for way in both_ways(&[]).await {
        let caller = way.key("operator").await;
        let named = |method, name| caller.header("mcp-method", method).header("mcp-name", name);
        for lying in
            [named("tools/list", "write"), named("tools/call", "erase"), named("tools/call", "=?base64?ZXJhc2U=?=")]
        {
            assert_eq!(error_of(lying.post("/mcp", call("write")).await, 400), -32020);
        }
        assert_eq!(error_of(named("tools/call", "write").post("/mcp", call("erase")).await, 400), -32020);
        for odd in [
            named("tools/call", "write").also("mcp-name", "erase"),
            caller.header("mcp_name", "erase"),
            caller.header("connection", "Content-Type"),
        ] {
            odd.post("/mcp", call("write")).await.is(400);
        }
        caller.header("content-encoding", "gzip").post("/mcp", call("write")).await.is(415);
        let sent_as =
            async |kind, tool| caller.header("content-type", kind).send("POST", "/mcp", call(tool).to_string()).await;
        for kind in ["text/plain", "application/x-www-form-urlencoded", "application/json; charset=utf-7"] {
            sent_as(kind, "write").await.is(415);
        }
        assert_eq!(error_of(sent_as("Application/JSON", "erase").await, 200), -32602);
        assert_eq!(way.mcp.count(), 0);
        sent_as("Application/JSON; charset=UTF-8", "write").await.is(200);
        named("tools/call", "=?base64?d3JpdGU=?=").post("/mcp", call("write")).await.is(200);
        assert_eq!(way.mcp.count(), 2);
    }
}

#[tokio::test]
async fn a_body_over_the_limit_is_refused_in_words() {
    for way in both_ways(&[("mcp_body_limit", "2KiB")]).await {
        let caller = way.key("operator").await.header("content-type", "application/json");
        let of_length = |length| format!("{:length$}", call("write").to_string());
        caller.send("POST", "/mcp", of_length(2048)).await.is(200);
        assert!(caller.send("POST", "/mcp", of_length(2049)).await.is(413).text().contains("limit of 2 KiB"));
        let chunked = |length| {
            let pieces = of_length(length)
                .into_bytes()
                .chunks(500)
                .map(|piece| Ok::<_, std::io::Error>(piece.to_vec()))
                .collect::<Vec<_>>();
            caller.open("POST", "/mcp", axum::body::Body::from_stream(futures_util::stream::iter(pieces)))
        };
        assert_eq!([chunked(2048).await.status(), chunked(2049).await.status()], [200, 413]);
        assert_eq!(way.mcp.count(), 2);
    }
}

#[tokio::test]
async fn every_call_is_logged_without_its_arguments() {
    let way = Way::gateway(&[]).await;
    let (agent, server) = (way.agent("viewer").await, way.gateway.as_ref().unwrap());
    for (tool, allowed) in [("read_notes", true), ("erase", false)] {
        agent.holder.post("/mcp", call(tool)).await.is(200);
        server
            .logged(&format!("tool call user=\"owner\" client=\"{}\" tool=\"{tool}\" allowed={allowed}", agent.app.id))
            .await;
    }
    way.key("admin").await.post("/mcp", call("a\" allowed=false")).await.is(200);
    assert!(
        server.logged("user=\"key:admin\" client=\"key_").await.contains(r#"tool="a\" allowed=false" allowed=true"#)
    );
    assert!(!server.log().contains("for the server alone"));
}
