use super::*;

const WRONG: &str = "0000-0000";
const INVALID: &str = "Invalid pairing code";
const TOO_MANY: &str = "Too many attempts. Try again later.";

async fn pair(client: &Client, code: &str) -> Reply {
    client.post("/api/auth/pair", json!({ "code": code })).await
}

async fn expiry(client: &Client) -> u64 {
    client.get("/api/auth/status").await.is(200).json()["expiresAt"].as_u64().unwrap()
}

/// Waits until the log holds `count` codes, and returns the last.
async fn logged_code(server: &Server, count: usize) -> String {
    eventually("a pairing code", async || {
        Some(server.log().split("[milady-api] Pairing code: ").nth(count)?[..9].to_owned())
    })
    .await
}

async fn embedded() -> Embedded {
    Embedded::start(library("milady").set("MILADY_API_TOKEN", TOKEN)).await
}

#[tokio::test]
async fn the_code_in_the_log_buys_the_token_once() {
    let server = launch().await.start().await;
    let client = server.client();
    client.get("/api/agents").await.is(401);
    server.logged("refused").await;
    assert!(!server.log().contains("Pairing code"), "the code is made only when asked for");

    let expires_at = expiry(&client).await;
    let status = json!({ "required": true, "pairingEnabled": true, "expiresAt": expires_at });
    client.get("/api/auth/status").await.answers(200, status);
    let code = logged_code(&server, 1).await;
    let line = server.logged("Pairing code").await;
    assert!(line.ends_with(&format!("[milady-api] Pairing code: {code} (valid for 10 minutes)")), "{line}");
    let (first, second) = code.split_once('-').unwrap();
    [first, second].iter().for_each(|half| assert_spelled(half, "", 4, "ABCDEFGHJKLMNPQRSTUVWXYZ23456789"));

    pair(&client, WRONG).await.has_error(403, INVALID);
    let paired = pair(&client, &code).await.answers(200, json!({ "token": TOKEN }));
    assert_eq!(paired.header("cache-control"), Some("no-store"));
    pair(&client, &code).await.has_error(403, INVALID);
    assert_ne!(logged_code(&server, 2).await, code);
    assert_eq!(server.launch.storage.count("pairings").await + server.launch.storage.count("api_keys").await, 0);
}

#[tokio::test]
async fn a_code_may_be_typed_in_any_case_with_any_separator() {
    let server = launch().await.start().await;
    for (separator, count) in ["", " ", "_.", "–"].into_iter().zip(1..) {
        expiry(&server.client()).await;
        let typed = logged_code(&server, count).await.to_lowercase().replace('-', separator);
        pair(&server.client(), &format!(" {typed}\n")).await.is(200);
    }
}

#[tokio::test]
async fn a_code_sent_twice_at_once_has_one_winner() {
    let server = launch().await.start().await;
    expiry(&server.client()).await;
    let code = logged_code(&server, 1).await;
    let tries = (1..=8).map(async |address| pair(&server.client().from(address), &code).await.status);
    let mut statuses = futures_util::future::join_all(tries).await;
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 403, 403, 403, 403, 403, 403, 403]);
}

#[tokio::test]
async fn a_code_lasts_ten_minutes_and_the_next_status_makes_another() {
    let site = embedded().await;
    let first = expiry(&site.client()).await;
    assert_eq!(first / 1000, unix_seconds(&site.clock) + 600);
    site.advance(599);
    assert_eq!(expiry(&site.client()).await, first);
    site.advance(1);
    assert_eq!(expiry(&site.client()).await, first + 600_000);
}

#[tokio::test]
async fn an_expired_code_is_410_and_is_replaced_at_once() {
    let site = embedded().await;
    let first = expiry(&site.client()).await;
    site.advance(600);
    pair(&site.client(), WRONG).await.has_error(410, "Pairing code expired. Check server logs for a new code.");
    site.advance(5);
    assert_eq!(expiry(&site.client()).await, first + 600_000);
    pair(&site.client(), WRONG).await.has_error(403, INVALID);
}

#[tokio::test]
async fn the_lifetime_follows_doorlatchs_setting() {
    let server = launch().await.env("DOORLATCH_PAIRING_TTL", "90s").start().await;
    expiry(&server.client()).await;
    server.logged("(valid for 90 seconds)").await;
}

#[tokio::test]
async fn an_address_has_five_tries_in_any_ten_minutes() {
    let site = Embedded::start(library("milady").set("MILADY_API_TOKEN", TOKEN).set("pairing.ttl", "1d")).await;
    let client = site.client();
    for _ in 0..5 {
        pair(&client, WRONG).await.is(403);
        site.advance(100);
    }
    let forged = client.header("x-forwarded-for", "203.0.113.9");
    assert_eq!(pair(&forged, WRONG).await.has_error(429, TOO_MANY).header("retry-after"), Some("100"));
    pair(&client.from(2), WRONG).await.is(403);
    site.advance(100);
    pair(&client, WRONG).await.is(403);
    pair(&client, WRONG).await.is(429);
    site.advance(600);
    for status in [403, 403, 403, 403, 403, 429] {
        pair(&client, WRONG).await.is(status);
    }
}

#[tokio::test]
async fn successes_count_toward_the_limit_and_malformed_bodies_do_not() {
    let server = launch().await.start().await;
    let client = server.client();
    for count in 1..=6 {
        client.send("POST", "/api/auth/pair", "{").await.has_error(400, "Invalid JSON in request body");
        client.post("/api/auth/pair", json!(["a"])).await.has_error(400, "Request body must be a JSON object");
        expiry(&client).await;
        pair(&client, &logged_code(&server, count).await).await.is(if count <= 5 { 200 } else { 429 });
    }
    pair(&client.from(2), &logged_code(&server, 6).await).await.is(200);
}

#[tokio::test]
async fn the_limit_comes_before_the_expiry() {
    let site = Embedded::start(library("milady").set("MILADY_API_TOKEN", TOKEN).set("pairing.ttl", "1m")).await;
    for body in
        [json!({}), json!({ "code": "" }), json!({ "code": 7 }), json!({ "code": null }), json!({ "code": "-" })]
    {
        site.client().post("/api/auth/pair", body).await.has_error(403, INVALID);
    }
    site.advance(60);
    pair(&site.client(), WRONG).await.is(429);
    pair(&site.client().from(2), WRONG).await.is(410);
}

#[tokio::test]
async fn without_a_token_pairing_is_not_enabled() {
    let server = speaking("milady").await.env("MILADY_PAIRING_DISABLED", "1").start().await;
    let status = json!({ "required": false, "pairingEnabled": false, "expiresAt": null });
    server.client().get("/api/auth/status").await.answers(200, status);
    server.client().send("POST", "/api/auth/pair", "").await.has_error(400, "Invalid JSON in request body");
    pair(&server.client(), WRONG).await.has_error(400, "Pairing not enabled");
}

#[tokio::test]
async fn only_1_disables_pairing() {
    let server = launch().await.env("MILADY_PAIRING_DISABLED", "1").start().await;
    let status = json!({ "required": true, "pairingEnabled": false, "expiresAt": null });
    server.client().get("/api/auth/status").await.answers(200, status);
    for _ in 0..6 {
        pair(&server.client(), WRONG).await.has_error(403, "Pairing disabled");
    }
    server.logged("Pairing disabled").await;
    assert!(!server.log().contains("Pairing code:"));

    let server = launch().await.env("MILADY_PAIRING_DISABLED", "true").start().await;
    assert_eq!(server.client().get("/api/auth/status").await.json()["pairingEnabled"], true);
}
