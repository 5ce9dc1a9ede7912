//! The authorization endpoint, and the consent page.

use super::*;
use crate::console::forms::{Html, answer, open, submit};
use crate::support::oauth::*;
use crate::support::steps::*;

#[tokio::test]
async fn a_bad_client_or_address_gets_a_page_that_leads_nowhere() {
    let (site, owner, app) = provider().await;
    let two = OauthApp::add(&owner, json!({ "name": "Two", "redirect_uris": [CALLBACK, GOODBYE] })).await;
    let addresses = [
        "https://wiki.example.com/callback/",
        "https://wiki.example.com/callback?x",
        "https://wiki.example.com:8443/callback",
        "https://wiki.example.com@evil.example/callback",
        "http://wiki.example.com/callback",
        GOODBYE,
    ];
    let mut routes: Vec<String> = addresses.map(|address| app.with("redirect_uri", address).route()).into();
    routes.extend(
        ["", "nobody", "doorlatch-cli", "a\0b", "https://localhost/app.json"]
            .map(|id| app.with("client_id", id).route()),
    );
    routes.extend([two.with("redirect_uri", "").route(), format!("{}&client_id={}", app.route(), two.id)]);
    for route in routes {
        for browser in [&owner, &site.client()] {
            let page = open(browser, &route).await.is(400).says("That did not work");
            assert_eq!(page.onward(), None, "{route}");
        }
    }
    assert!(app.with("redirect_uri", "").allow(&owner, None).await.onward().unwrap().starts_with(CALLBACK));
}

#[tokio::test]
async fn other_errors_go_back_to_the_client_with_the_state_and_the_issuer() {
    let (site, owner, app) = provider().await;
    let public = OauthApp::add(&owner, json!({ "name": "Phone", "public": true })).await;
    for (asking, error) in [
        (app.with("response_type", "token"), "unsupported_response_type"),
        (app.with("response_type", "code id_token"), "unsupported_response_type"),
        (app.with("response_type", ""), "invalid_request"),
        (app.with("response_mode", "fragment"), "invalid_request"),
        (app.with("code_challenge_method", "plain"), "invalid_request"),
        (app.with("code_challenge_method", ""), "invalid_request"),
        (app.with("code_challenge", "short"), "invalid_request"),
        (public.without_pkce(), "invalid_request"),
        (app.with("prompt", "none login"), "invalid_request"),
        (app.with("max_age", "-1"), "invalid_request"),
        (app.with("nonce", &"n".repeat(1025)), "invalid_request"),
        (app.with("request", "a.b.c"), "request_not_supported"),
        (app.with("request_uri", CALLBACK), "request_uri_not_supported"),
        (app.with("resource", "https://elsewhere.example/mcp"), "invalid_target"),
    ] {
        let back = asking.ask(&owner).await.is(303);
        assert_eq!(["error", "state", "iss"].map(|name| back.brings(name)), [error, "a b&c", &issuer_of(&site)]);
    }
}

#[tokio::test]
async fn consent_shows_who_asks_and_where_the_answer_goes_and_is_remembered_for_its_scopes() {
    let (site, owner, _) = provider().await;
    let fields = json!({ "name": "<b>Notes</b>", "redirect_uris": ["https://notes.example.com/cb?tenant=1"] });
    let app = OauthApp::add(&owner, fields).await;
    let page = app.ask(&owner).await.is(200).says("Allow <b>Notes</b>?").says("notes.example.com");
    assert!(!page.text().contains("<b>") && page.header("x-frame-options") == Some("DENY"));

    assert_eq!(submit(&owner, &app.route(), &[("decision", "deny")]).await.brings("error"), "access_denied");
    submit(&owner, &app.route(), &[]).await.is(400).says("Press Allow or Deny");
    open(&owner, &format!("{}&decision=allow", app.route())).await.is(200).says("Allow <b>");

    // A redirect after a post would be held to `form-action`.
    let back = app.allow(&owner, None).await.is(200);
    assert_eq!(["tenant", "state", "iss"].map(|name| back.brings(name)), ["1", "a b&c", &issuer_of(&site)]);
    app.trade(&app.ask(&owner).await.is(303).brings("code")).await.is(200);
    for again in [app.with("scope", "openid email"), app.with("prompt", "consent")] {
        again.ask(&owner).await.is(200).says("Allow <b>");
    }
    app.ask(&owner.add_user("ada", "viewer").await).await.is(200).says("Allow <b>");
}

