use crate::support::steps::*;
use crate::support::*;

async fn enrolled() -> (Embedded, Client, Authenticator) {
    let (site, owner) = site().await;
    let authenticator = Authenticator::enrol(&owner, &site.clock).await;
    (site, owner, authenticator)
}

#[tokio::test]
async fn an_enrolment_counts_only_once_a_code_confirms_it() {
    let (site, owner) = site_with(with_projects().set("app.name", "My: Wiki & Co")).await;
    let confirm = async |otp: &str| owner.post("/_latch/api/me/totp/confirm", json!({ "otp": otp })).await;
    confirm("123456").await.refuses(409, "conflict");
    let started = owner.post("/_latch/api/me/totp", json!({ "password": PASSWORD })).await.is(200);
    let (secret, issuer) = (started.field("secret"), "My%20%20Wiki%20%26%20Co");
    assert_eq!(
        started.field("uri"),
        format!("otpauth://totp/{issuer}:owner?secret={secret}&issuer={issuer}&algorithm=SHA1&digits=6&period=30")
    );
    confirm("wrong").await.refuses(401, "invalid_credentials");
    site.client().login("owner").await;

    let code = totp(&secret, unix_seconds(&site.clock));
    assert_eq!(confirm(&code).await.is(200).json()["recovery_codes"].as_array().unwrap().len(), 10);
    assert_eq!(owner.get("/_latch/api/me").await.json()["totp_enabled"], true);
    login_with_code(&site.client(), "owner", &code).await.refuses(401, "invalid_credentials");
    owner.post("/_latch/api/me/totp", json!({ "password": PASSWORD })).await.refuses(409, "conflict");
}

#[tokio::test]
async fn both_ways_in_ask_for_the_code_and_only_after_a_right_password() {
    let (site, _, authenticator) = enrolled().await;
    for route in ["/_latch/api/login", "/_latch/api/token"] {
        site.advance(30);
        let code = authenticator.code(&site, 0);
        let attempt = async |password: &str, otp: Option<&str>| {
            site.client().post(route, json!({ "username": "owner", "password": password, "otp": otp })).await
        };
        attempt("wrong", None).await.refuses(401, "invalid_credentials");
        attempt("wrong", Some(&code)).await.refuses(401, "invalid_credentials");
        for otp in [None, Some("")] {
            assert_eq!(attempt(PASSWORD, otp).await.refuses(401, "mfa_required").header("set-cookie"), None);
        }
        attempt(PASSWORD, Some(&code)).await.is(200);
    }
    site.client().basic("owner", PASSWORD).get("/").await.is(401);
}

#[tokio::test]
async fn a_code_may_be_one_step_off_and_neither_it_nor_an_older_one_works_again() {
    let (site, _, authenticator) = enrolled().await;
    site.advance(300);
    for (steps, status) in [(-2, 401), (2, 401), (-1, 200), (-1, 401), (1, 200), (0, 401), (1, 401)] {
        let reply = login_with_code(&site.client(), "owner", &authenticator.code(&site, steps)).await;
        assert_eq!(reply.status, status, "{steps} steps off");
    }
}

#[tokio::test]
async fn wrong_codes_lock_the_address_and_the_password_alone_forgives_none() {
    let (site, owner, authenticator) = enrolled().await;
    for _ in 0..5 {
        reauth(&owner, PASSWORD).await.is(204);
        site.client().try_login("owner", PASSWORD).await.refuses(401, "mfa_required");
        login_with_code(&site.client(), "owner", "wrong").await.refuses(401, "invalid_credentials");
    }
    login_with_code(&site.client(), "owner", &authenticator.code(&site, 1)).await.refuses(429, "auth_rate_limited");
}

#[tokio::test]
async fn wrong_codes_at_enrolment_lock_the_address_too() {
    let (_site, owner) = site().await;
    owner.post("/_latch/api/me/totp", json!({ "password": PASSWORD })).await.is(200);
    for status in [401, 401, 401, 401, 401, 429] {
        owner.post("/_latch/api/me/totp/confirm", json!({ "otp": "wrong" })).await.is(status);
    }
}

#[tokio::test]
async fn each_recovery_code_works_once_for_its_own_user_until_they_are_renewed() {
    let (site, owner, Authenticator { recovery_codes: codes, .. }) = enrolled().await;
    Authenticator::enrol(&owner.add_user("ann", "viewer").await, &site.clock).await;
    login_with_code(&site.client(), "ann", &codes[0]).await.is(401);
    for code in &codes[..8] {
        login_with_code(&site.client(), "owner", &code.to_lowercase().replace('-', " ")).await.is(200);
        login_with_code(&site.client(), "owner", code).await.is(401);
    }
    let route = "/_latch/api/me/totp/recovery-codes";
    owner.post(route, json!({ "password": PASSWORD })).await.refuses(401, "mfa_required");
    let renewed = owner.post(route, json!({ "password": PASSWORD, "otp": codes[8] })).await.is(200).json();
    login_with_code(&site.client(), "owner", &codes[9]).await.is(401);
    login_with_code(&site.client(), "owner", renewed["recovery_codes"][9].as_str().unwrap()).await.is(200);
}

#[tokio::test]
async fn turning_it_off_takes_both_factors() {
    let (site, owner, authenticator) = enrolled().await;
    let code = authenticator.code(&site, 1);
    for (password, otp, status) in
        [(PASSWORD, "", 401), (PASSWORD, "wrong", 401), ("wrong", &code, 401), (PASSWORD, &code, 204)]
    {
        owner.send_json("DELETE", "/_latch/api/me/totp", json!({ "password": password, "otp": otp })).await.is(status);
    }
    site.client().login("owner").await;
    assert_eq!(site.storage.count("recovery_codes").await, 0);
}

#[tokio::test]
async fn a_reset_by_an_admin_ends_the_users_sessions() {
    let (site, owner) = site().await;
    let ann = owner.add_user("ann", "viewer").await;
    Authenticator::enrol(&ann, &site.clock).await;
    owner.delete("/_latch/api/users/ann/totp").await.is(204);
    ann.get("/").await.is(401);
    site.client().login("ann").await.get("/").await.is(200);
}

#[tokio::test]
async fn from_the_required_role_up_nothing_opens_before_enrolment() {
    let (site, owner) = site_with(with_projects().set("totp.required_from", "operator")).await;
    let password_only = Tokens::of(&owner, "owner").await;
    for client in [&owner, &password_only.client] {
        client.get("/").await.refuses(403, "totp_enrolment_required");
        assert_eq!(client.get("/_latch/api/me").await.json()["totp_enrolment_required"], true);
    }
    Authenticator::enrol(&owner, &site.clock).await;
    owner.get("/").await.is(200);
    password_only.client.get("/").await.is(401);
    password_only.try_refresh().await.is(401);

    let ann = owner.add_user("ann", "viewer").await;
    ann.get("/").await.is(200);
    add_project(&owner, "blog").await;
    grant(&owner, "blog", "ann", "operator").await.is(200);
    ann.get("/").await.refuses(403, "totp_enrolment_required");
    assert_eq!(site.client().try_login("ann", PASSWORD).await.json()["totp_enrolment_required"], true);
}
