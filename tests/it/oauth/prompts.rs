//! `prompt`, `max_age` and `id_token_hint`.

use super::*;
use crate::console::forms::{Html, log_in};
use crate::support::oauth::*;
use crate::support::provider::parameter;

/// Follows `sent` to the login page, signs in there, and returns to the request.
async fn sign_in_after(sent: &Reply, browser: &mut Client, user: &str) -> Reply {
    let login = sent.onward().filter(|address| address.starts_with("/_latch/login?")).expect("not sent to sign in");
    browser.browsing().get(login).await.is(200).says("Username or email");
    let next = parameter(&format!("http://x{login}").parse().unwrap(), "next").unwrap();
    let signed_in = log_in(browser, user, &next).await.is(303);
    *browser = browser.signed_in_by(&signed_in).await;
    browser.browsing().get(signed_in.onward().unwrap()).await
}

#[tokio::test]
async fn a_long_request_survives_the_login_page_and_ends_in_a_page() {
    let (site, owner, app) = provider().await;
    let state = "é/".repeat(600);
    app.code(&owner).await;
    let back = sign_in_after(&app.with("state", &state).ask(&site.client()).await, &mut site.client(), "owner").await;
    assert_eq!(back.is(200).brings("state"), state);
}

#[tokio::test]
async fn prompt_none_shows_no_page() {
    let (site, owner, app) = provider().await;
    let silent = app.with("prompt", "none");
    assert_eq!(silent.ask(&site.client()).await.is(303).brings("error"), "login_required");
    assert_eq!(silent.ask(&owner).await.is(303).brings("error"), "consent_required");
    app.code(&owner).await;
    silent.ask(&owner).await.is(303).brings("code");
    site.advance(61);
    assert_eq!(silent.with("max_age", "60").ask(&owner).await.is(303).brings("error"), "login_required");
}

#[tokio::test]
async fn prompt_login_and_max_age_have_the_user_sign_in_again() {
    let (site, mut owner, app) = provider().await;
    let first = app.connect(&owner).await.claims()["auth_time"].as_u64().unwrap();
    site.advance(100);
    let recent_enough = app.with("max_age", "101").ask(&owner).await.brings("code");
    assert_eq!(Grant::read(&app, app.trade(&recent_enough).await).claims()["auth_time"], first);
    for (name, value) in [("max_age", "99"), ("prompt", "login"), ("prompt", "select_account"), ("max_age", "0")] {
        let code = sign_in_after(&app.with(name, value).ask(&owner).await, &mut owner, "owner").await.brings("code");
        assert_eq!(Grant::read(&app, app.trade(&code).await).claims()["auth_time"], first + 100);
    }
}

#[tokio::test]
async fn the_login_that_was_asked_for_cannot_be_skipped() {
    let (site, owner, app) = provider().await;
    app.code(&owner).await;
    site.advance(5);
    let (asking, now) = (app.with("prompt", "login"), unix_seconds(&site.clock) * 1000);
    let is_sent_to_login = |reply: Reply| reply.onward().unwrap().starts_with("/_latch/login?");
    assert!(is_sent_to_login(asking.with("asked_at", &now.to_string()).ask(&owner).await));
    assert!(is_sent_to_login(asking.allow(&owner, None).await));
    site.advance(600);
    assert!(is_sent_to_login(asking.with("asked_at", "1").ask(&owner).await));
}

#[tokio::test]
async fn a_hint_gets_no_code_for_another_user() {
    let (_site, mut owner, app) = provider().await;
    let ada = owner.add_user("ada", "viewer").await;
    let for_ada = app.with("id_token_hint", app.connect(&ada).await.id_token());
    app.code(&owner).await;
    for_ada.with("prompt", "none").ask(&ada).await.brings("code");
    assert_eq!(for_ada.with("prompt", "none").ask(&owner).await.brings("error"), "login_required");
    let sent = for_ada.ask(&owner).await;
    assert_eq!(sign_in_after(&sent, &mut owner, "owner").await.brings("error"), "login_required");
    sign_in_after(&sent, &mut owner, "ada").await.brings("code");
}

#[tokio::test]
async fn signing_in_again_leaves_no_session_behind() {
    let (_site, mut browser, app) = provider().await;
    browser.add_user("ada", "viewer").await;
    let (first_session, granted) = (browser.clone(), app.connect(&browser).await);
    sign_in_after(&app.with("prompt", "login").ask(&browser).await, &mut browser, "owner").await.brings("code");
    first_session.get("/").await.is(401);
    granted.refreshed().await.userinfo().await.is(200);
    sign_in_after(&app.with("prompt", "login").ask(&browser).await, &mut browser, "ada").await.says("Allow Wiki?");
    granted.has_ended().await;
}
