//! An app that is not docsfy is told no secret. `e2e/products/` has the real one.

use axum::Router;
use axum::routing::get;
use http::{HeaderMap, StatusCode};

use super::*;

const PROBE: &str = "/api/doorlatch-probe";

async fn assert_works_as_a_stand_in(app: App) {
    let server =
        Launch::guarding(&app).await.env("DOORLATCH_DIALECT", "docsfy").env("ADMIN_KEY", ADMIN_KEY).start().await;
    let bob = server.client().bearer(&add_user(&server.client(), "bob", "user").await);
    assert_eq!(bob.get("/api/projects").await.reached_app_as().unwrap(), "bob");
    server.client().bearer(ADMIN_KEY).get("/api/admin/settings").await.is(200);
    server.client().bearer(ADMIN_KEY).delete(&format!("{USERS}/bob")).await.is(200);
    assert_eq!(app.seen().len(), 2);
    assert!(app.seen().iter().all(|seen| seen["headers"]["authorization"].is_null()));
}

#[tokio::test]
async fn an_app_that_refuses_only_unnamed_callers_is_not_taken_for_docsfy() {
    let answer = async |headers: HeaderMap| match headers.contains_key("remote-user") {
        true => (StatusCode::NOT_FOUND, ""),
        false => (StatusCode::UNAUTHORIZED, r#"{"detail":"Unauthorized"}"#),
    };
    assert_works_as_a_stand_in(App::with(Router::new().route(PROBE, get(answer))).await).await;
}

#[tokio::test]
async fn an_app_that_fails_on_the_probe_still_gets_its_requests() {
    let answer = async || StatusCode::INTERNAL_SERVER_ERROR;
    assert_works_as_a_stand_in(App::with(Router::new().route(PROBE, get(answer))).await).await;
}

#[tokio::test]
async fn an_app_with_an_authorization_header_of_its_own_is_not_even_asked() {
    let app = App::start().await;
    let launch = Launch::guarding(&app).await.flags(&["--upstream-header", "Authorization: Basic b3du"]);
    let server = launch.env("DOORLATCH_DIALECT", "docsfy").env("ADMIN_KEY", ADMIN_KEY).start().await;
    let bob = server.client().bearer(&add_user(&server.client(), "bob", "user").await);
    assert_eq!(bob.get("/api/projects").await.app_saw("authorization").unwrap(), "Basic b3du");
    assert_eq!(app.seen().len(), 1);
}

#[tokio::test]
async fn an_account_is_given_to_one_user_and_only_under_a_name_that_docsfy_allows() {
    let launch = Launch::new().await;
    for name in ["ann", "ben"] {
        launch.add_user(name, "viewer").await;
    }
    launch.cli(&["user", "account", "ann", "writer"]).await.ok();
    for (user, account, cause) in [
        ("ben", "writer", "The account writer is that of ann"),
        ("ben", "Admin", "reserved"),
        ("ben", "b n", "Use 2 to 50 letters"),
        ("nobody", "free", "There is no user"),
    ] {
        launch.cli(&["user", "account", user, account]).await.fails_with(cause);
    }
    assert!(launch.cli(&["user", "remove", "ann"]).await.ok().stderr.contains("the account writer stays"));
    launch.cli(&["user", "account", "ben", "writer"]).await.ok();
}
