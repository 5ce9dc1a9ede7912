use axum::Router;
use axum::extract::Path;
use axum::extract::ws::WebSocketUpgrade;
use axum::response::Response;
use axum::routing::get;
use doorlatch::{Doorlatch, Error, Principal, Role, Rule};
use http_body_util::{BodyExt, Empty};

use crate::support::client::{closed, echoes};
use crate::support::*;

async fn describe(caller: Principal) -> axum::Json<Value> {
    let (name, role) = (caller.name(), caller.role().to_string());
    json!({ "name": name, "role": role, "id": caller.user_id(), "email": caller.email() }).into()
}

async fn echo_until_revoked(caller: Principal, upgrade: WebSocketUpgrade) -> Response {
    upgrade.on_upgrade(async move |mut socket| {
        let echo = async {
            while let Some(Ok(message)) = socket.recv().await {
                let _ = socket.send(message).await;
            }
        };
        tokio::select! {
            () = echo => {}
            () = caller.revoked() => {}
        }
    })
}

async fn start() -> Embedded {
    let in_project = async |caller: Principal, Path(id): Path<String>| -> Result<(), Error> {
        caller.require_in(&id, Role::Operator)
    };
    let app = Router::new()
        .route("/me", get(describe))
        .route("/open/me", get(describe))
        .route("/open/maybe", get(async |caller: Option<Principal>| caller.is_some().to_string()))
        .route("/p/{project}/me", get(describe))
        .route("/admin", get(async |caller: Principal| caller.require(Role::Admin)))
        .route("/deploy/{project}", get(in_project))
        .route("/ws", get(echo_until_revoked))
        .merge(app::router());
    let builder = Doorlatch::builder().public("/open/**").rule(Rule::role("/p/{project}/**", Role::Viewer));
    Embedded::around(builder, app).await
}

#[tokio::test]
async fn the_extractor_describes_the_caller() {
    let embedded = start().await;
    let owner = embedded.owner().await;
    let user = json!({ "username": "vera", "role": "viewer", "password": PASSWORD, "email": "vera@example.com" });
    let id = owner.post("/_latch/api/users", user).await.is(201).field("id");
    assert_eq!(
        embedded.client().login("vera").await.get("/me").await.json(),
        json!({ "name": "vera", "role": "viewer", "id": id, "email": "vera@example.com" })
    );
}

#[tokio::test]
async fn without_a_verified_caller_the_extractor_answers_401_unless_it_is_optional() {
    let embedded = start().await;
    let (owner, forger) = (embedded.owner().await, embedded.client().header("remote-user", "owner"));
    forger.get("/open/me").await.refuses(401, "no_auth");
    assert_eq!(forger.get("/open/maybe").await.text(), "false");
    assert_eq!(owner.get("/open/maybe").await.text(), "true");
    let unguarded = app::serve(Router::new().route("/me", get(describe))).await;
    owner.at(unguarded).get("/me").await.refuses(401, "no_auth");
}

#[tokio::test]
async fn role_checks_count_a_grant_only_in_its_project() {
    let Embedded { address, storage, .. } = start().await;
    let launch = Launch::on(storage);
    launch.add_user("root", "owner").await;
    launch.add_user("vera", "viewer").await;
    launch.cli(&["project", "add", "red"]).await.ok();
    launch.cli(&["project", "grant", "red", "vera", "admin"]).await.ok();
    let vera = Client::new(address).login("vera").await;
    vera.get("/admin").await.refuses(403, "insufficient_role");
    vera.get("/deploy/red").await.is(200);
    vera.get("/deploy/blue").await.refuses(403, "insufficient_role");
    assert_eq!(vera.get("/p/red/me").await.field("role"), "admin");
    assert_eq!(vera.get("/p/blue/me").await.field("role"), "viewer");
    Client::new(address).login("root").await.get("/admin").await.is(200);
}

#[tokio::test]
async fn revoked_closes_the_apps_own_websocket_and_no_other() {
    let embedded = start().await;
    let owner = embedded.owner().await;
    let (id, key) = owner.add_key(json!({ "role": "operator" })).await;
    let mut by_key = embedded.client().bearer(&key).websocket("/ws").await.unwrap();
    let mut by_cookie = owner.websocket("/ws").await.unwrap();
    assert!(echoes(&mut by_key).await);
    owner.delete(&format!("/_latch/api/keys/{id}")).await.is(204);
    closed(&mut by_key).await;
    assert!(echoes(&mut by_cookie).await);
}

#[tokio::test]
async fn revoked_resolves_on_expiry() {
    let embedded = start().await;
    let (_, key) = embedded.owner().await.add_key(json!({ "role": "operator", "expires_in": 600 })).await;
    let mut socket = embedded.client().bearer(&key).websocket("/ws").await.unwrap();
    assert!(echoes(&mut socket).await);
    embedded.advance(601);
    closed(&mut socket).await;
}

#[tokio::test]
async fn an_event_stream_breaks_off_at_logout_with_no_help_from_the_app() {
    let embedded = start().await;
    let owner = embedded.owner().await;
    let mut events = owner.open("GET", "/events", Empty::new()).await.into_body();
    assert!(events.frame().await.unwrap().is_ok());
    owner.send("POST", "/_latch/api/logout", "").await.is(204);
    let rest = tokio::time::timeout(PATIENCE, events.collect()).await.expect("the stream went on");
    assert!(rest.is_err(), "a broken stream must not look complete");
}
