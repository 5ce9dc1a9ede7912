use crate::support::steps::*;
use crate::support::*;

#[tokio::test]
async fn what_has_expired_is_swept_and_what_is_live_stays() {
    // The sweep runs as often as the retention is long, and at least once a minute.
    let (site, owner) = site_with(with_projects().set("audit.retention", "1s").set("login.max_attempts", "1")).await;
    let leave_one_of_each = async |owner: &Client, number: u8| {
        let tokens = Tokens::of(owner, "owner").await;
        pairing_code(owner, json!({})).await;
        invite(owner, &format!("user{number}"), "viewer").await;
        site.client().from(number).try_login("nobody", "wrong").await.is(401);
        owner.post("/_latch/api/signing-keys/rotate", json!({})).await.is(200);
        tokens
    };
    leave_one_of_each(&owner, 1).await;
    let (key, _) = key_holder(&owner, json!({ "role": "viewer" })).await;
    site.advance(8 * 86_400);
    let owner = site.client().login("owner").await;
    let tokens = leave_one_of_each(&owner, 2).await;

    let left = [
        ("sessions", 2),
        ("refresh_tokens", 1),
        ("pairings", 1),
        ("links", 1),
        ("failed_attempts", 1),
        ("lockouts", 1),
        ("signing_keys", 2),
        ("audit", 8),
    ];
    eventually("a sweep", async || (site.storage.count("audit WHERE action = 'setup'").await == 0).then_some(())).await;
    for (table, rows) in left {
        assert_eq!(site.storage.count(table).await, rows, "{table}");
    }
    for client in [&owner, &key, &tokens.client, &tokens.refreshed().await.client] {
        client.get("/").await.is(200);
    }
}
