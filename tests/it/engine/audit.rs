use crate::support::steps::*;
use crate::support::*;

#[tokio::test]
async fn every_login_failure_and_change_leaves_an_entry() {
    let (site, owner) = site().await;
    let visitor = site.client();
    let ann = owner.add_user("ann", "viewer").await;
    visitor.try_login("ann", "wrong").await.is(401);
    reauth(&ann, PASSWORD).await.is(204);
    ann.send_json("PATCH", "/_latch/api/me/profile", json!({ "language": "de" })).await.is(200);
    let codes = Authenticator::enrol(&ann, &site.clock).await.recovery_codes;
    ann.send_json("DELETE", "/_latch/api/me/totp", json!({ "password": PASSWORD, "otp": codes[0] })).await.is(204);
    ann.post("/_latch/api/logout", json!({})).await.is(204);
    let (key, _) = owner.add_key(json!({ "role": "viewer" })).await;
    let key = rotate(&owner, &key, json!({})).await.field("id");
    owner.delete(&format!("/_latch/api/keys/{key}")).await.is(204);
    let code = pairing_code(&owner, json!({})).await;
    let token = invite(&owner, "bob", "viewer").await;
    for _ in 0..2 {
        pair(&visitor, &code).await;
        redeem(&visitor, &token, PASSWORD).await;
    }
    add_project(&owner, "blog").await;
    grant(&owner, "blog", "ann", "admin").await.is(200);
    change_user(&owner, "ann", json!({ "role": "admin", "email": "a@example.com", "disabled": true })).await.is(200);
    for route in ["projects/blog", "users/ann/totp", "users/ann/sessions", "users/ann"] {
        owner.delete(&format!("/_latch/api/{route}")).await.is(204);
    }
    owner.post("/_latch/api/signing-keys/rotate", json!({})).await.is(200);

    let log = owner.get("/_latch/api/audit").await.json();
    let summary = |entry: &Value| {
        let failed = if entry["outcome"] == "failure" { "!" } else { "" };
        format!("{}>{}{failed}", entry["actor"].as_str().unwrap_or_default(), entry["action"].as_str().unwrap())
    };
    assert_eq!(
        log["items"].as_array().unwrap().iter().rev().map(summary).collect::<Vec<_>>().join(" "),
        "system:first-run>user.add owner>setup owner>user.add ann>login ann>login! ann>reauth ann>user.profile \
         ann>totp.start ann>totp.enrol ann>totp.recovery_code ann>totp.remove ann>logout \
         owner>key.create owner>key.rotate owner>key.revoke owner>pairing.start owner>user.add owner>link.create \
         owner>pairing.finish bob>user.password >pairing.finish! >link.redeem! \
         owner>project.add owner>project.grant owner>user.role owner>user.email owner>user.disable \
         owner>project.remove owner>totp.reset owner>session.end_all owner>user.remove owner>signing_key.rotate"
    );
    assert!(column(&log, "address").iter().all(|address| address == "127.0.0.1"));
}

#[tokio::test]
async fn entries_say_who_what_when_and_where_and_can_be_filtered_by_each() {
    let (site, owner) = site().await;
    let (key, id) = key_holder(&owner, json!({ "name": "CI", "role": "admin", "service": true })).await;
    site.advance(60);
    let time = jiff::Timestamp::from_second(unix_seconds(&site.clock) as i64).unwrap();
    key.from(5)
        .post("/_latch/api/users", json!({ "username": "Joe", "role": "none", "password": PASSWORD }))
        .await
        .is(201);
    site.client().try_login("nobody", "wrong").await.is(401);
    assert_eq!(
        owner.get("/_latch/api/audit?address=127.0.1.5").await.json()["items"],
        json!([{
            "id": "4", "at": time.to_string(), "actor": "key:CI", "credential": id, "action": "user.add",
            "outcome": "success", "target": "Joe", "detail": "none", "address": "127.0.1.5",
        }])
    );
    for (filter, ids) in [
        ("actor=OWNER".to_owned(), &["3", "2"][..]),
        ("action=user".into(), &["4", "1"]),
        ("action=user.add&actor=key:ci".into(), &["4"]),
        ("action=use".into(), &[]),
        ("action=%25".into(), &[]),
        ("target=joe".into(), &["4"]),
        ("outcome=failure".into(), &["5"]),
        (format!("since={time}&outcome=success"), &["4"]),
        (format!("until={time}"), &["3", "2", "1"]),
    ] {
        assert_eq!(listed(&owner, &format!("audit?{filter}"), "id").await, ids, "{filter}");
    }
    for filter in ["since=yesterday", "outcome=maybe"] {
        owner.get(&format!("/_latch/api/audit?{filter}")).await.refuses(400, "invalid_request");
    }
}

#[tokio::test]
async fn pages_hold_50_and_at_most_500_and_do_not_shift_under_new_entries() {
    let (site, owner) = site().await;
    let rows: Vec<String> =
        (3..=600).map(|seq| format!("({seq}, {}000, 'login')", unix_seconds(&site.clock))).collect();
    run_sql(&site, &format!("INSERT INTO audit (seq, at, action) VALUES {}", rows.join(", "))).await;
    assert_eq!(listed(&owner, "audit", "id").await.len(), 50);
    let first = owner.get("/_latch/api/audit?limit=9999").await;
    add_project(&owner, "blog").await;
    let rest = listed(&owner, &format!("audit?limit=500&cursor={}", first.field("next_cursor")), "id").await;
    assert_eq!(rest.len(), 100);
    let all: Vec<String> = (1..=600).rev().map(|id: u32| id.to_string()).collect();
    assert_eq!([column(&first.json(), "id"), rest].concat(), all);
}

#[tokio::test]
async fn a_change_that_cannot_be_recorded_does_not_happen() {
    let (site, owner) = site().await;
    let (key, id) = key_holder(&owner, json!({ "role": "viewer" })).await;
    run_sql(&site, "ALTER TABLE audit RENAME TO audit_away").await;
    owner.post("/_latch/api/invitations", json!({ "username": "ann", "role": "viewer" })).await.is(503);
    rotate(&owner, &id, json!({})).await.is(503);
    site.client().try_login("owner", PASSWORD).await.is(503);
    for table in ["users", "api_keys", "api_keys WHERE revoked_at IS NULL", "sessions"] {
        assert_eq!(site.storage.count(table).await, 1, "{table}");
    }
    key.get("/").await.is(200);
}

#[tokio::test]
async fn failures_push_out_only_older_failures() {
    let (site, owner) = site_with(with_projects().set("audit.max_failures", "3")).await;
    for number in 1..=12 {
        pair(&site.client().from(number), "AAAA-AAAA").await.is(403);
    }
    assert_eq!(listed(&owner, "audit?outcome=failure", "address").await, ["127.0.1.12", "127.0.1.11", "127.0.1.10"]);
    assert_eq!(listed(&owner, "audit?outcome=success", "action").await, ["setup", "user.add"]);
}
