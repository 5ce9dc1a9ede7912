//! `secret rotate`. `transfer/backup/format4.rs` tries every kind of credential after one, and
//! `reliability/crashes.rs` kills it.

use doorlatch::Clock;

use crate::support::database::Storage;
use crate::support::steps::*;
use crate::support::*;

const ROTATE: [&str; 2] = ["secret", "rotate"];

fn secret_of(launch: &Launch) -> String {
    std::fs::read_to_string(launch.storage.data_dir().join("secret")).unwrap()
}

#[tokio::test]
async fn a_running_server_stops_serving_and_after_a_restart_nobody_has_lost_anything() {
    let server = Launch::guarding(&App::start().await).await.start().await;
    let (launch, owner) = (server.launch.clone(), server.owner().await);
    let (_, key) = launch.add_key("operator", &[]).await;
    let (tokens, code) = (Tokens::of(&owner, "owner").await, pairing_code(&owner, json!({})).await);
    let authenticator = Authenticator::enrol(&owner, &Clock::default()).await;
    let (socket, old) = (client::open_streams(&server.client().bearer(&key)).await, secret_of(&launch));

    let rotated = launch.cli(&["secret", "rotate", "--json"]).await.json();
    assert_ne!(secret_of(&launch), old);
    let kept = launch.storage.folder().join(rotated["old_secret_file"].as_str().unwrap());
    assert_eq!(std::fs::read_to_string(kept).unwrap(), old);
    server.client().bearer(&key).get("/").await.is(503);
    owner.post("/_latch/api/pairings", json!({})).await.is(503);
    client::all_close(socket).await;
    server.logged("the server secret has been replaced; restart Doorlatch").await;

    let server = server.restart().await;
    let client = server.client();
    for holder in [client.bearer(&key), client.bearer(&tokens.access), owner.at(server.address)] {
        holder.get("/").await.is(200);
    }
    pair(&client, &code).await.is(201);
    let next_code = totp(&authenticator.secret, unix_seconds(&Clock::default()) + 30);
    for (otp, status) in
        [(&next_code, 200), (&authenticator.recovery_codes[0], 200), (&authenticator.recovery_codes[0], 401)]
    {
        login_with_code(&client, "owner", otp).await.is(status);
    }
    assert_eq!(launch.storage.count("audit WHERE action = 'secret.rotate'").await, 1);
    launch.env("DOORLATCH_SECRET", old.trim()).refuses_to_start("not the one this database was last rotated to").await;
}

#[tokio::test]
async fn a_write_that_waited_behind_a_rotation_stores_nothing() {
    let server = Launch::new().await.start().await;
    let (owner, storage) = (server.owner().await, &server.launch.storage);
    let mut rotation = storage.hold_write_lock().await;
    let (refused, _) = tokio::join!(owner.post("/_latch/api/pairings", json!({})), async {
        tokio::time::sleep(std::time::Duration::from_millis(300)).await;
        // With no row in the change feed, so that only the write's own check can notice.
        let replace = "UPDATE meta SET value = 'another' WHERE name = 'secret_check'; COMMIT";
        sqlx::Executor::execute(&mut rotation, replace).await.unwrap()
    });
    refused.is(503);
    assert_eq!(storage.count("pairings").await, 0);
}

#[tokio::test]
async fn a_refresh_that_is_repeated_across_a_rotation_gets_the_same_successor() {
    let launch = Launch::new().await;
    let server = launch.start().await;
    let browser = server.owner().await;
    let grant = oauth::OauthApp::terminal(&server.client()).connect_device(&browser, None).await;
    let next = grant.refreshed().await;
    launch.cli(&ROTATE).await.ok();
    let server = server.restart().await;
    server.client().bearer(&next.access).get("/").await.is(401);
    let again = oauth::Grant { app: grant.app.through(server.client()), ..grant }.refreshed().await;
    assert_eq!(again.refresh, next.refresh);
    again.refreshed().await;
}

