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

#[tokio::test]
async fn a_proxy_is_told_what_else_to_drop_and_a_request_that_it_cannot_clean_is_refused() {
    let server = behind_a_proxy("").await;
    let key = server.launch.add_key("viewer", &[]).await.1;
    let ordinary = server.client().bearer(&key).header("x-real-ip", "192.0.2.7").header("x-own", "1");
    let forger = ordinary.header("x-webauth-shoe", "owner");
    let leaker = forger.header("private-token", &key);
    let ask = async |proxy: Proxy, visitor: &Client, drops: &str| {
        proxy.ask(&visitor.header("sec-latch-strip", drops), "GET", APP).await
    };
    for proxy in PROXIES {
        assert_eq!(ask(proxy, &ordinary, "drop=0").await.is(200).header("latch-drop"), None);
        // A config that does not say what it drops may drop these by itself.
        assert_eq!(ask(proxy, &leaker, "1").await.is(200).header("latch-drop"), None);
    }
    for drops in ["drop=2", "drop=all"] {
        let reply = ask(Proxy::Caddy, &leaker, drops).await.is(200);
        let mut dropped: Vec<&str> = reply.header("latch-drop").unwrap().split(',').collect();
        dropped.sort_unstable();
        assert_eq!(dropped, ["private-token", "x-webauth-shoe"]);
    }
    for drops in ["drop=1", "drop=nonsense", "drop=forgeable"] {
        ask(Proxy::Caddy, &leaker, drops).await.refuses(400, "malformed_request");
    }
    let reply = ask(Proxy::Traefik, &forger, "drop=forgeable").await.is(200);
    assert_eq!(
        (reply.header("x-forwarded-host"), reply.header("x-real-ip")),
        (Some("app.example.com"), Some("192.0.2.7"))
    );
    let reply = ask(Proxy::Nginx, &forger, "drop=0").await.is(403);
    assert_eq!(reply.header("latch-status"), Some("400"));
    assert!(reply.header("latch-body").unwrap().contains("x-webauth-shoe"));
}

#[tokio::test]
async fn a_proxy_is_told_the_target_and_the_referer_without_our_token() {
    let server = behind_a_proxy("").await;
    let key = server.launch.add_key("viewer", &[]).await.1;
    let visitor = server.client().bearer(&key).header("referer", &format!("{APP}page?token={key}"));
    let visitor = visitor.header("sec-latch-strip", "drop=0");
    for proxy in PROXIES {
        for (query, target) in [
            (format!("token={key}"), Some("/a%2Fb")),
            (format!("a=%20&token={key}&b={{env.HOME}}"), Some("/a%2Fb?a=%20&b=%7Benv.HOME%7D")),
            ("token=theirs".into(), None),
        ] {
            let reply = proxy.ask(&visitor, "GET", &format!("{APP}a%2Fb?{query}")).await.is(200);
            assert_eq!(reply.header("latch-target"), target, "{proxy:?}");
            assert_eq!(reply.header("referer"), Some("https://app.example.com/page"));
        }
    }
}
