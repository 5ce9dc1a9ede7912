use super::*;

const OPEN_DIALECTS: [&str; 2] = ["milady", "mallard"];

#[tokio::test]
async fn open_mode_warns_and_answers_only_for_localhost() {
    for dialect in OPEN_DIALECTS {
        let server = speaking(dialect).await.start().await;
        assert!(server.logged("open mode").await.contains("WARN"));
        for host in ["localhost:8480", "127.0.0.1", "[::1]:8480"] {
            let forging = server.client().header("host", host).header("remote-user", "admin");
            assert_eq!(forging.delete("/api/things").await.reached_app_as(), None);
        }
        for host in ["rebound.example", "192.168.1.5:8480"] {
            let refusal = server.client().header("host", host).get("/api/things").await.is(403).field("error");
            assert!(refusal.contains("--danger-allow-open"), "{refusal}");
        }
    }
}

#[tokio::test]
async fn open_mode_beyond_loopback_needs_the_danger_flag() {
    for dialect in OPEN_DIALECTS {
        speaking(dialect).await.flags(&["--listen", "0.0.0.0:0"]).refuses_to_start("--danger-allow-open").await;
        let server = speaking(dialect).await.flags(&["--danger-allow-open"]).start().await;
        server.client().header("host", "app.example").get("/api/things").await.is(200);
    }
}

#[tokio::test]
async fn open_mode_opens_nothing_of_doorlatchs_own() {
    for dialect in OPEN_DIALECTS {
        let server = speaking(dialect).await.flags(&["--danger-allow-open"]).start().await;
        let client = server.client();
        for path in ["/_latch/api/me", "/_latch/api/users", "/_latch/api/keys", "/_latch/metrics"] {
            client.get(path).await.refuses(401, "no_auth");
        }
        client.post("/_latch/api/keys", json!({ "name": "mine", "role": "admin" })).await.refuses(401, "no_auth");
        assert!(client.browsing().get("/_latch/").await.header("location").is_some());
    }
}

#[tokio::test]
async fn listing_and_revoking_keys_in_open_mode_are_first_run_calls_too() {
    let server = speaking("mallard").await.flags(&["--danger-allow-open"]).start().await;
    let (local, remote) = (server.client(), server.client().header("host", "app.example"));
    let created = local.post("/api/keys", json!({ "name": "early", "scope": "Admin" })).await.is(201);
    for (method, path) in
        [("GET", "/api/keys".to_owned()), ("DELETE", format!("/api/keys/{}", created.field("key_hash")))]
    {
        remote.send(method, &path, "").await.is(403);
        local.send(method, &path, "").await.is(200);
    }
}

#[tokio::test]
async fn an_owner_from_the_command_line_closes_mallard_at_once() {
    let server = speaking("mallard").await.start().await;
    server.client().get("/api/things").await.is(200);
    server.launch.add_user("admin", "owner").await;
    server.client().get("/api/things").await.is(401);
}

#[tokio::test]
async fn open_mode_refuses_a_distant_client_that_names_localhost() {
    for dialect in OPEN_DIALECTS {
        let server = speaking(dialect).await.flags(&["--trusted-proxy", "127.0.0.1"]).start().await;
        let distant = server.client().header("x-forwarded-for", "203.0.113.9");
        for path in ["/api/things", "/_latch/verify/envoy/api/things"] {
            server.client().get(path).await.is(200);
            distant.get(path).await.is(403);
        }
    }
}