#[tokio::test]
async fn a_client_whose_answer_any_program_could_take_asks_each_time() {
    let (_site, owner, _) = provider().await;
    let fields = json!({ "name": "Tool", "public": true, "redirect_uris": ["http://localhost/callback"] });
    let app = OauthApp::add(&owner, fields).await.with("redirect_uri", "http://localhost:5123/callback");
    app.connect(&owner).await;
    app.ask(&owner).await.is(200).says("Allow Tool?").says("a program on this computer");
}

#[tokio::test]
async fn only_the_users_own_page_can_answer() {
    let (site, owner, app) = provider().await;
    let (key, _) = key_holder(&owner, json!({ "role": "admin" })).await;
    app.allow(&owner.header("x-csrf-token", "wrong"), None).await.is(403);
    app.allow(&owner.header("origin", "https://wiki.example.com"), None).await.is(403);
    for stranger in [key, site.client(), Tokens::of(&owner, "owner").await.client] {
        let reply = app.allow(&stranger.header("x-csrf-token", "any"), None).await.is(303);
        assert!(reply.onward().unwrap().starts_with("/_latch/login?"));
    }
    // A post without the token is a client's own request, and becomes a link.
    let posting = owner.without("x-csrf-token").header("origin", "https://wiki.example.com").browsing();
    let posting = posting.header("content-type", "application/x-www-form-urlencoded");
    let link = posting.send("POST", "/_latch/oauth/authorize", format!("{}&decision=allow", app.query())).await.is(303);
    owner.browsing().get(link.onward().unwrap()).await.is(200).says("Allow Wiki?");
    assert_eq!(site.storage.count("oauth_codes").await, 0);
}

#[tokio::test]
async fn what_outlasts_the_browser_needs_a_recent_proof() {
    let (site, owner, app) = provider().await;
    site.advance(601);
    app.connect(&owner).await;
    let offline = app.with("scope", "openid offline_access");
    let step = offline.allow(&owner, None).await.is(403).says("Confirm it’s you");
    offline.trade(&answer(&owner, &offline.route(), &step, ("password", PASSWORD)).await.brings("code")).await.is(200);
    offline.ask(&owner).await.brings("code");
    site.advance(601);
    offline.ask(&owner).await.is(200).says("Allow Wiki?");
}

#[tokio::test]
async fn a_client_of_a_project_is_for_its_members_and_any_other_needs_a_role() {
    let (_site, owner, open_to_all) = provider().await;
    add_project(&owner, "blog").await;
    let app = OauthApp::add(&owner, json!({ "name": "Blog", "project": "blog" })).await;
    let (outsider, member) = (owner.add_user("ada", "operator").await, owner.add_user("gil", "none").await);
    grant(&owner, "blog", "gil", "viewer").await.is(200);
    for (closed, browser) in [(&app, &outsider), (&open_to_all, &member)] {
        let way_back = closed.ask(browser).await.is(403).says("No access").link("Go back to wiki.example.com");
        assert!(way_back.starts_with(&format!("{CALLBACK}?error=access_denied&")));
        closed.allow(browser, None).await.is(403);
        assert_eq!(closed.with("prompt", "none").ask(browser).await.brings("error"), "access_denied");
    }
    let (granted, code) = (app.connect(&member).await, app.code(&member).await);
    assert_eq!(json!([granted.claims()["role"], granted.claims()["groups"]]), json!(["viewer", ["blog"]]));
    owner.delete("/_latch/api/projects/blog").await.refuses(409, "in_use");
    owner.delete("/_latch/api/projects/blog/grants/gil").await.is(204);
    granted.has_ended().await;
    app.trade(&code).await.fails(400, "invalid_grant");
}

#[tokio::test]
async fn someone_who_must_enrol_gets_no_code_and_loses_their_tokens() {
    let (site, owner) = site_with(Doorlatch::builder().set("totp.required_from", "admin")).await;
    Authenticator::enrol(&owner, &site.clock).await;
    let (app, ada) = (OauthApp::add(&owner, json!({})).await, owner.add_user("ada", "viewer").await);
    let granted = app.connect(&ada).await;
    change_user(&owner, "ada", json!({ "role": "admin" })).await.is(200);
    for reply in [app.ask(&ada).await, app.allow(&ada, None).await] {
        assert!(reply.onward().unwrap().starts_with("/_latch/enrol?"), "{reply:?}");
    }
    granted.has_ended().await;
}

#[tokio::test]
async fn a_site_that_sends_a_browser_round_and_round_fills_no_table() {
    let (site, owner, app) = provider().await;
    app.code(&owner).await;
    for _ in 1..50 {
        app.ask(&owner).await.is(303);
    }
    app.ask(&owner).await.is(429);
    site.advance(121);
    app.ask(&owner).await.brings("code");
}
