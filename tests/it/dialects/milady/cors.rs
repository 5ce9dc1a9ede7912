use super::*;

const ALLOWED_HEADERS: &str = "Content-Type, Authorization, X-Milady-Token, X-Api-Key, X-Milady-Export-Token";

#[tokio::test]
async fn a_preflight_needs_no_token_and_lists_the_documented_headers() {
    let server = launch().await.start().await;
    let page = server.client().header("origin", "http://localhost:5173").header("access-control-request-method", "PUT");
    for (client, path) in [(&page, "/api/agents"), (&page, "/api/auth/pair"), (&server.client(), "/api/agents")] {
        let asking = client.header("access-control-request-headers", "authorization,x-other");
        let reply = asking.send("OPTIONS", path, "").await.is(204);
        assert_eq!(reply.header("access-control-allow-headers"), Some(ALLOWED_HEADERS));
        assert!(reply.header("access-control-allow-methods").unwrap().contains("PUT"));
    }
    let asking = page.header("access-control-request-headers", "x-milady-terminal-token, x-milady-client-id");
    assert_eq!(
        asking.send("OPTIONS", "/api/agents", "").await.header("access-control-allow-headers").unwrap(),
        format!("{ALLOWED_HEADERS}, X-Milady-Client-Id, X-Milady-Terminal-Token")
    );
}

#[tokio::test]
async fn local_pages_apps_and_listed_origins_can_read_answers_and_refusals() {
    let server = launch().await.env("MILADY_ALLOWED_ORIGINS", "https://a.example, https://b.example/").start().await;
    for origin in [
        "http://localhost",
        "https://localhost:8443",
        "http://127.0.0.1:2138",
        "http://[::1]:3000",
        "capacitor://localhost",
        "capacitor-electron://-",
        "app://-",
        "https://a.example",
        "https://b.example",
        "http://milady.example",
    ] {
        let page = server.client().header("host", "milady.example").header("origin", origin);
        for reply in [
            page.bearer(TOKEN).post("/api/chat", json!({})).await.is(200),
            page.get("/api/agents").await.is(401),
            page.get("/api/auth/status").await.is(200),
        ] {
            assert_eq!(reply.all("access-control-allow-origin"), [origin]);
            assert!(reply.all("vary").contains(&"Origin"));
        }
        assert_eq!(page.bearer(TOKEN).handshake("/ws").await, 101);
    }
}

#[tokio::test]
async fn other_origins_are_refused_even_with_the_token_or_in_open_mode() {
    for launch in [launch().await, speaking("milady").await] {
        let server = launch.start().await;
        for origin in ["https://evil.example", "http://localhost.evil.example", "null", "apps://x", "file://"] {
            let page = server.client().bearer(TOKEN).header("origin", origin);
            for (method, path) in [("GET", "/api/agents"), ("OPTIONS", "/api/agents"), ("POST", "/api/auth/pair")] {
                let reply = page.send(method, path, "{}").await.has_error(403, "Origin not allowed");
                assert_eq!(reply.header("access-control-allow-origin"), None);
            }
            assert_eq!(page.handshake("/ws").await, 403);
        }
    }
}

#[tokio::test]
async fn a_local_page_cannot_ride_on_the_consoles_cookie() {
    let server = launch().await.start().await;
    let page = server.owner().await.header("origin", "http://localhost:5173");
    assert_eq!(page.get("/api/agents").await.header("access-control-allow-credentials"), None);
    page.post("/api/chat", json!({})).await.is(403);
    assert_eq!(page.get("/_latch/api/me").await.header("access-control-allow-origin"), None);
}
