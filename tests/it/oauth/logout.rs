//! Signing out at a client's request.

use super::*;
use crate::console::forms::{Html, encoded, open, submit};
use crate::support::oauth::*;

fn route(fields: &[(&str, &str)]) -> String {
    format!("/oauth/logout?{}", encoded(fields))
}

#[tokio::test]
async fn with_the_users_id_token_nothing_is_asked_even_if_it_has_expired() {
    let (site, owner, app) = provider().await;
    let (other, granted) =
        (site.client().login("owner").await, app.with("scope", "openid offline_access").connect(&owner).await);
    let elsewhere = app.connect(&other).await;
    site.advance(1000);
    let fields = [("id_token_hint", granted.id_token()), ("post_logout_redirect_uri", GOODBYE), ("state", "a b")];
    let left = open(&owner.header("sec-fetch-site", "cross-site"), &route(&fields)).await;
    assert!(left.leads_to(&format!("{GOODBYE}?state=a+b")).header("set-cookie").unwrap().contains("Max-Age=0"));
    owner.get("/").await.is(401);
    granted.has_ended().await;
    elsewhere.refreshed().await;
    open(&owner, &route(&fields)).await.leads_to(&format!("{GOODBYE}?state=a+b"));
}

#[tokio::test]
async fn without_it_the_user_is_asked() {
    let (site, owner, app) = provider().await;
    let (own, anothers) = (app.connect(&owner).await, app.connect(&owner.add_user("ada", "viewer").await).await);
    let forged =
        format!("{}.{}", own.id_token().rsplit_once('.').unwrap().0, anothers.id_token().rsplit('.').next().unwrap());
    let asking =
        |hint| route(&[("client_id", &app.id), ("post_logout_redirect_uri", GOODBYE), ("id_token_hint", hint)]);
    let of_another_session = app.connect(&site.client().login("owner").await).await;
    for hint in ["", "nonsense", &forged, anothers.id_token(), of_another_session.id_token()] {
        open(&owner, &asking(hint)).await.is(200).says("Sign out?");
    }
    submit(&owner.header("x-csrf-token", "wrong"), &asking(""), &[]).await.is(403);
    own.userinfo().await.is(200);
    assert_eq!(submit(&owner, &asking(""), &[]).await.is(200).onward(), Some(GOODBYE));
    own.has_ended().await;
    anothers.userinfo().await.is(200);
}

#[tokio::test]
async fn only_the_clients_own_address_is_gone_to() {
    let (site, owner, app) = provider().await;
    let hint = app.connect(&owner).await.id_token().to_owned();
    for wrong in [("post_logout_redirect_uri", "https://evil.example/"), ("client_id", "another")] {
        assert_eq!(open(&owner, &route(&[("id_token_hint", &hint), wrong])).await.is(400).onward(), None);
    }
    owner.get("/").await.is(200);
    let from_nobody = route(&[("post_logout_redirect_uri", GOODBYE)]);
    open(&site.client(), &from_nobody).await.leads_to("/_latch/login?done=signed-out");
}
