use crate::support::*;

#[tokio::test]
async fn the_first_run_is_closed_until_the_printed_link_makes_an_owner() {
    let app = App::start().await;
    let server = Launch::guarding(&app).await.start().await;
    let stranger = server.client();
    assert_eq!(
        stranger.get("/_latch/api/status").await.json(),
        json!({ "setup_required": true, "authenticated": false })
    );
    stranger.get("/").await.refuses(401, "no_auth");
    for code in ["", "AAAAAAAAAAAAAAAAAAAAAAAA"] {
        let body = json!({ "code": code, "username": "eve", "password": PASSWORD });
        stranger.post("/_latch/api/setup", body).await.refuses(403, "invalid_setup_code");
    }
    assert!(app.seen().is_empty());

    let owner = server.owner().await;
    assert_eq!(owner.get("/").await.app_saw("remote-user").unwrap(), "owner");
    assert_eq!(owner.get("/_latch/api/status").await.json(), json!({ "setup_required": false, "authenticated": true }));
    let again = json!({ "code": server.setup_code().await, "username": "eve", "password": PASSWORD });
    stranger.post("/_latch/api/setup", again).await.refuses(409, "setup_complete");
}

#[tokio::test]
async fn a_refused_password_does_not_use_up_the_setup_code() {
    let server = Launch::new().await.start().await;
    let body = json!({ "code": server.setup_code().await, "username": "owner", "password": "short" });
    assert_eq!(
        server.client().post("/_latch/api/setup", body).await.refuses(400, "invalid_request").field("field"),
        "password"
    );
    server.owner().await;
}

#[tokio::test]
async fn an_owner_from_the_command_line_completes_setup() {
    let server = Launch::new().await.start().await;
    server.launch.add_user("root", "owner").await;
    assert_eq!(server.client().get("/_latch/api/status").await.json()["setup_required"], false);
    assert!(!server.restart().await.log().contains("code="));
}

#[tokio::test]
async fn a_key_from_the_command_line_works_with_no_user() {
    let server = Launch::guarding(&App::start().await).await.start().await;
    let (_, key) = server.launch.add_key("viewer", &[]).await;
    assert_eq!(server.client().bearer(&key).get("/").await.app_saw("remote-user").unwrap(), "key:test");
}

#[tokio::test]
async fn the_demo_shows_the_identity_and_a_live_clock() {
    let server = Launch::new().await.flags(&["--demo"]).start().await;
    let owner = server.owner().await;
    let page = owner.browsing().get("/").await.is(200).text();
    assert!(page.contains("Remote-User</th><td>owner</td>"), "{page}");
    let tick = futures_util::StreamExt::next(&mut owner.websocket("/ws").await.unwrap()).await.unwrap().unwrap();
    assert!(tick.to_text().unwrap().parse::<jiff::Timestamp>().is_ok());
}

#[tokio::test]
async fn the_data_is_private_to_its_owner() {
    use std::os::unix::fs::PermissionsExt;
    let server = Launch::on(database::Storage::sqlite()).start().await;
    for (name, mode) in [("", 0o700), ("secret", 0o600), ("doorlatch.db", 0o600)] {
        assert_eq!(
            server.launch.storage.data_dir().join(name).metadata().unwrap().permissions().mode() & 0o777,
            mode,
            "{name}"
        );
    }
}
