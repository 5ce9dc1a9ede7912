use crate::support::steps::*;
use crate::support::*;

#[tokio::test]
async fn within_a_project_the_higher_role_wins() {
    let (_site, owner) = site().await;
    add_project(&owner, "blog").await;
    add_project(&owner, "wiki").await;
    let (guest, operator) = (owner.add_user("guest", "none").await, owner.add_user("op", "operator").await);
    guest.get("/p/blog/").await.refuses(403, "insufficient_role");
    grant(&owner, "blog", "guest", "operator").await.is(200);
    grant(&owner, "blog", "op", "viewer").await.is(200);
    for client in [&guest, &operator] {
        let seen = client.post("/p/blog/posts", json!({})).await;
        assert_eq!(
            [seen.app_saw("remote-role").unwrap(), seen.app_saw("remote-groups").unwrap()],
            ["operator", "blog"]
        );
    }
    for elsewhere in ["/p/wiki/", "/"] {
        guest.get(elsewhere).await.is(403);
    }
    assert_eq!(guest.get("/_latch/api/me").await.json()["projects"], json!([{ "id": "blog", "role": "operator" }]));
    assert_eq!(listed(&guest, "projects", "id").await, ["blog"]);
    assert_eq!(listed(&operator, "projects", "id").await, ["wiki", "blog"]);
    assert_eq!(owner.get("/_latch/api/projects/blog").await.json()["members"][0]["username"], "guest");

    owner.delete("/_latch/api/projects/blog/grants/guest").await.is(204);
    guest.get("/p/blog/").await.is(403);
}

#[tokio::test]
async fn a_project_made_again_inherits_no_grant_and_no_key() {
    let (_site, owner) = site().await;
    add_project(&owner, "blog").await;
    let guest = owner.add_user("guest", "none").await;
    grant(&owner, "blog", "guest", "viewer").await.is(200);
    let (key, _) = key_holder(&owner, json!({ "role": "viewer", "project": "blog", "service": true })).await;
    for client in [&guest, &key] {
        client.get("/p/blog/").await.is(200);
    }
    owner.delete("/_latch/api/projects/blog").await.is(204);
    add_project(&owner, "blog").await;
    guest.get("/p/blog/").await.is(403);
    key.get("/p/blog/").await.is(401);
}

#[tokio::test]
async fn a_project_id_is_one_plain_segment_and_unique_in_any_case() {
    let (_site, owner) = site().await;
    add_project(&owner, "blog").await;
    for (id, status) in [("blog", 409), ("Blog", 409), ("", 400), ("a/b", 400), ("..", 400), ("a,b", 400)] {
        assert_eq!(owner.post("/_latch/api/projects", json!({ "id": id })).await.is(status).field("field"), "id");
    }
    grant(&owner, "wiki", "owner", "viewer").await.refuses(404, "not_found");
    grant(&owner, "blog", "nobody", "viewer").await.refuses(404, "not_found");
}
