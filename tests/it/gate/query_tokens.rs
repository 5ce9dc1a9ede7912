//! Tokens in the query of a WebSocket handshake, where a browser cannot set a header.

use crate::support::steps::*;
use crate::support::*;

#[tokio::test]
async fn a_query_token_opens_nothing_by_default() {
    let (site, owner) = site().await;
    let (_, key) = owner.add_key(json!({ "role": "operator" })).await;
    assert_eq!(site.client().handshake(&format!("/ws?token={key}")).await, 401);
}

#[tokio::test]
async fn switched_on_it_opens_only_websockets_and_reaches_neither_the_app_nor_the_log() {
    let app = App::start().await;
    let launch = Launch::guarding(&app).await.flags(&["--public", "/open"]).env("DOORLATCH_LOG_LEVEL", "debug");
    let server = launch.env("DOORLATCH_WEBSOCKET_QUERY_TOKEN", "true").start().await;
    let (owner, visitor) = (server.owner().await, server.client());
    let (_, key) = owner.add_key(json!({ "role": "operator" })).await;
    let (_, viewers) = owner.add_key(json!({ "role": "viewer" })).await;
    let jwt = Tokens::of(&owner, "owner").await.access;
    for (query, forwarded) in [
        (format!("token={key}"), "/ws"),
        (format!("a=1&access_token={jwt}&b=%20"), "/ws?a=1&b=%20"),
        (format!("%74oken={}", key.replace('_', "%5F")), "/ws"),
    ] {
        assert_eq!(visitor.handshake(&format!("/ws?{query}")).await, 101);
        let seen = app.seen().pop().unwrap();
        assert_eq!([&seen["target"], &seen["headers"]["remote-user"]], [forwarded, "owner"]);
    }
    assert_eq!(visitor.handshake(&format!("/ws?token={viewers}")).await, 403);
    assert_eq!(visitor.get(&format!("/open?token={key}")).await.field("target"), "/open");
    assert_eq!(visitor.handshake(&format!("/_latch/api/me?token={key}")).await, 401);
    visitor.get(&format!("/last?token={key}")).await.refuses(401, "no_auth");
    server.logged("/last").await;
    let everything = server.log() + &json!(app.seen()).to_string();
    for secret in [&key, &viewers, &jwt] {
        assert!(!everything.contains(&secret[secret.len() - 40..]));
    }
}
