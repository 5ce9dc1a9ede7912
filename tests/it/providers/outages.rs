//! A provider that is down, slow or answers nonsense gives a clear page and a log line, and stops nothing else.

use futures_util::future::join_all;

use super::*;

/// The answer at which a sign-in ends, be that its start or its callback.
async fn attempt(provider: &MockProvider, browser: &Client) -> Reply {
    let started = browser.browsing().get(&provider.start_path()).await;
    if started.status == 303 { provider.approve(browser, &started, "ann").finish().await } else { started }
}

/// One instance with many providers, so that what it remembers of one fault does not hide the next.
async fn with_providers(count: usize) -> (Embedded, Vec<MockProvider>) {
    // With an async closure here, an incremental build crashes rustc 1.95.
    let start = |number| async move { MockProvider::openid(&format!("p{number}")).await };
    let providers = join_all((0..count).map(start)).await;
    providers.iter().for_each(|provider| provider.set_groups("ann", &["staff"]));
    let builder = providers.iter().fold(with_projects(), |all, one| all.provider(usual_groups(one.settings())));
    (site_with(builder).await.0, providers)
}

const ENDPOINTS: [Part; 4] = [Part::Discovery, Part::Keys, Part::Token, Part::Userinfo];

#[tokio::test]
async fn a_provider_that_is_down_stops_neither_the_start_nor_other_logins_and_is_used_once_it_is_back() {
    let (corp, partner) = (corp().await, MockProvider::openid("partner").await);
    corp.state().down = true;
    partner.set_groups("pat", &["staff"]);
    let server = gateway(corp.toml(&format!("name = 'Corp ID'\n{GROUPS}")) + &partner.toml(GROUPS)).await.start().await;
    server.owner().await;
    let visitor = server.client();
    visitor.get("/_latch/readyz").await.is(200);
    attempt(&corp, &visitor).await.has_failed().says("Corp ID").says("/_latch/login");
    submit(&visitor, "/login", &[("provider", "corp")]).await.is(502).says("Corp ID");
    assert!(server.logged(&corp.issuer).await.contains("WARN"));
    visitor.login("owner").await;
    partner.sign_in(&visitor, "pat").await;

    corp.mend();
    let back =
        eventually("the provider", async || Some(attempt(&corp, &visitor).await).filter(|reply| reply.status != 502));
    let ann = visitor.signed_in_by(&back.await.is(303)).await;
    let trip = corp.set_out(&visitor, "ann", "").await;
    corp.state().down = true;
    trip.finish().await.has_failed();
    ann.get("/").await.is(200);
}

#[tokio::test]
async fn nonsense_from_any_endpoint_gives_the_error_page() {
    let faults = [
        Fault::Answers(500, "{}".into()),
        Fault::Answers(200, "<html>Wi-Fi login</html>".into()),
        Fault::Answers(200, String::new()),
        Fault::Answers(200, "{}".into()),
        Fault::Answers(200, "[".repeat(10_000)),
        Fault::Redirects,
    ];
    let cases: Vec<_> = ENDPOINTS.iter().flat_map(|part| faults.iter().map(move |fault| (*part, fault))).collect();
    let (site, providers) = with_providers(cases.len()).await;
    for (number, (provider, (part, fault))) in providers.iter().zip(cases).enumerate() {
        provider.fail(part, fault.clone());
        let reply = attempt(provider, &site.client()).await;
        assert_eq!((reply.status, provider.calls(part)), (502, 1), "{part:?}, case {number}");
        reply.has_failed().omits("Wi-Fi");
    }
    assert_eq!(site.storage.count("users").await, 1);
}

