use crate::console::forms::*;
use crate::support::*;

const SHARED_LOGIN: [(&str, &str); 2] = [("public_url", "https://auth.home.test"), ("cookie.domain", "home.test")];

fn with_next(next: &str) -> String {
    format!("/login?{}", encoded(&[("next", next)]))
}

#[tokio::test]
async fn login_never_leads_to_another_site() {
    let site = site_with(&SHARED_LOGIN).await;
    let owner = site.owner().await.header("host", "auth.home.test");
    for next in [
        "//evil.test",
        "/\\evil.test",
        "\\\\evil.test",
        "/.//evil.test",
        "/a/..//evil.test",
        "/%2e//evil.test",
        "/\t/evil.test",
        "/\r\nSet-Cookie: a=b",
        " //evil.test",
        "http:evil.test",
        "https://evil.test",
        "https://auth.home.test@evil.test",
        "https://user:secret@auth.home.test/",
        "https://evil.test\\@auth.home.test",
        "https://evil.test#.home.test",
        "https://evilhome.test",
        "https://home.test.evil.test",
        "javascript:alert(1)",
        "JavaScript://auth.home.test/%0aalert(1)",
        "data:text/html,x",
    ] {
        assert_eq!(open(&owner, &with_next(next)).await.is(303).header("location"), Some("/"), "{next:?}");
        assert_eq!(log_in(&owner, "owner", next).await.is(303).header("location"), Some("/"), "{next:?}");
    }
}

#[tokio::test]
async fn the_way_back_keeps_every_parameter() {
    let (site, owner) = site().await;
    for wanted in ["/p?a=1&b=2", "/a%20b/%C3%A9?q=x%26y+z&next=%2F%2Fother&empty="] {
        let detour = site.client().browsing().get(wanted).await.is(302);
        let login = detour.header("location").unwrap();
        let next = site.client().browsing().get(login).await.is(200).input("next");
        log_in(&site.client(), "owner", &next).await.leads_to(wanted);
        owner.browsing().get(login).await.leads_to(wanted);
    }
}

#[tokio::test]
async fn login_leads_back_to_hosts_that_share_it_and_the_policy_lets_it() {
    let site = site_with(&SHARED_LOGIN).await;
    site.owner().await;
    let detour = site.client().header("host", "wiki.home.test").browsing().get("/p?a=1").await.is(302);
    let login = "https://auth.home.test/_latch/login?next=https%3A%2F%2Fwiki.home.test%2Fp%3Fa%3D1";
    assert_eq!(detour.header("location"), Some(login));

    let visitor = site.client().header("host", "auth.home.test");
    for next in ["https://wiki.home.test/p?a=1", "https://home.test/", "https://auth.home.test:8443/"] {
        log_in(&visitor, "owner", next).await.leads_to(next);
    }
    let sources = "form-action 'self' http://auth.home.test:* http://home.test:* http://*.home.test:*;";
    assert!(open(&visitor, "/login").await.header("content-security-policy").unwrap().contains(sources));
}

#[tokio::test]
async fn a_host_that_keeps_sending_a_signed_in_visitor_back_is_not_followed_for_ever() {
    let site = site_with(&SHARED_LOGIN).await;
    let owner = site.owner().await.header("host", "auth.home.test");
    let (next, mut browser) = ("http://wiki.home.test/", owner.clone());
    for _ in 0..3 {
        let onward = open(&browser, &with_next(next)).await.leads_to(next);
        browser = owner.also("cookie", onward.header("set-cookie").unwrap().split(';').next().unwrap());
    }
    open(&browser, &with_next(next)).await.is(200).says("does not send that cookie to <strong>http://wiki.home.test<");
}

#[tokio::test]
async fn an_app_keeps_its_own_login_page_when_the_public_url_is_the_consoles_host() {
    let site = site_with(&[SHARED_LOGIN[0], SHARED_LOGIN[1], ("console.host", "auth.home.test")]).await;
    let detour = site.client().header("host", "wiki.home.test").browsing().get("/p").await.is(302);
    assert_eq!(detour.header("location"), Some("/_latch/login?next=%2Fp"));
}

#[tokio::test]
async fn every_link_follows_the_configured_prefix() {
    let site = site_with(&[("prefix", "/auth")]).await;
    let link = site.latch.setup_path().await.unwrap().unwrap();
    let fields = encoded(&[("username", "owner"), ("password", PASSWORD)]);
    let owner = site.client().with_session(&site.client().send("POST", &link, fields).await.leads_to("/"));
    for route in ["/", "/account", "/keys/new", "/users", "/audit", "/logout", "/nothing"] {
        let page = owner.browsing().get(&format!("/auth{route}")).await.text();
        assert!(page.contains("\"/auth/") && !page.contains("_latch"), "{page}");
    }
}
