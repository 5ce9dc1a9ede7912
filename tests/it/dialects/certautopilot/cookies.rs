use super::*;

const LOGOUT: &str = "/api/v1/auth/logout";

#[tokio::test]
async fn login_sets_three_cookies_and_returns_the_csrf_token() {
    let (site, owner) = start().await;
    let id = owner.get("/_latch/api/users/alice").await.field("id");
    let reply = login(&site.client()).await;
    assert_cookie_flags(&reply, 7 * 86_400);
    let user = json!({ "id": id, "email": EMAIL, "org_role": "admin" });
    let csrf_token = reply.cookie_set("cap_csrf").0;
    let reply = reply.answers(200, json!({ "user": user, "csrf_token": csrf_token }));

    let jwt = reply.cookie_set("cap_access").0;
    let claims = data_encoding::BASE64URL_NOPAD.decode(jwt.split('.').nth(1).unwrap().as_bytes()).unwrap();
    let claims: Value = serde_json::from_slice(&claims).unwrap();
    assert_eq!((&claims["sub"], &claims["exp"]), (&json!(id), &json!(unix_seconds(&site.clock) + 900)));
    assert_eq!(keeping(&site, &reply, &["cap_access"]).get(CERTIFICATES).await.reached_app_as().unwrap(), "alice");
}

#[tokio::test]
async fn a_wrong_login_is_invalid_credentials_and_too_many_are_rate_limited() {
    let (site, _) = start().await;
    let client = site.client();
    client.post(LOGIN, json!({ "email": EMAIL })).await.refuses(400, "invalid_request");
    client.post(LOGIN, json!({ "email": "Alice@Example.com", "password": PASSWORD })).await.is(200);
    for email in [EMAIL, "nobody@example.com", EMAIL, EMAIL, EMAIL] {
        client.post(LOGIN, json!({ "email": email, "password": "wrong" })).await.refuses(401, "invalid_credentials");
    }
    login(&client).await.refuses(429, "auth_rate_limited");
}

#[tokio::test]
async fn a_user_with_totp_is_told_mfa_required_until_they_send_otp() {
    let (site, _) = start().await;
    let otp = enrol_authenticator(&site, "alice", PASSWORD).await;
    assert_eq!(login(&site.client()).await.refuses(401, "mfa_required").header("set-cookie"), None);
    let with_otp = async |password: &str| {
        site.client().post(LOGIN, json!({ "email": EMAIL, "password": password, "otp": otp })).await
    };
    with_otp("wrong").await.refuses(401, "invalid_credentials");
    with_otp(PASSWORD).await.is(200);
}

#[tokio::test]
async fn a_mutation_must_mirror_its_own_sessions_csrf_cookie() {
    let (site, _) = start().await;
    let (own, other) = (login(&site.client()).await, login(&site.client()).await);
    let (token, others) = (own.field("csrf_token"), other.field("csrf_token"));
    let sending = |cookie: &str, header: &str| {
        let cookies = format!("cap_access={}; cap_csrf={cookie}", own.cookie_set("cap_access").0);
        site.client().header("cookie", &cookies).header("x-csrf-token", header)
    };
    let forgeries = [
        sending(&token, "").without("x-csrf-token"),
        sending(&token, "wrong"),
        sending("", &token),
        sending("", ""),
        sending("planted", "planted"),
        sending(&others, &others),
    ];
    for forged in &forgeries {
        for method in ["POST", "PUT", "PATCH", "DELETE"] {
            forged.send(method, CERTIFICATES, "{}").await.refuses(403, CSRF_FAILED);
            sending(&token, &token).send(method, CERTIFICATES, "{}").await.is(200);
        }
        forged.send("POST", LOGOUT, "").await.refuses(403, CSRF_FAILED);
        forged.header("x-http-method-override", "DELETE").get(CERTIFICATES).await.refuses(403, CSRF_FAILED);
        forged.get(CERTIFICATES).await.is(200);
    }
}

#[tokio::test]
async fn a_tampered_access_cookie_is_invalid_token() {
    let (site, owner) = start().await;
    let (first, second) = (login(&site.client()).await, login(&site.client()).await);
    let (jwt, other) = (first.cookie_set("cap_access").0, second.cookie_set("cap_access").0);
    let (signed, _) = jwt.rsplit_once('.').unwrap();
    let wrongly_signed = format!("{signed}.{}", other.rsplit_once('.').unwrap().1);
    let (_, key) = owner.add_key(json!({ "role": "admin" })).await;
    for value in ["junk", &format!("{signed}."), &wrongly_signed, &first.cookie_set("cap_refresh").0, &key] {
        site.client().header("cookie", &format!("cap_access={value}")).get(ME).await.refuses(401, "invalid_token");
    }
}

#[tokio::test]
async fn logout_revokes_the_family_and_clears_every_cookie_even_after_the_jwt_ran_out() {
    let (site, _) = start().await;
    let staying = browser(&site).await;
    for wait in [0, 900] {
        let leaving = browser(&site).await;
        site.advance(wait);
        leaving.without("x-csrf-token").send("POST", LOGOUT, "").await.refuses(403, CSRF_FAILED);
        assert_cookie_flags(&leaving.send("POST", LOGOUT, "").await.is(200), 0);
        leaving.get(ME).await.is(401);
        leaving.send("POST", "/api/v1/auth/refresh", "").await.is(401);
    }
    staying.send("POST", "/api/v1/auth/refresh", "").await.is(200);
    site.client().send("POST", LOGOUT, "").await.refuses(401, "no_auth");
}

#[tokio::test]
async fn me_shows_the_role_and_the_memberships_that_the_gate_enforces() {
    let (site, owner) = start().await;
    let alice = browser(&site).await;
    owner.send_json("PATCH", "/_latch/api/users/alice", json!({ "role": "viewer" })).await.is(200);
    owner.send_json("PUT", "/_latch/api/projects/p1/grants/alice", json!({ "role": "operator" })).await.is(200);
    let me = alice.get(ME).await;
    let expected = json!({
        "user": { "id": me.json()["user"]["id"], "email": EMAIL, "org_role": "viewer" },
        "role": "viewer",
        "org": me.json()["org"],
        "projects": [{ "id": "p1", "role": "operator" }],
    });
    me.answers(200, expected);
    alice.post(CERTIFICATES, json!({})).await.is(200);
    alice.post("/api/v1/projects/p2/certificates", json!({})).await.refuses(403, "insufficient_role");
}

#[tokio::test]
async fn the_profile_is_the_users_own_by_cookie_or_key_and_is_read_only_here() {
    let (site, _) = start().await;
    let console = site.client().login("alice").await;
    let profile = json!({ "timezone": "Europe/Istanbul", "language": "tr", "notifications": { "expiry": false } });
    console.send_json("PUT", "/_latch/api/me/profile", profile.clone()).await.is(200);
    let key = site.client().bearer(&console.add_key(json!({ "role": "viewer" })).await.1);
    for caller in [browser(&site).await, key] {
        caller.get(PROFILE).await.answers(200, profile.clone());
        assert_eq!(caller.get(ME).await.json()["user"]["email"], EMAIL);
        for path in [ME, PROFILE] {
            caller.send_json("PUT", path, json!({})).await.refuses(405, "method_not_allowed");
        }
    }
}