#[tokio::test]
async fn an_answer_that_is_well_formed_but_wrong_or_too_large_gives_the_error_page() {
    let padding = json!({ "padding": "x".repeat(1 << 20) });
    let mut cases = vec![
        (Part::Discovery, json!({ "issuer": "another issuer" })),
        (Part::Discovery, json!({ "authorization_endpoint": "javascript:alert(1)" })),
        (Part::Discovery, json!({ "token_endpoint": "/token" })),
        (Part::Discovery, json!({ "jwks_uri": null })),
        (Part::Keys, json!({ "keys": [] })),
        (Part::Token, json!({ "id_token": null })),
        (Part::Token, json!({ "id_token": "a.b.c" })),
        (Part::Token, json!({ "access_token": "a\r\nb: c" })),
        (Part::IdTokenClaims, json!({ "groups": 7 })),
    ];
    cases.extend(ENDPOINTS.map(|part| (part, padding.clone())));
    let (site, providers) = with_providers(cases.len()).await;
    for (number, (provider, (part, fields))) in providers.iter().zip(cases).enumerate() {
        provider.overwrite(part, fields);
        assert_eq!(attempt(provider, &site.client()).await.status, 502, "{part:?}, case {number}");
    }
}

#[tokio::test]
async fn a_provider_that_never_answers_is_given_up_on_and_holds_up_nobody_else() {
    let (site, providers) = with_providers(ENDPOINTS.len() + 1).await;
    let (healthy, slow) = providers.split_last().unwrap();
    slow.iter().zip(ENDPOINTS).for_each(|(provider, part)| provider.fail(part, Fault::Stalls));
    let visitor = site.client();
    let mut waiting = std::pin::pin!(join_all(slow.iter().map(|provider| attempt(provider, &visitor))));
    let others = async {
        let all_wait = || slow.iter().zip(ENDPOINTS).all(|(provider, part)| provider.calls(part) == 1);
        eventually("the calls", async || all_wait().then_some(())).await;
        visitor.login("owner").await;
        healthy.sign_in(&visitor, "ann").await;
    };
    tokio::select! { _ = &mut waiting => panic!("the others had to wait"), () = others => {} }
    for reply in tokio::time::timeout(PATIENCE, waiting).await.unwrap() {
        reply.has_failed();
    }
}

#[tokio::test]
async fn strangers_cannot_make_doorlatch_flood_a_provider() {
    let (site, providers) = with_providers(2).await;
    providers[0].fail(Part::Discovery, Fault::Answers(503, String::new()));
    let visitor = site.client().browsing();
    for (provider, status) in providers.iter().zip([502, 303]) {
        let path = provider.start_path();
        let replies = join_all((0..20).map(|_| visitor.get(&path))).await;
        assert!(replies.iter().all(|reply| reply.status == status));
        // A failure is forgotten after two seconds, which a busy machine may need.
        assert!(provider.calls(Part::Discovery) <= 3, "{}", provider.calls(Part::Discovery));
    }
}

#[tokio::test]
async fn a_failed_sign_in_takes_away_no_role_and_does_not_lock_the_address_out() {
    let scene = Scene::start().await;
    let ann = scene.member("ann", &["ops"]).await;
    scene.corp.overwrite(Part::IdTokenClaims, json!({ "groups": null }));
    scene.corp.fail(Part::Userinfo, Fault::Answers(503, String::new()));
    for _ in 0..6 {
        scene.try_sign_in("ann").await.has_failed();
    }
    assert_eq!(roles_of(&ann).await, "admin wiki:admin");
    scene.site.client().login("owner").await;
}

#[tokio::test]
async fn an_https_provider_is_used_only_if_its_certificate_is_trusted() {
    let certificate = || rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    let (real, other) = (certificate(), certificate());
    let corp = MockProvider::start("corp", Kind::OpenId, Some(&real)).await;
    corp.set_groups("ann", &["staff"]);
    let launch = Launch::new().await;
    launch.add_user("owner", "owner").await;
    launch.write("real.pem", real.cert.pem());
    launch.write("other.pem", other.cert.pem());
    for untrusting in ["", "ca_file = 'other.pem'"] {
        let server = launch.clone().config(corp.toml(untrusting)).start().await;
        attempt(&corp, &server.client()).await.has_failed();
        server.logged("certificate").await;
    }
    assert_eq!(corp.calls(Part::Discovery), 0);
    let server = launch.config(corp.toml(&format!("ca_file = 'real.pem'\n{GROUPS}"))).start().await;
    assert_eq!(name_of(&corp.sign_in(&server.client(), "ann").await).await, "ann");
}
