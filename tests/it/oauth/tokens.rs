//! What a grant's tokens open, and how they are renewed and ended.

use futures_util::future::join_all;

use super::*;
use crate::console::forms::{Html, open, submit};
use crate::support::oauth::*;
use crate::support::steps::*;

const OFFLINE: &str = "openid offline_access";

#[tokio::test]
async fn a_sign_ins_token_opens_userinfo_and_nothing_else() {
    let (site, owner, app) = provider_with(with_mcp().public("/open")).await;
    let granted = app.connect(&owner).await;
    for token in [&*granted.access, &granted.refresh, granted.id_token()] {
        for path in ["/", "/mcp", "/_latch/api/me", "/_latch/metrics"] {
            site.client().bearer(token).get(path).await.is(401);
        }
    }
    let public = granted.holder.header("x-copy", &granted.access).get("/open").await;
    assert_eq!(["remote-user", "authorization", "x-copy"].map(|name| public.app_saw(name)), [None, None, None]);
    stranger(&owner).post("/_latch/api/token/refresh", json!({ "refresh_token": granted.refresh })).await.is(401);

    let (native, (_, key)) = (Tokens::of(&owner, "owner").await, owner.add_key(json!({ "role": "admin" })).await);
    for token in [&*key, &native.access, &granted.refresh, granted.id_token()] {
        let refused = site.client().bearer(token).get("/_latch/oauth/userinfo").await.fails(401, "invalid_token");
        assert!(refused.header("www-authenticate").unwrap().contains("error=\"invalid_token\""));
    }
    let by_cookie = owner.get("/_latch/oauth/userinfo").await.is(401);
    assert_eq!(by_cookie.header("www-authenticate"), Some("Bearer realm=\"Doorlatch\""));
    Grant { refresh: native.refresh, ..granted }.try_refresh().await.fails(400, "invalid_grant");
}

#[tokio::test]
async fn a_refresh_token_rotates_and_can_be_shared_within_its_grace() {
    let (site, owner, app) = provider().await;
    let first = app.with("scope", OFFLINE).connect(&owner).await;
    site.advance(901);
    first.userinfo().await.fails(401, "invalid_token");
    let at_once = join_all((0..4).map(|_| first.refreshed())).await;
    site.advance(299);
    let late = first.refreshed().await;
    assert!(late.refresh != first.refresh && at_once.iter().all(|other| other.refresh == late.refresh));
    assert_eq!(late.claims()["auth_time"], first.claims()["auth_time"]);
    at_once[0].userinfo().await.is(200);
    site.advance(2);
    first.try_refresh().await.fails(400, "invalid_grant");
    late.has_ended().await;
}

#[tokio::test]
async fn a_refused_refresh_spends_nothing() {
    let (site, owner, app) = provider().await;
    let (granted, other) = (app.connect(&owner).await, OauthApp::add(&owner, json!({ "name": "Other" })).await);
    let refresh = [("grant_type", "refresh_token"), ("refresh_token", &granted.refresh)];
    other.call("token", &refresh).await.fails(400, "invalid_grant");
    app.call("token", &[&refresh[..], &[("scope", "openid email")]].concat()).await.fails(400, "invalid_scope");
    app.call("token", &[&refresh[..], &[("resource", CALLBACK)]].concat()).await.fails(400, "invalid_target");
    site.advance(400);
    granted.refreshed().await.userinfo().await.is(200);
}

#[tokio::test]
async fn a_sign_in_ends_with_its_browser_session_unless_it_is_for_offline_use() {
    let (site, owner, app) = provider_with(Doorlatch::builder().set("session.ttl", "1h")).await;
    let other_browser = site.client().login("owner").await;
    let (bound, offline) = (app.connect(&owner).await, app.with("scope", OFFLINE).connect(&owner).await);
    let elsewhere = app.connect(&other_browser).await;
    owner.post("/_latch/api/logout", json!({})).await.is(204);
    bound.has_ended().await;
    elsewhere.userinfo().await.is(200);
    site.advance(3600);
    elsewhere.has_ended().await;
    let offline = offline.refreshed().await;
    site.advance(7 * 86_400);
    offline.has_ended().await;
}

