use crate::support::steps::*;
use crate::support::*;

#[tokio::test]
async fn a_key_is_shown_once_and_works_in_each_place_until_it_is_revoked() {
    let (site, owner) = site().await;
    let (id, key) = owner.add_key(json!({ "name": "Büro CI", "role": "viewer", "service": true })).await;
    let route = format!("/_latch/api/keys/{id}");
    let record = owner.get(&route).await;
    assert!(key.starts_with("latch_") && key.starts_with(&record.field("prefix")) && !record.text().contains(&key));
    assert!(record.json()["last_used_at"].is_null());
    let holders =
        [site.client().bearer(&key), site.client().header("x-api-key", &key), site.client().basic("git", &key)];
    for holder in &holders {
        assert_eq!(holder.get("/").await.app_saw("remote-user").unwrap(), "key:Büro CI");
        holder.post("/", json!({})).await.refuses(403, "insufficient_role");
    }
    eventually("the last use", async || owner.get(&route).await.json()["last_used_at"].as_str().map(drop)).await;
    for _ in 0..2 {
        owner.delete(&route).await.is(204);
    }
    for holder in &holders {
        holder.get("/").await.refuses(401, "invalid_token");
    }
    assert!(listed(&owner, "keys", "id").await.is_empty());
    assert_eq!(listed(&owner, "keys?include_revoked=true&search=B%C3%9CRO", "id").await, [id]);
}

#[tokio::test]
async fn a_project_key_reaches_its_project_and_nothing_else() {
    let (_site, owner) = site().await;
    add_project(&owner, "blog").await;
    let (key, _) = key_holder(&owner, json!({ "role": "operator", "project": "blog" })).await;
    assert_eq!(key.post("/p/blog/posts", json!({})).await.app_saw("remote-role").unwrap(), "operator");
    for path in ["/p/wiki/posts", "/p/blog2/", "/p/BLOG/", "/", "/p/blog/../wiki/", "/p/blog/%2e%2e/wiki/"] {
        key.get(path).await.refuses(403, "project_scope_violation");
    }
}

#[tokio::test]
async fn a_path_key_reaches_its_paths_and_nothing_else() {
    let (_site, owner) = site().await;
    let (key, _) = key_holder(&owner, json!({ "role": "viewer", "paths": ["/reports/**", "/feed/*.xml"] })).await;
    for path in ["/reports", "/reports/2030/1", "/feed/all.xml"] {
        key.get(path).await.is(200);
    }
    for path in ["/", "/reports2", "/feed/a/b.xml", "/reports/../admin", "/reports/..%2Fadmin", "/admin?/reports/"] {
        key.get(path).await.refuses(403, "path_scope_violation");
    }
}

#[tokio::test]
async fn a_key_expires_on_the_second() {
    let (site, owner) = site().await;
    let (key, id) = key_holder(&owner, json!({ "role": "viewer", "expires_in": 60 })).await;
    site.advance(59);
    key.get("/").await.is(200);
    site.advance(1);
    key.get("/").await.refuses(401, "expired_token");
    rotate(&owner, &id, json!({})).await.refuses(409, "conflict");
}

#[tokio::test]
async fn a_key_over_its_rate_is_told_how_long_to_wait() {
    let (site, owner) = site().await;
    let (key, _) = key_holder(&owner, json!({ "role": "viewer", "rate_limit": 3 })).await;
    for path in ["/", "/", "/_latch/api/me"] {
        key.get(path).await.is(200);
    }
    // This empties the cache, which must not start a fresh minute.
    owner.post("/_latch/api/signing-keys/rotate", json!({})).await.is(200);
    assert_eq!(key.get("/").await.refuses(429, "rate_limited").header("retry-after"), Some("20"));
    owner.get("/").await.is(200);
    site.advance(20);
    key.get("/").await.is(200);
    key.get("/").await.is(429);
}

