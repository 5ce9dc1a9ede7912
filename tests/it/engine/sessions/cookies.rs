use doorlatch::Doorlatch;

use crate::support::site::Site;
use crate::support::*;

#[tokio::test]
async fn a_session_survives_kill_9_and_ends_at_logout() {
    let Site { server, .. } = Site::start().await;
    let owner = server.owner().await;
    let server = server.restart().await;
    let owner = owner.at(server.address);
    owner.get("/").await.is(200);
    let logout = owner.post("/_latch/api/logout", json!({})).await.is(204);
    assert!(logout.header("set-cookie").unwrap().contains("Max-Age=0"));
    owner.get("/").await.refuses(401, "invalid_token");
}

#[tokio::test]
async fn a_session_expires_after_its_ttl() {
    let site = Embedded::start(Doorlatch::builder()).await;
    let owner = site.owner().await;
    site.advance(24 * 3600 - 1);
    owner.get("/").await.is(200);
    site.advance(1);
    owner.get("/").await.is(401);
}

#[tokio::test]
async fn the_cookie_is_host_only_and_secure_only_when_the_visitor_uses_https() {
    let flags = ["--public-url", "https://app.test", "--trusted-proxy", "127.0.1.9"];
    let site = Site::with(|launch| launch.flags(&flags)).await;
    site.server.launch.add_user("ann", "owner").await;
    let cookie =
        async |client: Client| client.try_login("ann", PASSWORD).await.is(200).header("set-cookie").unwrap().to_owned();
    let by_lan_address = site.server.client().header("host", "192.168.5.5:8480");

    let plain = cookie(by_lan_address.clone()).await;
    assert!(["HttpOnly", "SameSite=Lax", "Path=/", "Max-Age=86400"].iter().all(|flag| plain.contains(flag)), "{plain}");
    assert!(!plain.contains("Secure") && !plain.contains("Domain"), "{plain}");
    assert!(cookie(site.server.client().header("host", "app.test")).await.contains("Secure"));
    let claims_https = by_lan_address.header("x-forwarded-proto", "https");
    assert!(!cookie(claims_https.clone()).await.contains("Secure"));
    assert!(cookie(claims_https.from(9)).await.contains("Secure"));
}

#[tokio::test]
async fn two_instances_on_one_host_neither_disturb_nor_leak_each_others_sessions() {
    let (one, two) = (Site::start().await, Site::start().await);
    let cookies = [one.server.owner().await, two.server.owner().await]
        .map(|owner| owner.headers["cookie"].to_str().unwrap().to_owned());
    assert_ne!(cookies[0].split('=').next(), cookies[1].split('=').next());
    for site in [&one, &two] {
        assert_eq!(site.server.client().header("cookie", &cookies.join("; ")).get("/").await.app_saw("cookie"), None);
    }
    two.server.client().header("cookie", &cookies[0]).get("/").await.is(401);
}

#[tokio::test]
async fn a_stale_cookie_of_the_same_name_does_not_hide_a_good_one() {
    let site = Site::start().await;
    let owner = site.server.owner().await;
    let good = owner.headers["cookie"].to_str().unwrap();
    owner.header("cookie", &format!("{}=stale; {good}", good.split('=').next().unwrap())).get("/").await.is(200);
}

#[tokio::test]
async fn only_page_loads_are_sent_to_the_login_page() {
    let site = Site::start().await;
    let stranger = site.server.client();
    for browser in [stranger.browsing(), stranger.header("accept", "text/html")] {
        let redirect = browser.get("/p%20q?a=1&b=2").await.is(302);
        assert_eq!(redirect.header("location").unwrap(), "/_latch/login?next=%2Fp%2520q%3Fa%3D1%26b%3D2");
    }
    let fetch = stranger.browsing().header("sec-fetch-mode", "cors").get("/").await.refuses(401, "no_auth");
    assert!(!fetch.header("www-authenticate").unwrap().contains("Basic"), "a browser would show a dialog");
    stranger.browsing().send("POST", "/", "").await.is(401);
    assert_eq!(stranger.browsing().handshake("/ws").await, 401);
    assert!(stranger.get("/repo.git").await.is(401).header("www-authenticate").unwrap().starts_with("Basic "));
}

#[tokio::test]
async fn a_lost_owner_password_is_recovered_from_the_command_line() {
    let site = Site::start().await;
    let owner = site.server.owner().await;
    site.server
        .launch
        .cli_with_input(&["user", "passwd", "Owner", "--password-stdin"], "a new password\r\n")
        .await
        .ok();
    owner.get("/").await.is(401);
    site.server.client().try_login("owner", PASSWORD).await.refuses(401, "invalid_credentials");
    site.server.client().try_login("OWNER", "a new password").await.is(200);
}
