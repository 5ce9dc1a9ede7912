use super::*;

#[tokio::test]
async fn every_password_login_shares_the_one_lockout() {
    for login in LOGINS {
        let site = login.start(|builder| builder).await;
        let client = site.client();
        client.try_login("admin", "wrong").await.is(401);
        for number in 0..4 {
            let forging = client.header("x-forwarded-for", &format!("203.0.113.{number}"));
            login.attempt(&forging, "wrong", Value::Null).await.is(401);
        }
        assert_eq!(login.attempt(&client, PASSWORD, Value::Null).await.is(429).header("retry-after"), Some("300"));
        client.try_login("admin", PASSWORD).await.is(429);
        site.advance(300);
        login.attempt(&client, PASSWORD, Value::Null).await.is(200);
    }
}

#[tokio::test]
async fn behind_a_trusted_proxy_the_lockout_falls_on_the_visitor() {
    for login in LOGINS {
        let site =
            login.start(|builder| builder.set("trusted_proxy", "127.0.0.1").set("login.max_attempts", "1")).await;
        let visitor = |address: &str| site.client().header("x-forwarded-for", address);
        login.attempt(&visitor("203.0.113.1"), "wrong", Value::Null).await.is(401);
        login.attempt(&visitor("203.0.113.1"), PASSWORD, Value::Null).await.is(429);
        login.attempt(&visitor("203.0.113.2"), PASSWORD, Value::Null).await.is(200);
    }
}

#[tokio::test]
async fn every_password_login_asks_an_enrolled_user_for_a_fresh_otp() {
    for login in LOGINS {
        let site = login.start(|builder| builder).await;
        let (client, otp) = (site.client(), enrol_authenticator(&site, "admin", PASSWORD).await);
        for absent in [Value::Null, json!("")] {
            assert!(login.attempt(&client, PASSWORD, absent).await.is(401).text().contains("one-time code"));
        }
        login.attempt(&client, PASSWORD, json!("12345")).await.is(401);
        login.attempt(&client, PASSWORD, json!(otp.parse::<u32>().unwrap())).await.is(200);
        login.attempt(&client, PASSWORD, json!(otp)).await.is(401);
    }
}

#[tokio::test]
async fn no_page_of_another_origin_can_sign_someone_in() {
    for login in LOGINS {
        let site = login.start(|builder| builder).await;
        let page = site.client().header("origin", "https://evil.example");
        assert_eq!(login.attempt(&page, PASSWORD, Value::Null).await.is(403).header("set-cookie"), None);
    }
}

/// Instances that each accept a secret that a person chose as a token, with that secret.
async fn with_chosen_secrets() -> [(Embedded, &'static str); 3] {
    let docsfy = async || Embedded::start(library("docsfy").set("ADMIN_KEY", ADMIN_KEY)).await;
    let with_user = docsfy().await;
    let user = with_user.client().bearer(&docsfy::add_user(&with_user.client(), "eve", "viewer").await);
    user.post("/api/auth/rotate-key", json!({ "new_key": PASSWORD })).await.is(200);
    let milady = Embedded::start(library("milady").set("MILADY_API_TOKEN", TOKEN)).await;
    [(milady, TOKEN), (docsfy().await, ADMIN_KEY), (with_user, PASSWORD)]
}

#[tokio::test]
async fn guesses_at_a_chosen_token_lock_the_address_out() {
    for (site, secret) in with_chosen_secrets().await {
        let client = site.client();
        client.bearer(secret).get("/api/things").await.is(200);
        // A public path names the caller to the app, so it would answer a guess as well as any other.
        for (number, path) in ["/api/things", "/", "/api/things", "/", "/api/things"].into_iter().enumerate() {
            assert_ne!(client.bearer(&format!("guess {number}")).get(path).await.status, 429);
        }
        for token in [secret, "one more guess"] {
            assert_eq!(client.bearer(token).get("/api/things").await.is(429).header("retry-after"), Some("300"));
        }
        assert_eq!(client.bearer(secret).get("/").await.reached_app_as(), None);
        client.from(2).bearer(secret).get("/api/things").await.is(200);
        site.advance(300);
        client.bearer(secret).get("/api/things").await.is(200);
    }
}

#[tokio::test]
async fn a_client_that_repeats_one_stale_token_locks_nobody_out() {
    for (site, secret) in with_chosen_secrets().await {
        for _ in 0..10 {
            site.client().bearer("last year's token").get("/api/things").await.is(401);
        }
        site.client().bearer(secret).get("/api/things").await.is(200);
    }
}

#[tokio::test]
async fn a_users_own_key_buys_no_more_guesses_at_the_admins() {
    let [_, _, (site, own_key)] = with_chosen_secrets().await;
    for number in 0..5 {
        site.client().bearer(own_key).get("/api/things").await.is(200);
        assert_eq!(site.client().handshake(&format!("/api/ws?token=guess{number}")).await, 403);
    }
    site.client().bearer(ADMIN_KEY).get("/api/things").await.is(429);
}

#[tokio::test]
async fn a_generated_key_works_from_a_locked_address_and_can_lift_the_lockout() {
    let server = docsfy::launch().await.start().await;
    let client = server.client();
    let ada = client.bearer(&docsfy::add_user(&client, "ada", "admin").await);
    for number in 0..5 {
        client.bearer(&format!("guess {number}")).get("/api/things").await.is(401);
    }
    let server = server.restart().await;
    server.client().bearer(ADMIN_KEY).get("/api/things").await.is(429);
    ada.at(server.address).delete("/_latch/api/lockouts/127.0.0.1").await.is(204);
    server.client().bearer(ADMIN_KEY).get("/api/things").await.is(200);
}

#[tokio::test]
async fn another_sites_page_neither_uses_nor_spends_guesses_at_a_chosen_token_in_a_query() {
    let site = Embedded::start(library("docsfy").set("ADMIN_KEY", ADMIN_KEY)).await;
    let foreign = site.client().header("origin", "https://evil.test");
    for token in (0..6).map(|number| format!("guess-{number}")).chain([ADMIN_KEY.into()]) {
        assert_eq!(foreign.handshake(&format!("/api/ws?token={token}")).await, 403);
    }
    assert_eq!(site.client().handshake(&format!("/api/ws?token={ADMIN_KEY}")).await, 101);

    let milady = library("milady").set("MILADY_API_TOKEN", TOKEN).set("MILADY_ALLOW_WS_QUERY_TOKEN", "1");
    let site = Embedded::start(milady).await;
    let own_app = site.client().header("origin", "capacitor://localhost");
    assert_eq!(own_app.handshake(&format!("/ws?token={TOKEN}")).await, 101);
}
