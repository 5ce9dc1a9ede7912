//! Trading a code, and how a client proves who it is.

use futures_util::future::join_all;
use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use sha2::{Digest, Sha256};

use super::*;
use crate::support::oauth::*;
use crate::support::steps::*;

async fn is_signed_by_a_published_key(client: &Client, token: &str) -> bool {
    let keys: JwkSet = serde_json::from_value(client.get("/_latch/oauth/jwks").await.is(200).json()).unwrap();
    let mut validation = Validation::new(Algorithm::RS256);
    validation.validate_aud = false;
    keys.find(&jsonwebtoken::decode_header(token).unwrap().kid.unwrap()).is_some_and(|key| {
        jsonwebtoken::decode::<Value>(token, &DecodingKey::from_jwk(key).unwrap(), &validation).is_ok()
    })
}

#[tokio::test]
async fn the_id_token_and_userinfo_say_who_the_user_is() {
    let (site, owner, app) = provider().await;
    let ada = owner.add_user("ada", "operator").await;
    let id = change_user(&owner, "ada", json!({ "email": "ada@example.com" })).await.is(200).field("id");
    add_project(&owner, "blog").await;
    grant(&owner, "blog", "ada", "admin").await.is(200);
    let asking = app.with("scope", "openid email unheard-of").with("nonce", "once");
    let traded = asking.trade(&asking.code(&ada).await).await;
    assert_eq!([traded.header("cache-control"), traded.header("pragma")], [Some("no-store"), Some("no-cache")]);
    let granted = Grant::read(&app, traded);
    assert_eq!(json!([granted.issued["scope"], granted.issued["expires_in"]]), json!(["openid email", 900]));

    let person = json!({
        "sub": id, "preferred_username": "ada", "name": "ada", "role": "operator", "groups": ["blog"],
        "email": "ada@example.com", "email_verified": true,
    });
    assert_eq!(granted.userinfo().await.is(200).json(), person);
    assert_eq!(post_form(&site.client(), "userinfo", &[("access_token", &granted.access)]).await.json(), person);
    let (now, hash) = (unix_seconds(&site.clock), Sha256::digest(&granted.access));
    let about_token = json!({
        "iss": issuer_of(&site), "aud": app.id, "iat": now, "exp": now + 900, "auth_time": now, "nonce": "once",
        "at_hash": data_encoding::BASE64URL_NOPAD.encode(&hash[..16]), "sid": granted.claims()["sid"],
    });
    assert_eq!(granted.claims(), merged(person, about_token));
    assert!(is_signed_by_a_published_key(&site.client(), granted.id_token()).await);

    let bare = app.with("scope", "").connect(&ada).await;
    assert!(bare.issued["id_token"].is_null() && bare.userinfo().await.is(200).json()["email"].is_null());
}

#[tokio::test]
async fn rotating_the_signing_key_replaces_the_rsa_key_too() {
    let (_site, owner, app) = provider().await;
    let old = app.connect(&owner).await;
    for (retire_now, still_verifies) in [(false, true), (true, false)] {
        assert!(owner.post("/_latch/api/signing-keys/rotate", json!({ "retire_now": retire_now })).await.status < 300);
        assert!(is_signed_by_a_published_key(&owner, app.connect(&owner).await.id_token()).await);
        assert_eq!(is_signed_by_a_published_key(&owner, old.id_token()).await, still_verifies);
    }
}

#[tokio::test]
async fn a_code_is_good_only_with_all_that_it_was_asked_for_with() {
    let (site, owner, app) = provider().await;
    let (code, other) = (app.code(&owner).await, OauthApp::add(&owner, json!({ "name": "Other" })).await);
    for wrong in [other, app.without_pkce(), app.with("redirect_uri", GOODBYE)] {
        wrong.trade(&code).await.fails(400, "invalid_grant");
    }
    let guessed = [("grant_type", "authorization_code"), ("code", &code), ("code_verifier", CHALLENGE)];
    app.call("token", &guessed).await.fails(400, "invalid_grant");
    app.with("resource", CALLBACK).trade(&code).await.fails(400, "invalid_target");
    app.poll(&code).await.fails(400, "invalid_grant");
    app.trade(&code).await.is(200);

    let plain = app.without_pkce();
    let code = plain.code(&owner).await;
    app.trade(&code).await.fails(400, "invalid_grant");
    plain.trade(&code).await.is(200);

    let code = app.code(&owner).await;
    site.advance(120);
    app.trade(&code).await.fails(400, "invalid_grant");
    let code = app.code(&owner).await;
    owner.post("/_latch/api/logout", json!({})).await.is(204);
    app.trade(&code).await.fails(400, "invalid_grant");
}

#[tokio::test]
async fn a_code_that_comes_twice_ends_its_grant() {
    let (site, owner, app) = provider().await;
    let code = app.code(&owner).await;
    let granted = Grant::read(&app, app.trade(&code).await);
    app.trade(&code).await.fails(400, "invalid_grant");
    granted.has_ended().await;

    let code = app.code(&owner).await;
    let raced = join_all((0..6).map(|_| app.trade(&code))).await;
    assert_eq!(raced.iter().filter(|reply| reply.status == 200).count(), 1);
    assert_eq!(site.storage.count("oauth_grants").await, 0);
}

#[tokio::test]
async fn a_confidential_client_shows_its_secret_in_the_header_or_the_body() {
    let (site, owner, app) = provider().await;
    let (stranger, secret) = (site.client(), app.secret.as_deref().unwrap());
    for (id, secret) in [(app.id.clone(), secret.to_owned()), (app.id.replace('_', "%5F"), secret.replace('_', "%5f"))]
    {
        post_form(&stranger.basic(&id, &secret), "token", &app.trading(&app.code(&owner).await)).await.is(200);
    }
    let code = app.code(&owner).await;
    let refused = post_form(&stranger.basic(&app.id, "wrong"), "token", &app.trading(&code)).await;
    assert_eq!(refused.fails(401, "invalid_client").header("www-authenticate"), Some("Basic realm=\"Doorlatch\""));
    for (id, secret) in [(&*app.id, None), (&app.id, Some("wrong")), ("nobody", Some(secret)), ("", None)] {
        OauthApp::known_as(&stranger, id, secret, CALLBACK).trade(&code).await.fails(401, "invalid_client");
    }
    app.through(stranger.basic("another", secret)).trade(&code).await.fails(400, "invalid_request");
    app.trade(&code).await.is(200);
}

#[tokio::test]
async fn there_is_no_other_grant_and_no_other_encoding() {
    let (site, _, app) = provider().await;
    for grant_type in ["password", "client_credentials", "implicit"] {
        let fields = [("grant_type", grant_type), ("username", "owner"), ("password", PASSWORD)];
        app.call("token", &fields).await.fails(400, "unsupported_grant_type");
    }
    for fields in [&[][..], &[("grant_type", "authorization_code")], &[("grant_type", "refresh_token"); 2]] {
        app.call("token", fields).await.fails(400, "invalid_request");
    }
    let as_json = site.client().post("/_latch/oauth/token", json!({ "client_id": app.id })).await;
    assert!(as_json.fails(400, "invalid_request").text().contains("x-www-form-urlencoded"));
    site.client().get("/_latch/oauth/token").await.is(405);
}