#[tokio::test]
async fn a_secret_that_is_not_in_the_data_folder_is_replaced_by_one_that_is_given() {
    let (old, new) = ("5e".repeat(32), "7f".repeat(32));
    let launch = Launch::new().await.env("DOORLATCH_SECRET", &old);
    launch.add_user("ann", "owner").await;
    let rotate_to = async |launch: &Launch, text: &str| {
        launch.write("new", text);
        launch.cli(&["secret", "rotate", "--new-secret-file", "new"]).await
    };
    launch.cli(&["secret", "rotate"]).await.fails_with("pass --new-secret-file");
    launch.cli(&["secret", "rotate", "--new-secret-file", "lost"]).await.fails_with("there is no file lost");
    rotate_to(&launch, "hunter2").await.fails_with("it is not 64 hex characters");
    rotate_to(&launch, &old).await.fails_with("that secret is in use, or has been before");
    assert!(rotate_to(&launch, &format!("\u{feff}{new}\r\n")).await.ok().stderr.contains("Give it to every server"));
    assert!(!launch.storage.data_dir().join("secret").exists());

    launch.refuses_to_start("DOORLATCH_SECRET is not the one").await;
    let launch = launch.env("DOORLATCH_SECRET", &new);
    launch.start().await.client().login("ann").await;
    rotate_to(&launch, &old).await.fails_with("or has been before");
}

#[tokio::test]
async fn a_link_in_place_of_the_secret_file_is_left_alone() {
    let launch = Launch::on(Storage::sqlite());
    launch.add_key("viewer", &[]).await;
    let (file, elsewhere) = (launch.storage.data_dir().join("secret"), launch.storage.folder().join("mounted"));
    std::fs::rename(&file, &elsewhere).unwrap();
    std::os::unix::fs::symlink(&elsewhere, &file).unwrap();
    launch.cli(&ROTATE).await.fails_with("comes from a setting or a link");
    assert!(file.is_symlink());
}

#[tokio::test]
async fn an_older_backup_needs_the_secret_of_its_time() {
    let launch = Launch::new().await;
    launch.add_user("ann", "owner").await;
    launch.cli(&["backup", "before"]).await.ok();
    let old = secret_of(&launch);
    launch.cli(&ROTATE).await.ok();
    let backup = launch.storage.folder().join("before");
    let restore = ["restore", backup.to_str().unwrap()];
    let with = async |secret: &str| Launch::new().await.env("DOORLATCH_SECRET", secret);
    with(&secret_of(&launch)).await.cli(&restore).await.fails_with("secret.until-");
    let restored = with(&old).await;
    restored.cli(&restore).await.ok();
    restored.start().await.client().login("ann").await;
}

#[tokio::test]
async fn a_rotation_that_died_after_its_commit_is_finished_by_the_next_start() {
    let launch = Launch::new().await;
    launch.add_user("ann", "owner").await;
    let old = secret_of(&launch);
    launch.cli(&ROTATE).await.ok();
    let new = secret_of(&launch);
    let check = sqlx::query_scalar::<_, String>("SELECT value FROM meta WHERE name = 'secret_check'");
    let check = check.fetch_one(&mut launch.storage.connect().await).await.unwrap();
    let mark = data_encoding::HEXLOWER.encode(&<sha2::Sha256 as sha2::Digest>::digest(check)[..6]);
    launch.write(&format!("doorlatch-data/secret.new-{mark}"), &new);
    launch.write("doorlatch-data/secret", old);
    launch.start().await.client().login("ann").await;
    assert_eq!(secret_of(&launch), new);
}

#[tokio::test]
async fn rotating_a_database_that_was_left_behind_is_noticed_and_can_be_undone() {
    let launch = Launch::on(Storage::sqlite());
    launch.add_key("viewer", &[]).await;
    let moved = launch.clone().env("DOORLATCH_DATABASE_URL", "sqlite://moved.db");
    launch.cli(&["backup", "backup"]).await.ok();
    moved.cli(&["restore", "backup"]).await.ok();
    assert!(launch.cli(&ROTATE).await.ok().stdout.contains("doorlatch-data/doorlatch.db is now the one in"));
    moved.refuses_to_start("The right one is in doorlatch-data/secret.until-").await;
}