#[tokio::test]
async fn a_client_revokes_and_inspects_only_its_own_tokens() {
    let (site, owner, app) = provider().await;
    let (granted, other) = (app.connect(&owner).await, OauthApp::add(&owner, json!({ "name": "Other" })).await);
    let inspect = async |app: &OauthApp, token: &str| app.call("introspect", &[("token", token)]).await.is(200).json();
    let facts = inspect(&app, &granted.access).await;
    let expected =
        json!({ "active": true, "client_id": app.id, "username": "owner", "scope": "openid", "token_type": "Bearer" });
    assert_eq!(merged(facts.clone(), expected), facts);
    assert_eq!(inspect(&app, &granted.refresh).await["active"], true);
    let (_, key) = owner.add_key(json!({ "role": "viewer" })).await;
    for (asker, token) in [(&other, &*granted.access), (&other, &granted.refresh), (&app, &key), (&app, "nonsense")] {
        assert_eq!(inspect(asker, token).await, json!({ "active": false }));
    }
    OauthApp::terminal(&owner).call("introspect", &[("token", &granted.access)]).await.fails(401, "invalid_client");

    other.call("revoke", &[("token", &granted.access)]).await.fails(400, "invalid_grant");
    app.call("revoke", &[("token", &key)]).await.is(200);
    site.client().bearer(&key).get("/").await.is(200);
    granted.userinfo().await.is(200);
    app.call("revoke", &[("token", &granted.access)]).await.is(200);
    granted.has_ended().await;
    assert_eq!(inspect(&app, &granted.access).await, json!({ "active": false }));
}

#[tokio::test]
async fn a_grant_is_listed_and_ended_like_a_session() {
    let (_site, owner, app) = provider().await;
    let (app, ada) = (app.with("scope", OFFLINE), owner.add_user("ada", "viewer").await);
    let granted = app.connect(&ada).await;
    let newest = ada.get("/_latch/api/sessions").await.is(200).json()["items"][0].clone();
    assert_eq!(json!([newest["kind"], newest["client"]]), json!(["grant", "Wiki"]));
    owner.delete(&format!("/_latch/api/sessions/{}", newest["id"].as_str().unwrap())).await.is(204);
    granted.has_ended().await;

    let granted = app.connect(&ada).await;
    owner.delete("/_latch/api/users/ada/sessions").await.is(204);
    granted.has_ended().await;
    for change in [json!({ "password": PASSWORD }), json!({ "disabled": true })] {
        let granted = app.connect(&stranger(&owner).login("ada").await).await;
        change_user(&owner, "ada", change).await.is(200);
        granted.has_ended().await;
    }
}

#[tokio::test]
async fn a_user_sees_and_disconnects_their_own_apps() {
    let (_site, owner, app) = provider().await;
    let ada = owner.add_user("ada", "viewer").await;
    let (owners, adas, unspent) = (app.connect(&owner).await, app.connect(&ada).await, app.code(&ada).await);
    let route =
        open(&ada, "/account").await.says("Connected apps").says("Wiki").link("Disconnect").replace("/_latch", "");
    submit(&owner, &route, &[]).await.is(404);
    open(&ada, &route).await.is(200).says("Disconnect “Wiki”?");
    submit(&ada, &route, &[]).await.leads_to("/_latch/account?done=disconnected");
    adas.has_ended().await;
    app.trade(&unspent).await.fails(400, "invalid_grant");
    app.ask(&ada).await.is(200).says("Allow Wiki?");
    assert!(listed(&ada, "me/connections", "name").await.is_empty());
    owners.userinfo().await.is(200);
    let actions = listed(&owner, "audit", "action").await;
    assert!(
        ["client.add", "grant.allow", "grant.start", "grant.disconnect"]
            .iter()
            .all(|action| actions.contains(&json!(action)))
    );
}

#[tokio::test]
async fn a_warm_token_asks_nothing_of_the_database() {
    let (_site, owner) = site().await;
    let holder = OauthApp::terminal(&owner).connect_device(&owner, None).await.holder;
    holder.get("/").await.is(200);
    let before = owner.store_uses().await;
    for _ in 0..200 {
        holder.get("/").await.is(200);
    }
    // Batched writes of last-use times, or a sweep, may fall in between.
    assert!(owner.store_uses().await - before < 20);
}

#[tokio::test]
async fn a_sign_in_does_not_outlive_a_remembered_session_that_falls_out_of_use() {
    let (site, _, app) =
        provider_with(Doorlatch::builder().set("session.ttl", "1h").set("session.remember", "2h")).await;
    let login = json!({ "username": "owner", "password": PASSWORD, "remember": true });
    let granted = app.connect(&site.client().with_session(&site.client().post("/_latch/api/login", login).await)).await;
    site.advance(7000);
    let granted = granted.refreshed().await;
    site.advance(1000);
    granted.has_ended().await;
}
