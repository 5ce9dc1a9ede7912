use super::*;

/// Sends nothing but the refresh cookie that `reply` set.
async fn refresh(site: &Embedded, reply: &Reply) -> Reply {
    keeping(site, reply, &["cap_refresh"]).send("POST", "/api/v1/auth/refresh", "").await
}

#[tokio::test]
async fn after_15_minutes_the_client_refreshes_and_retries() {
    let (site, _) = start().await;
    let first = login(&site.client()).await;
    let stale = site.client().with_session(&first);
    site.advance(899);
    stale.get(CERTIFICATES).await.is(200);
    site.advance(1);
    stale.get(ME).await.refuses(401, "expired_token");
    stale.post(CERTIFICATES, json!({})).await.refuses(401, "expired_token");

    let second = refresh(&site, &first).await;
    assert_cookie_flags(&second, 7 * 86_400);
    assert_ne!(second.cookie_set("cap_refresh").0, first.cookie_set("cap_refresh").0);
    let body = json!({ "csrf_token": second.cookie_set("cap_csrf").0 });
    site.client().with_session(&second.answers(200, body)).post(CERTIFICATES, json!({})).await.is(200);
}

#[tokio::test]
async fn reuse_ends_the_whole_family_at_once_and_no_other() {
    let (site, _) = start().await;
    let (first, other_family) = (login(&site.client()).await, login(&site.client()).await);
    let second = refresh(&site, &first).await.is(200);
    site.client().with_session(&second).get(ME).await.is(200);
    refresh(&site, &first).await.refuses(401, "invalid_token");
    refresh(&site, &second).await.refuses(401, "invalid_token");
    for reply in [&first, &second] {
        site.client().with_session(reply).get(ME).await.refuses(401, "invalid_token");
    }
    refresh(&site, &other_family).await.is(200);
}

#[tokio::test]
async fn a_refresh_token_lasts_seven_days() {
    let (site, _) = start().await;
    let (used, unused) = (login(&site.client()).await, login(&site.client()).await);
    site.advance(7 * 86_400 - 1);
    let renewed = refresh(&site, &used).await.is(200);
    site.advance(1);
    refresh(&site, &unused).await.is(401);
    refresh(&site, &renewed).await.is(200);
}

#[tokio::test]
async fn refresh_needs_its_cookie_and_a_user_who_may_still_sign_in() {
    let (site, owner) = start().await;
    let reply = login(&site.client()).await;
    let attempt = async |client: Client| client.send("POST", "/api/v1/auth/refresh", "").await;
    attempt(keeping(&site, &reply, &["cap_access", "cap_csrf"])).await.refuses(401, "no_auth");
    attempt(site.client().header("cookie", "cap_refresh=junk")).await.refuses(401, "invalid_token");
    attempt(site.client().with_session(&reply).header("origin", "https://evil.example"))
        .await
        .refuses(403, CSRF_FAILED);
    owner.send_json("PATCH", "/_latch/api/users/alice", json!({ "disabled": true })).await.is(200);
    refresh(&site, &reply).await.is(401);
}

#[tokio::test]
async fn the_lifetimes_follow_doorlatchs_settings() {
    let builder = library("certautopilot").set("token.access_ttl", "1m").set("token.refresh_ttl", "1h");
    let (site, _) = organisation(builder).await;
    let reply = login(&site.client()).await;
    assert_cookie_flags(&reply, 3600);
    site.advance(60);
    site.client().with_session(&reply).get(ME).await.refuses(401, "expired_token");
}
