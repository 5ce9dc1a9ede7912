use super::*;

const LISTED: &str = "https://app.example";

async fn preflight(client: &Client, origin: &str, path: &str) -> Reply {
    let asking = client.header("origin", origin).header("access-control-request-method", "POST");
    asking
        .header("access-control-request-headers", "Authorization, content-type, x-csrf-token")
        .send("OPTIONS", path, "")
        .await
}

async fn listing() -> Server {
    let launch = speaking("certautopilot").await;
    launch.env("CERTAUTOPILOT_SERVER_CORS_ALLOWED_ORIGINS", &format!("http://localhost:3000, {LISTED}")).start().await
}

#[tokio::test]
async fn an_origin_that_is_not_listed_gets_no_cors() {
    for (server, origin) in
        [(speaking("certautopilot").await.start().await, LISTED), (listing().await, "https://evil.example")]
    {
        let page = server.client().header("origin", origin);
        for reply in [preflight(&page, origin, CERTIFICATES).await, page.get(ME).await, login(&page).await.is(403)] {
            assert!(!reply.headers.keys().any(|name| name.as_str().starts_with("access-control-")), "{reply:?}");
        }
    }
}

#[tokio::test]
async fn a_listed_origin_uses_the_cookies_and_the_csrf_token() {
    let server = listing().await;
    server.launch.add_user(EMAIL, "admin").await;
    let page = server.client().header("origin", LISTED).header("sec-fetch-site", "same-site");
    let signed_in = page.with_session(&login(&page).await.is(200));
    for reply in [
        preflight(&page, LISTED, LOGIN).await.is(204),
        signed_in.post(CERTIFICATES, json!({})).await.is(200),
        signed_in.without("x-csrf-token").post(CERTIFICATES, json!({})).await.refuses(403, CSRF_FAILED),
        page.get(ME).await.is(401),
    ] {
        assert_eq!(reply.header("access-control-allow-origin"), Some(LISTED));
        assert_eq!(reply.header("access-control-allow-credentials"), Some("true"));
    }
}

#[tokio::test]
async fn authorization_never_crosses_origins() {
    let server = listing().await;
    let key = server.client().bearer(&server.launch.add_key("admin", &[]).await.1);
    for path in [CERTIFICATES, ME, "/_latch/api/me"] {
        let reply = preflight(&server.client(), LISTED, path).await.is(204);
        assert_eq!(reply.header("access-control-allow-headers"), Some("content-type, x-csrf-token"));
        key.header("origin", LISTED).get(path).await.refuses(403, CSRF_FAILED);
        key.header("origin", &format!("http://{}", server.address)).get(path).await.is(200);
    }
}
