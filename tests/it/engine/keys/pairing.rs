use crate::support::steps::*;
use crate::support::*;

#[tokio::test]
async fn a_device_trades_a_code_for_a_named_key_that_can_be_revoked() {
    let (site, owner) = site().await;
    let started = owner.post("/_latch/api/pairings", json!({})).await.is(201);
    let (code, state) = (started.field("code"), format!("/_latch/api/pairings/{}", started.field("id")));
    assert_eq!(code.replace(|c| "ABCDEFGHJKLMNPQRSTUVWXYZ23456789".contains(c), "X"), "XXXX-XXXX");
    site.client().post("/_latch/api/pair", json!({ "code": code, "name": "" })).await.refuses(400, "invalid_request");
    assert_eq!(owner.get(&state).await.field("state"), "waiting");

    let paired = pair(&site.client(), &code).await.is(201);
    let described = ["name", "kind", "role", "username"].map(|field| paired.field(field));
    assert_eq!(described, ["phone", "device", "operator", "owner"]);
    assert_eq!(owner.get(&state).await.json()["device"]["id"], paired.field("id"));
    pair(&site.client(), &code).await.refuses(403, "invalid_pairing_code");

    let device = site.client().bearer(&paired.field("key"));
    device.post("/", json!({})).await.is(200);
    owner.delete(&format!("/_latch/api/keys/{}", paired.field("id"))).await.is(204);
    device.get("/").await.is(401);
}

#[tokio::test]
async fn a_code_is_read_in_any_case_and_with_any_separator() {
    let (site, owner) = site().await;
    for separator in ["", " ", "_", " – ", ".\n"] {
        let typed = pairing_code(&owner, json!({})).await.to_lowercase().replace('-', separator);
        pair(&site.client(), &typed).await.is(201);
    }
}

#[tokio::test]
async fn a_code_lasts_ten_minutes() {
    let (site, owner) = site().await;
    let (in_time, late) = (pairing_code(&owner, json!({})).await, owner.post("/_latch/api/pairings", json!({})).await);
    site.advance(599);
    pair(&site.client(), &in_time).await.is(201);
    site.advance(1);
    pair(&site.client(), &late.field("code")).await.refuses(410, "pairing_expired");
    assert_eq!(owner.get(&format!("/_latch/api/pairings/{}", late.field("id"))).await.field("state"), "expired");
}

#[tokio::test]
async fn an_address_gets_five_wrong_codes_in_a_sliding_ten_minutes() {
    let (site, owner) = site_with(with_projects().set("pairing.ttl", "1h")).await;
    let (code, other) = (pairing_code(&owner, json!({})).await, pairing_code(&owner, json!({})).await);
    let device = site.client().from(7);
    let wait =
        async || pair(&device, &code).await.refuses(429, "auth_rate_limited").header("retry-after").unwrap().to_owned();
    for _ in 0..5 {
        pair(&device, "AAAA-AAAA").await.refuses(403, "invalid_pairing_code");
        site.advance(100);
    }
    assert_eq!(wait().await, "100");
    pair(&site.client(), &other).await.is(201);
    device.login("owner").await;
    assert_eq!(wait().await, "100", "signing in must not buy more tries");
    site.advance(100);
    pair(&device, "AAAA-AAAA").await.is(403);
    assert_eq!(wait().await, "100");
    site.advance(100);
    pair(&device, &code).await.is(201);
}

#[tokio::test]
async fn a_device_never_outranks_its_user() {
    let (site, owner) = site().await;
    let (ann, guest) = (owner.add_user("ann", "viewer").await, owner.add_user("guest", "none").await);
    assert_eq!(ann.post("/_latch/api/pairings", json!({})).await.field("role"), "viewer");
    for (client, body, status) in [
        (&ann, json!({ "role": "operator" }), 403),
        (&owner, json!({ "role": "operator", "user": "ann" }), 403),
        (&owner, json!({ "role": "owner" }), 400),
        (&guest, json!({}), 403),
    ] {
        client.post("/_latch/api/pairings", body).await.is(status);
    }
    add_project(&owner, "blog").await;
    grant(&owner, "blog", "guest", "operator").await.is(200);
    let key = pair(&site.client(), &pairing_code(&guest, json!({})).await).await.field("key");
    site.client().bearer(&key).post("/p/blog/", json!({})).await.is(200);
    site.client().bearer(&key).get("/").await.is(403);

    let code = pairing_code(&ann, json!({})).await;
    change_user(&owner, "ann", json!({ "disabled": true })).await.is(200);
    pair(&site.client(), &code).await.is(403);
}

#[tokio::test]
async fn a_pairing_is_hidden_from_other_users_and_other_keys() {
    let (_site, owner) = site().await;
    let fields = json!({ "role": "viewer", "service": true });
    let (maker, other) = (key_holder(&owner, fields.clone()).await.0, key_holder(&owner, fields).await.0);
    let id = maker.post("/_latch/api/pairings", json!({})).await.field("id");
    for (client, status) in [(&maker, 200), (&owner, 200), (&other, 404), (&owner.add_user("ann", "viewer").await, 404)]
    {
        client.get(&format!("/_latch/api/pairings/{id}")).await.is(status);
    }
}
