//! The clock was an hour ahead, and is corrected.

use std::time::Duration;

use doorlatch::Doorlatch;

use crate::support::steps::*;
use crate::support::*;

fn correct(site: &Embedded) {
    site.clock.set_back(Duration::from_secs(3600));
}

/// Waits until no row of `table` has a `column` that is more than `seconds` away.
async fn mended(site: &Embedded, table: &str, column: &str, seconds: u64) {
    let future = format!("{table} WHERE {column} > {}", (unix_seconds(&site.clock) + seconds + 1) * 1000);
    eventually(&future, async || (site.storage.count(&future).await == 0).then_some(())).await;
}

#[tokio::test]
async fn a_rate_neither_loses_nor_gains_a_request() {
    let (site, owner) = site().await;
    let (key, _) = key_holder(&owner, json!({ "role": "viewer", "rate_limit": 1 })).await;
    key.get("/").await.is(200);
    correct(&site);
    assert_eq!(key.get("/").await.is(429).header("retry-after"), Some("60"));
    site.advance(60);
    key.get("/").await.is(200);
    key.get("/").await.is(429);
}

#[tokio::test]
async fn a_lockout_stays_and_then_ends_on_time() {
    let (site, _) = site_with(Doorlatch::builder().set("login.lockout", "5m")).await;
    for _ in 0..5 {
        site.client().try_login("owner", "wrong").await.is(401);
    }
    correct(&site);
    mended(&site, "lockouts", "ends_at", 300).await;
    assert_eq!(site.client().try_login("owner", PASSWORD).await.is(429).header("retry-after"), Some("300"));
    site.advance(300);
    site.client().try_login("owner", PASSWORD).await.is(200);
}

#[tokio::test]
async fn wrong_codes_stop_counting_and_codes_and_links_expire_on_time() {
    let (site, owner) = site_with(Doorlatch::builder().set("pairing.ttl", "10m").set("link.ttl", "10m")).await;
    let (code, link) = (pairing_code(&owner, json!({})).await, invite(&owner, "ann", "viewer").await);
    for _ in 0..5 {
        pair(&site.client(), "0000-0000").await;
    }
    correct(&site);
    mended(&site, "failed_attempts", "at", 0).await;
    pair(&site.client(), &code).await.is(429);
    site.advance(600);
    pair(&site.client(), &code).await.refuses(410, "pairing_expired");
    redeem(&site.client(), &link, PASSWORD).await.refuses(410, "link_expired");
}

#[tokio::test]
async fn a_password_is_not_recent_nor_a_spent_token_in_its_grace_then_or_an_hour_later() {
    for wait in [0, 3600] {
        let (site, owner) = site().await;
        let tokens = Tokens::of(&owner, "owner").await;
        tokens.refreshed().await;
        correct(&site);
        if wait > 0 {
            mended(&site, "sessions", "proved_at", 0).await;
            site.advance(wait);
        }
        let asked = owner.post("/_latch/api/keys", json!({ "name": "test", "role": "viewer" }));
        let (asked, refreshed) = tokio::join!(asked, tokens.try_refresh());
        asked.refuses(403, "reauth_required");
        refreshed.is(401);
        reauth(&owner, PASSWORD).await.is(204);
        owner.add_key(json!({ "role": "viewer" })).await;
    }
}

#[tokio::test]
async fn uses_are_still_recorded() {
    let (site, owner) = site().await;
    let (key, _) = key_holder(&owner, json!({ "role": "viewer" })).await;
    let used_now = async || {
        key.get("/").await.is(200);
        let used = format!("api_keys WHERE last_used_at / 1000 = {}", unix_seconds(&site.clock));
        eventually("the use to be written", async || (site.storage.count(&used).await == 1).then_some(())).await;
    };
    used_now().await;
    correct(&site);
    mended(&site, "api_keys", "last_used_at", 0).await;
    site.advance(120);
    used_now().await;
}

#[tokio::test]
async fn a_start_mends_what_an_earlier_process_stored() {
    let launch = Launch::new().await;
    launch.add_user("ann", "owner").await;
    let far_off = "INSERT INTO lockouts VALUES ('127.0.0.1', 9000000000000); UPDATE audit SET at = at + 3600000";
    sqlx::Executor::execute(&mut launch.storage.connect().await, far_off).await.unwrap();
    let server = launch.env("DOORLATCH_LOGIN_LOCKOUT", "1s").start().await;
    let signs_in = async || (server.client().try_login("ann", PASSWORD).await.status == 200).then_some(());
    eventually("the lockout to end", signs_in).await;
}

#[tokio::test]
async fn with_a_right_clock_a_start_shortens_nothing() {
    let launch = Launch::new().await;
    launch.add_user("ann", "owner").await;
    launch.clone().env("DOORLATCH_PAIRING_TTL", "1d").cli(&["pair", "--user", "ann"]).await.ok();
    let (_, key) = launch.add_key("viewer", &[]).await;
    let server = launch.start().await;
    // A use is written a second after the start, and the clock is checked at once.
    server.client().bearer(&key).get("/_latch/api/me").await.is(200);
    let used = async || (launch.storage.count("api_keys WHERE last_used_at > 0").await == 1).then_some(());
    eventually("the use to be written", used).await;
    let in_an_hour = (unix_seconds(&doorlatch::Clock::default()) + 3600) * 1000;
    assert_eq!(launch.storage.count(&format!("pairings WHERE expires_at > {in_an_hour}")).await, 1);
}

#[tokio::test]
async fn a_lockout_for_wrong_tokens_ends_on_time_too() {
    let token = "a token that someone chose";
    let builder = Doorlatch::builder().dialect("milady").set("MILADY_API_TOKEN", token).set("login.lockout", "5m");
    let site = Embedded::start(builder).await;
    for guess in 0..5 {
        site.client().bearer(&format!("guess {guess}")).get("/api/agents").await;
    }
    correct(&site);
    mended(&site, "lockouts", "ends_at", 300).await;
    let status = async || site.client().bearer(token).get("/api/agents").await.status;
    assert_eq!(status().await, 429);
    site.advance(300);
    eventually("the lockout to end", async || (status().await == 200).then_some(())).await;
}

#[tokio::test]
async fn what_is_counted_in_memory_does_not_last_the_hour() {
    let token = "a token that someone chose";
    let site = Embedded::start(Doorlatch::builder().dialect("milady").set("MILADY_API_TOKEN", token)).await;
    let try_code = async || site.client().post("/api/auth/pair", json!({ "code": "0000-0000" })).await;
    let expiry = async || site.client().get("/api/auth/status").await.json()["expiresAt"].as_u64().unwrap();
    for _ in 0..5 {
        try_code().await.is(403);
    }
    for guess in 0..4 {
        site.client().bearer(&format!("guess {guess}")).get("/api/agents").await.is(401);
    }
    let ahead = expiry().await;
    correct(&site);
    assert_eq!(expiry().await, ahead - 3_600_000);
    site.advance(1800);
    assert_ne!(try_code().await.status, 429);
    site.client().bearer("one more guess").get("/api/agents").await.is(401);
    site.client().bearer(token).get("/api/agents").await.is(200);
}
