use crate::console::forms::*;
use crate::support::*;

#[tokio::test]
async fn the_chart_counts_allowed_and_refused_requests_for_admins_alone() {
    let (site, owner) = site().await;
    for _ in 0..3 {
        owner.get("/").await.is(200);
    }
    site.client().get("/").await.is(401);
    open(&owner, "/").await.says("Last hour: 3 requests allowed and 1 refused");
    let viewer = owner.add_user("ada", "viewer").await;
    open(&viewer, "/").await.says("Your access").omits("requests allowed");
    site.advance(2 * 3600);
    open(&owner, "/").await.says("Last hour: 0 requests allowed and 0 refused");
    open(&owner, "/?range=day").await.says("Last 24 hours: 3 requests allowed and 1 refused");
}

#[tokio::test]
async fn keys_that_expire_soon_or_lie_unused_are_pointed_out() {
    const DAY: u64 = 86_400;
    let (site, owner) = site().await;
    let (_, busy) = owner.add_key(json!({ "name": "busy", "role": "viewer" })).await;
    let (_, ending) = owner.add_key(json!({ "name": "ending", "role": "viewer", "expires_in": 40 * DAY })).await;
    owner.add_key(json!({ "name": "forgotten", "role": "viewer" })).await;
    open(&owner, "/").await.says("No key expires in the next 14 days").says("No key has lain unused for 30 days");

    site.advance(31 * DAY);
    for key in [busy, ending] {
        site.client().bearer(&key).get("/").await.is(200);
    }
    let owner = site.client().login("owner").await;
    open(&owner, "/").await.says(">ending<").says("in 9 days").says(">forgotten<").omits(">busy<");
    open(&owner, "/keys?show=expiring").await.says(">ending<").omits(">forgotten<");
    open(&owner, "/keys?show=unused").await.says(">forgotten<").omits(">ending<");
    open(&owner.add_user("ada", "operator").await, "/").await.omits(">ending<").omits(">forgotten<");
}

#[tokio::test]
async fn risky_settings_are_pointed_out_to_admins() {
    let risks = [
        (("login.max_attempts", "0"), "guessed without limit"),
        (("public", "/**"), "Paths that no rule names are public"),
        (("trusted_proxy", "0.0.0.0/0"), "Almost anyone counts as a trusted proxy"),
        (("websocket.query_token", "true"), "carry a key in their address"),
        (("cors.allowed_origins", "http://lan.test"), "A plain-http origin"),
        (("session.ttl", "90d"), "more than 30 days"),
        (("danger_allow_open", "true"), "Open mode is allowed"),
        (("cookie.secure", "false"), "also sent over plain http"),
        (("public_url", "https://app.test"), "Risky settings"),
    ];
    let site = site_with(&risks.map(|(setting, _)| setting)).await;
    let owner = site.owner().await;
    risks.iter().fold(open(&owner, "/").await, |page, (_, warning)| page.says(warning));
    open(&owner.add_user("ada", "operator").await, "/").await.omits("Risky settings");
}

#[tokio::test]
async fn the_defaults_draw_a_warning_only_from_how_they_are_reached() {
    let (_site, owner) = site().await;
    open(&owner, "/").await.omits("Risky settings");
    open(&owner.header("host", "192.168.5.5"), "/").await.says("travel unencrypted");
    open(&owner.header("x-forwarded-for", "192.0.2.7"), "/").await.says("share one address");
}