#[tokio::test]
async fn rotation_keeps_the_limits_and_ends_the_old_key_at_once_or_after_the_overlap() {
    let (site, owner) = site().await;
    add_project(&owner, "blog").await;
    let fields =
        json!({ "role": "viewer", "project": "blog", "paths": ["/p/**"], "expires_in": 900, "rate_limit": 99 });
    let (first, id) = key_holder(&owner, fields).await;
    let before = owner.get(&format!("/_latch/api/keys/{id}")).await.json();
    let status = async |client: &Client| client.get("/p/blog/").await.status;
    assert_eq!(status(&first).await, 200);

    let rotated = rotate(&owner, &id, json!({ "overlap": 60 })).await.is(200);
    for field in ["name", "role", "user_id", "project", "paths", "expires_at", "rate_limit"] {
        assert_eq!(rotated.json()[field], before[field], "{field}");
    }
    let second = site.client().bearer(&rotated.field("key"));
    site.advance(59);
    assert_eq!([status(&first).await, status(&second).await], [200, 200]);
    site.advance(1);
    assert_eq!([status(&first).await, status(&second).await], [401, 200]);

    let rotated = owner.send("POST", &format!("/_latch/api/keys/{}/rotate", rotated.field("id")), "").await.is(200);
    let third = site.client().bearer(&rotated.field("key"));
    assert_eq!([status(&second).await, status(&third).await], [401, 200]);

    rotate(&owner, &rotated.field("id"), json!({ "overlap": 86_400 })).await.is(200);
    site.advance(840);
    assert_eq!(status(&third).await, 401, "an overlap must not outlast the key's own expiry");
}

#[tokio::test]
async fn a_limit_that_makes_no_sense_is_refused_by_name() {
    let (site, owner) = site().await;
    for (field, value, status) in [
        ("role", json!("owner"), 400),
        ("role", json!("none"), 400),
        ("name", json!(" "), 400),
        ("name", json!("a\nb"), 400),
        ("paths", json!([]), 400),
        ("paths", json!(["reports"]), 400),
        ("expires_in", json!(0), 400),
        ("expires_in", json!(u64::MAX), 400),
        ("rate_limit", json!(0), 400),
        ("project", json!("missing"), 404),
    ] {
        let mut body = json!({ "name": "k", "role": "viewer" });
        body[field] = value;
        assert_eq!(owner.post("/_latch/api/keys", body).await.is(status).field("field"), field);
    }
    // A misspelt limit must not make a key without one.
    owner.post("/_latch/api/keys", json!({ "name": "k", "role": "viewer", "expires": 60 })).await.is(400);
    assert_eq!(site.storage.count("api_keys").await, 0);
}

#[tokio::test]
async fn below_admin_people_have_only_their_own_keys_and_none_above_their_role() {
    let (_site, owner) = site().await;
    let ann = owner.add_user("ann", "operator").await;
    let (own, _) = ann.add_key(json!({ "role": "operator" })).await;
    for fields in [json!({ "name": "k", "role": "admin" }), json!({ "name": "k", "role": "viewer", "service": true })] {
        ann.post("/_latch/api/keys", fields).await.refuses(403, "insufficient_role");
    }
    owner.post("/_latch/api/keys", json!({ "name": "k", "role": "admin", "user": "ann" })).await.is(403);
    for service in [true, false] {
        let (id, _) = owner.add_key(json!({ "role": "viewer", "service": service })).await;
        ann.get(&format!("/_latch/api/keys/{id}")).await.is(404);
        ann.delete(&format!("/_latch/api/keys/{id}")).await.is(404);
        rotate(&ann, &id, json!({})).await.is(404);
    }
    assert_eq!(listed(&ann, "keys", "id").await, [own]);
    assert_eq!(listed(&owner, "keys", "id").await.len(), 3);
}

#[tokio::test]
async fn a_service_key_outlives_the_admin_who_made_it() {
    let (_site, owner) = site().await;
    let admin = owner.add_user("admin", "admin").await;
    let (service, _) = key_holder(&admin, json!({ "role": "viewer", "service": true })).await;
    owner.delete("/_latch/api/users/admin").await.is(204);
    service.get("/").await.is(200);
}
