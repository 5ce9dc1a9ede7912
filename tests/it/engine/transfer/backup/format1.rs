//! Every later storage format must pass these tests, with the fixture unchanged.

use super::{copied, fixture, put_secret, restored};
use crate::support::{App, Client, Launch, PASSWORD, Server, json, totp, unix_seconds};

#[tokio::test]
async fn a_format_1_database_opens_and_its_credentials_work() {
    use_every_credential(copied(1)).await;
}

#[tokio::test]
async fn a_format_1_backup_restores_and_its_credentials_work() {
    let launch = restored(1).await;
    launch.refuses_to_start("secret is missing").await;
    put_secret(&launch, &fixture("secret"));
    use_every_credential(launch).await;
}

fn held(name: &str) -> String {
    super::held(1, name)
}

pub async fn use_every_credential(launch: Launch) -> Server {
    let app = App::start().await;
    let launch = launch.flags(&["--upstream", &app.url()]).env("DOORLATCH_AUDIT_RETENTION", "36500d");
    let server = launch.start().await;
    let client = server.client();
    keys_work(&client).await;
    sessions_work(&client, super::is_rotated(&launch).await).await;
    passwords_and_second_factors_work(&client).await;
    codes_and_links_work(&client).await;

    client.from(9).try_login("owner", PASSWORD).await.refuses(429, "auth_rate_limited");
    let audit = client.login("owner").await.get("/_latch/api/audit?action=key.revoke").await.is(200).json();
    assert_eq!(audit["items"][0]["detail"], "revoked");
    server
}

async fn keys_work(client: &Client) {
    for (key, user) in [
        ("service_key", "key:service"),
        ("user_key", "owner"),
        ("device_key", "owner"),
        ("chosen_key", "key:chosen"),
        ("login_key", "uma"),
    ] {
        assert_eq!(client.bearer(&held(key)).get("/").await.app_saw("remote-user").unwrap(), user);
    }
    client.bearer(&held("revoked_key")).get("/").await.is(401);
    client.bearer(&held("project_key")).get("/").await.refuses(403, "project_scope_violation");
    let limited = client.bearer(&held("limited_key"));
    limited.get("/reports/1").await.is(200);
    limited.get("/reports/2").await.refuses(429, "rate_limited");
    limited.get("/").await.refuses(403, "path_scope_violation");
}

async fn sessions_work(client: &Client, is_rotated: bool) {
    let browser = client.header("cookie", &held("cookie"));
    let me = browser.get("/_latch/api/me").await.is(200).json();
    assert_eq!((&me["email"], me["csrf_token"] != held("csrf_token")), (&json!("zoe@example.com"), is_rotated));
    assert_eq!(me["projects"], json!([{ "id": "web", "role": "admin" }]));
    assert_eq!(browser.get("/_latch/api/me/profile").await.field("timezone"), "Europe/Berlin");

    for token in ["access_token", "access_token_of_old_signing_key"] {
        client.bearer(&held(token)).get("/").await.is(200);
    }
    let refresh = async |token| client.post("/_latch/api/token/refresh", json!({ "refresh_token": held(token) })).await;
    let renewed = client.bearer(&refresh("refresh_token").await.is(200).field("access_token"));
    renewed.get("/").await.is(200);
    refresh("spent_refresh_token").await.is(401);
    renewed.get("/").await.is(401);
}

async fn passwords_and_second_factors_work(client: &Client) {
    client.try_login("apr1", "apr1 pässword").await.is(200);
    client.try_login("uma", &held("login_key")).await.is(200);
    client.try_login("disabled", PASSWORD).await.is(401);
    client.try_login("ZOË", PASSWORD).await.refuses(401, "mfa_required");
    for otp in [totp(&held("totp_secret"), unix_seconds(&doorlatch::Clock::default())), held("recovery_code")] {
        client.post("/_latch/api/login", json!({ "username": "zoë", "password": PASSWORD, "otp": otp })).await.is(200);
    }
}

async fn codes_and_links_work(client: &Client) {
    client.post("/_latch/api/pair", json!({ "code": held("pairing_code"), "name": "tablet" })).await.is(201);
    client.post("/_latch/api/links/redeem", json!({ "token": held("invitation"), "password": PASSWORD })).await.is(204);
    client.login("invited").await;
}
