use super::*;

const HEADERS: [(&str, &str); 3] = [("authorization", "Bearer "), ("x-milady-token", ""), ("x-api-key", "")];

#[tokio::test]
async fn the_token_opens_the_api_in_any_of_three_headers() {
    let server = launch().await.start().await;
    server.client().get("/api/agents").await.has_error(401, "Unauthorized");
    for (name, scheme) in HEADERS {
        let client = server.client().header(name, &format!("{scheme}{TOKEN}"));
        assert_eq!(client.get("/api/agents").await.reached_app_as().unwrap(), "key:milady");
        assert_eq!(client.post("/api/chat", json!({ "text": "hi" })).await.json()["body"], r#"{"text":"hi"}"#);
        assert_eq!(client.handshake("/ws").await, 101);
    }
}

#[tokio::test]
async fn the_first_header_present_decides() {
    let server = launch().await.start().await;
    for (first, second) in [(0, 1), (0, 2), (1, 2)].map(|(first, second)| (HEADERS[first], HEADERS[second])) {
        let sending = |early: &str, late: &str| {
            let client = server.client().header(second.0, &format!("{}{late}", second.1));
            client.header(first.0, &format!("{}{early}", first.1))
        };
        sending(TOKEN, "wrong").get("/api/agents").await.is(200);
        sending("wrong", TOKEN).get("/api/agents").await.has_error(401, "Unauthorized");
    }
}

#[tokio::test]
async fn an_empty_header_or_another_scheme_is_not_a_token() {
    let server = launch().await.start().await;
    let last = server.client().header("x-api-key", TOKEN);
    last.header("x-milady-token", "").header("authorization", "Bearer").get("/api/agents").await.is(200);
    last.basic("user", "password").get("/api/agents").await.is(200);
    server.client().header("authorization", TOKEN).get("/api/agents").await.is(401);
    server.client().basic("user", TOKEN).get("/api/agents").await.is(401);
}

#[tokio::test]
async fn bearer_is_any_case_and_tokens_are_trimmed() {
    let server = speaking("milady").await.env("MILADY_API_TOKEN", &format!("  {TOKEN}\n")).start().await;
    for value in [format!("bearer {TOKEN}"), format!("BEARER    {TOKEN}  ")] {
        server.client().header("authorization", &value).get("/api/agents").await.is(200);
    }
    server.client().header("x-milady-token", &format!(" {TOKEN}\t")).get("/api/agents").await.is(200);
}

#[tokio::test]
async fn only_the_whole_exact_token_counts() {
    let server = launch().await.start().await;
    let near = [&TOKEN[..TOKEN.len() - 1], &format!("{TOKEN}0"), &TOKEN.to_uppercase(), "é", &"x".repeat(5000)];
    for (token, address) in near.into_iter().zip(1..) {
        server.client().from(address).bearer(token).get("/api/agents").await.has_error(401, "Unauthorized");
    }
}

#[tokio::test]
async fn pages_and_the_auth_routes_are_public_and_nothing_else() {
    let stranger = launch().await.start().await;
    for path in ["/", "/assets/app.js", "/apiary", "/api/auth/anything"] {
        assert_eq!(stranger.client().get(path).await.reached_app_as(), None, "{path}");
    }
    for (method, path) in [("POST", "/v1/chat"), ("DELETE", "/"), ("GET", "/ws"), ("GET", "/api"), ("GET", "/api/x")] {
        stranger.client().send(method, path, "").await.has_error(401, "Unauthorized");
    }
    stranger.client().browsing().get("/api/agents").await.has_error(401, "Unauthorized");
    assert_eq!(stranger.client().handshake("/other-socket").await, 401);
}

#[tokio::test]
async fn with_no_token_every_request_is_allowed() {
    for launch in [speaking("milady").await, speaking("milady").await.env("MILADY_API_TOKEN", " \t")] {
        let server = launch.start().await;
        assert_eq!(server.client().post("/api/chat", json!({})).await.reached_app_as(), None);
        server.client().bearer("anything").get("/api/agents").await.is(200);
        assert_eq!(server.client().handshake("/ws").await, 101);
    }
}

#[tokio::test]
async fn a_websocket_takes_no_query_token_unless_the_variable_is_1() {
    for launch in [launch().await, launch().await.env("MILADY_ALLOW_WS_QUERY_TOKEN", "true")] {
        let server = launch.start().await;
        let refused = server.client().websocket(&format!("/ws?token={TOKEN}")).await.err().unwrap();
        refused.has_error(401, "Unauthorized");
        assert!(client::echoes(&mut server.client().bearer(TOKEN).websocket("/ws").await.unwrap()).await);
    }
}

#[tokio::test]
async fn query_tokens_have_an_order_and_come_after_the_headers() {
    let server = launch().await.env("MILADY_ALLOW_WS_QUERY_TOKEN", "1").start().await;
    for (query, status) in [
        ("clientId=ui-1&token=RIGHT", 101),
        ("apiKey=RIGHT", 101),
        ("api_key=RIGHT", 101),
        ("token=&api_key=RIGHT", 101),
        ("apiKey=wrong&token=RIGHT", 101),
        ("api_key=wrong&apiKey=RIGHT", 101),
        ("apiKey=RIGHT&token=wrong", 401),
        ("api_key=RIGHT&apiKey=wrong", 401),
        ("access_token=RIGHT", 401),
    ] {
        assert_eq!(
            server.client().handshake(&format!("/ws?{}", query.replace("RIGHT", TOKEN))).await,
            status,
            "{query}"
        );
    }
    assert_eq!(server.client().bearer(TOKEN).handshake("/ws?token=wrong").await, 101);
    assert_eq!(server.client().bearer("wrong").handshake(&format!("/ws?token={TOKEN}")).await, 401);
    server.client().get(&format!("/api/agents?token={TOKEN}")).await.is(401);
}

#[tokio::test]
async fn a_query_token_is_percent_decoded() {
    let launch = speaking("milady").await.env("MILADY_API_TOKEN", "a+b/c=").env("MILADY_ALLOW_WS_QUERY_TOKEN", "1");
    assert_eq!(launch.start().await.client().handshake("/ws?token=a%2Bb%2Fc%3D").await, 101);
}

#[tokio::test]
async fn the_token_opens_nothing_of_doorlatchs_own() {
    let server = launch().await.start().await;
    server.owner().await;
    for (name, scheme) in HEADERS {
        let client = server.client().header(name, &format!("{scheme}{TOKEN}"));
        for path in ["/_latch/api/me", "/_latch/api/users", "/_latch/api/keys", "/_latch/api/audit", "/_latch/metrics"]
        {
            client.get(path).await.is(401);
        }
        client.post("/_latch/api/keys", json!({ "name": "mine", "role": "admin" })).await.is(401);
        assert!(client.browsing().get("/_latch/").await.header("location").unwrap().starts_with("/_latch/login"));
        client.get("/api/agents").await.is(200);
    }
}

#[tokio::test]
async fn a_changed_token_ends_the_old_one() {
    let launch = launch().await;
    launch.start().await.client().bearer(TOKEN).get("/api/agents").await.is(200);
    let server = launch.env("MILADY_API_TOKEN", "another token").start().await;
    server.client().bearer(TOKEN).get("/api/agents").await.is(401);
    server.client().bearer("another token").get("/api/agents").await.is(200);
}
