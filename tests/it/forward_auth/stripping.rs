use super::*;

#[tokio::test]
async fn a_proxy_that_asks_is_told_what_is_left_for_the_app() {
    let server = behind_a_proxy("").await;
    let owner = server.owner().await;
    let cookies = format!("a=1; {}; b=2", owner.headers["cookie"].to_str().unwrap());
    let browser = owner.header("cookie", &cookies).bearer("the-apps-own");
    let script = with_key(&server, "viewer").await;
    for proxy in PROXIES {
        let reply = proxy.ask(&browser.header("sec-latch-strip", "1"), "GET", APP).await.is(200);
        assert_eq!((reply.all("cookie"), reply.all("authorization")), (vec!["a=1; b=2"], vec!["Bearer the-apps-own"]));
        let reply = proxy.ask(&script.header("sec-latch-strip", "1"), "GET", APP).await.is(200);
        assert_eq!(reply.header("authorization"), None);

        let unasked = proxy.ask(&browser, "GET", APP).await.is(200);
        assert_eq!((unasked.header("cookie"), unasked.header("authorization")), (None, None));
    }
}

#[tokio::test]
async fn envoy_is_told_to_remove_our_credential_and_forged_headers_but_not_what_it_must_set() {
    let server = behind_a_proxy("").await;
    let forger = with_key(&server, "viewer").await.header("sec-latch-strip", "1").header("cookie", "a=1");
    let forger = forger.header("remote.user", "owner").header("remote-email", "o@example.com");
    let reply = Proxy::Envoy.ask(&forger, "GET", APP).await.is(200);
    let mut removed: Vec<&str> = reply.header("x-envoy-auth-headers-to-remove").unwrap().split(',').collect();
    removed.sort_unstable();
    assert_eq!(removed, ["authorization", "remote.user"]);
}
