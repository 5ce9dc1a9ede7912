//! The device flow, and what a terminal's token opens.

use super::*;
use crate::console::forms::{Html, open, submit};
use crate::support::client::{all_close, open_streams};
use crate::support::oauth::*;
use crate::support::steps::*;

#[tokio::test]
async fn a_device_waits_until_its_user_has_seen_the_code_and_clicked() {
    let (site, owner) = site().await;
    let terminal = OauthApp::terminal(&owner).through(site.client().from(7));
    let device = terminal.start_device().await.is(200);
    let (secret, shown) = (device.field("device_code"), device.field("user_code"));
    assert_eq!(device.field("verification_uri_complete"), format!("{}/activate?user_code={shown}", issuer_of(&site)));
    let link = format!("/activate?user_code={}&decision=allow", shown.to_lowercase());
    assert!(open(&site.client(), &link).await.onward().unwrap().starts_with("/_latch/login?"));
    open(&owner, &link).await.is(200).says("Allow Doorlatch in a terminal?").says(&shown).says("127.0.1.7");
    terminal.poll(&secret).await.fails(400, "authorization_pending");
    terminal.poll(&secret).await.fails(400, "slow_down");
    site.advance(1);
    terminal.poll(&secret).await.fails(400, "authorization_pending");

    activate(&owner, &shown, None).await.is(200).says("You are connected");
    activate(&owner, &shown, None).await.is(403).says("already used");
    OauthApp::add(&owner, json!({})).await.poll(&secret).await.fails(400, "invalid_grant");
    terminal.trade(&secret).await.fails(400, "invalid_grant");
    let granted = Grant::read(&terminal, terminal.poll(&secret).await);
    terminal.poll(&secret).await.fails(400, "invalid_grant");
    granted.userinfo().await.is(200);
}

#[tokio::test]
async fn a_device_hears_of_a_denial_and_of_its_codes_end() {
    let (site, owner) = site().await;
    let terminal = OauthApp::terminal(&owner);
    let (denied, forgotten) = (terminal.start_device().await, terminal.start_device().await);
    let route = format!("/activate?user_code={}", denied.field("user_code"));
    submit(&owner, &route, &[("decision", "deny")]).await.is(200).says("Nothing was connected");
    terminal.poll(&denied.field("device_code")).await.fails(400, "access_denied");
    site.advance(600);
    terminal.poll(&forgotten.field("device_code")).await.fails(400, "expired_token");
    activate(&owner, &forgotten.field("user_code"), None).await.is(403);
}

#[tokio::test]
async fn guessing_codes_and_starting_devices_are_throttled() {
    let (site, owner) = site().await;
    let terminal = OauthApp::terminal(&owner);
    let code = terminal.start_device().await.field("user_code");
    for _ in 0..5 {
        open(&owner.from(1), "/activate?user_code=AAAA-AAAA").await.is(403).faults("user_code", "wrong");
    }
    activate(&owner.from(1), &code, None).await.is(429);
    activate(&owner, &code, None).await.is(200);

    let flooder = terminal.through(site.client().from(2));
    for _ in 0..20 {
        flooder.start_device().await.is(200);
    }
    assert!(flooder.start_device().await.fails(429, "temporarily_unavailable").header("retry-after").is_some());
    terminal.start_device().await.is(200);
}

#[tokio::test]
async fn a_terminals_token_opens_the_apps_of_one_host_with_no_more_than_the_role_granted() {
    let (_site, owner) = site().await;
    let (terminal, ada) = (OauthApp::terminal(&owner), owner.add_user("ada", "operator").await);
    let code = terminal.start_device().await.field("user_code");
    activate(&ada, &code, Some("admin")).await.is(400).faults("role", "your own");
    activate(&owner.add_user("nil", "none").await, &code, None).await.is(403);

    let reader = terminal.connect_device(&ada, Some("viewer")).await.holder;
    let seen = reader.get("/").await;
    let seen = ["remote-user", "remote-role", "authorization"].map(|name| seen.app_saw(name));
    assert_eq!(seen, [Some("ada".into()), Some("viewer".into()), None]);
    reader.send("POST", "/", "").await.is(403);

    let granted = terminal.connect_device(&owner, None).await;
    granted.holder.header("host", "localhost").get("/").await.is(200);
    granted.holder.header("host", "other.example.com").get("/").await.is(401);
    granted.holder.get("/_latch/api/users").await.is(401);
    stranger(&owner).basic("x", &granted.access).get("/").await.is(401);
    let streams = open_streams(&granted.holder).await;
    granted.revoke().await;
    all_close(streams).await;
    terminal.call("device", &[("resource", "https://other.example.com")]).await.fails(400, "invalid_target");
}

#[tokio::test]
async fn only_an_admins_client_or_the_terminal_may_start_one() {
    let (_site, owner, app) = provider_with(with_mcp()).await;
    OauthApp::register(&owner, json!({})).await.start_device().await.fails(400, "unauthorized_client");
    let granted = app.connect_device(&owner, None).await;
    assert_eq!(granted.claims()["preferred_username"], "owner");
    granted.holder.get("/").await.is(401);
}

#[tokio::test]
async fn another_site_cannot_relay_a_sign_in_in_its_own_name() {
    let (_site, owner) = site().await;
    let relayed = OauthApp::terminal(&owner.header("host", "other.example"));
    let code = relayed.start_device().await.is(200).field("user_code");
    activate(&owner, &code, None).await.is(400).says("not known as an address of this site");

    let builder = Doorlatch::builder().set("public_url", "http://id.example.com").set("cookie.domain", "example.com");
    let (_site, owner) = site_with(builder).await;
    let at = |host| OauthApp::terminal(&owner.header("host", host));
    for host in ["other.example", "wiki.example.com:8080"] {
        at(host).start_device().await.fails(400, "invalid_target");
    }
    at("wiki.example.com").connect_device(&owner, None).await.holder.get("/").await.is(200);
}
