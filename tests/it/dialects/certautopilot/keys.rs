use super::*;

#[tokio::test]
async fn an_org_wide_key_needs_no_csrf_token_and_has_the_reach_of_its_role() {
    let (site, owner) = start().await;
    for (role, may_write) in [("viewer", false), ("operator", true), ("admin", true)] {
        let (_, secret) = owner.add_key(json!({ "role": role })).await;
        assert_spelled(&secret, "cap_", 52, BASE32);
        let key = site.client().bearer(&secret).header("accept", "application/json");
        for path in [CERTIFICATES, "/api/v1/projects/p2/certificates", "/api/v1/settings"] {
            assert_eq!(key.get(path).await.is(200).app_saw("remote-role").unwrap(), role);
            let written = key.post(path, json!({})).await;
            if may_write {
                written.is(200)
            } else {
                written.refuses(403, "insufficient_role")
            };
        }
    }
    owner.post("/_latch/api/keys", json!({ "name": "too high", "role": "owner" })).await.is(400);
}

#[tokio::test]
async fn a_project_key_reaches_its_project_and_who_am_i_and_nothing_else() {
    let (site, owner) = start().await;
    let key = site.client().bearer(&owner.add_key(json!({ "role": "operator", "project": "p1" })).await.1);
    key.post(CERTIFICATES, json!({})).await.is(200);
    key.get("/api/v1/projects/p1").await.is(200);
    for path in [
        "/api/v1/projects/p2/certificates",
        "/api/v1/projects/p10",
        "/api/v1/projects",
        "/api/v1/settings",
        "/api/v1/projects/p1/../p2/certificates",
        "/api/v1/projects/p1/..%2Fp2/certificates",
        "/api/v1/projects/p1/..;/p2/certificates",
    ] {
        key.get(path).await.refuses(403, "project_scope_violation");
    }
    let me = key.get(ME).await.is(200).json();
    assert_eq!((&me["role"], &me["projects"]), (&json!("operator"), &json!([{ "id": "p1", "role": "operator" }])));
    key.get(PROFILE).await.is(200);
}

#[tokio::test]
async fn a_service_key_has_no_user_and_the_default_profile() {
    let server = speaking("certautopilot").await.start().await;
    let key = server.client().bearer(&server.launch.add_key("viewer", &[]).await.1);
    let me = key.get(ME).await;
    let org = me.json()["org"].clone();
    assert!(org["id"].is_string() && org["name"].is_string());
    me.answers(200, json!({ "user": null, "role": "viewer", "org": org, "projects": [] }));
    let defaults = json!({ "timezone": "UTC", "language": "en", "notifications": { "email": true } });
    key.get(PROFILE).await.answers(200, defaults);
}

#[tokio::test]
async fn a_missing_credential_is_no_auth_and_a_wrong_one_invalid_token() {
    let (site, owner) = start().await;
    let client = site.client();
    let (id, revoked) = owner.add_key(json!({ "role": "viewer" })).await;
    client.header("x-api-key", &revoked).get(CERTIFICATES).await.refuses(401, "no_auth");
    owner.delete(&format!("/_latch/api/keys/{id}")).await.is(204);
    let jwt = login(&client).await.cookie_set("cap_access").0;
    for path in [CERTIFICATES, ME, PROFILE] {
        let body = json!({ "code": "no_auth", "message": "Sign in, or send an API key." });
        client.browsing().get(path).await.answers(401, body);
        for token in ["cap_short", &format!("cap_{}", "A".repeat(52)), &revoked, &jwt] {
            client.bearer(token).get(path).await.refuses(401, "invalid_token");
        }
    }
    assert_eq!(client.get("/login").await.reached_app_as(), None);
    client.post("/login", json!({})).await.refuses(401, "no_auth");
}

#[tokio::test]
async fn a_key_cannot_be_mixed_with_any_of_the_cookies() {
    let (site, owner) = start().await;
    let (_, key) = owner.add_key(json!({ "role": "admin" })).await;
    let reply = login(&site.client()).await;
    for name in ["cap_access", "cap_refresh", "cap_csrf"] {
        let mixed = keeping(&site, &reply, &[name]).bearer(&key).header("x-csrf-token", &reply.field("csrf_token"));
        for (method, path) in [
            ("GET", ME),
            ("GET", CERTIFICATES),
            ("POST", CERTIFICATES),
            ("POST", "/api/v1/auth/refresh"),
            ("POST", "/api/v1/auth/logout"),
        ] {
            mixed.send(method, path, "").await.refuses(403, CSRF_FAILED);
        }
    }
    site.client().bearer(&key).header("cookie", "load_balancer=1").get(CERTIFICATES).await.is(200);
}

#[tokio::test]
async fn an_unknown_auth_path_can_be_read_by_any_key_and_written_only_by_role() {
    let (site, owner) = start().await;
    let unknown = "/api/v1/auth/sessions";
    for (fields, refusal) in [
        (json!({ "role": "viewer" }), Some("insufficient_role")),
        (json!({ "role": "admin", "project": "p1" }), Some("project_scope_violation")),
        (json!({ "role": "operator" }), None),
    ] {
        let key = site.client().bearer(&owner.add_key(fields).await.1);
        key.get(unknown).await.is(200);
        for writing in [key.delete(unknown).await, key.header("x-http-method-override", "PUT").get(unknown).await] {
            match refusal {
                Some(code) => writing.refuses(403, code),
                None => writing.is(200),
            };
        }
        assert_eq!(key.handshake(unknown).await, if refusal.is_some() { 403 } else { 101 });
    }
}

#[tokio::test]
async fn an_expired_key_is_not_told_to_refresh() {
    let (site, owner) = start().await;
    let key = site.client().bearer(&owner.add_key(json!({ "role": "viewer", "expires_in": 60 })).await.1);
    let browser = browser(&site).await;
    site.advance(3600);
    for path in [CERTIFICATES, ME] {
        key.get(path).await.refuses(401, "invalid_token");
        browser.get(path).await.refuses(401, "expired_token");
    }
}

#[tokio::test]
async fn a_projects_key_is_lent_the_products_key_only_in_its_project() {
    let server =
        speaking("certautopilot").await.flags(&["--upstream-header", "Authorization: Bearer org"]).start().await;
    server.launch.cli(&["project", "add", "p1"]).await.ok();
    let key = server.client().bearer(&server.launch.add_key("viewer", &["--project", "p1"]).await.1);
    for (path, lent) in [(CERTIFICATES, Some("Bearer org")), ("/api/v1/auth/sessions", None)] {
        assert_eq!(key.get(path).await.is(200).app_saw("authorization").as_deref(), lent);
    }
}
