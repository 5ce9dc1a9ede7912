use sqlx::{AnyConnection, AssertSqlSafe, Connection, Executor};

use super::{import, role_of, sample};
use crate::support::{App, Launch, json};

pub const OLD_ADMIN_KEY: &str = "the-old-admin-key-of-docsfy";

/// Makes `old.db` in WAL mode. While the connection is open, the rows are in the log alone.
pub async fn product_database(launch: &Launch, script: &str) -> AnyConnection {
    sqlx::any::install_default_drivers();
    let url = format!("sqlite://{}?mode=rwc", launch.storage.folder().join("old.db").display());
    let mut product = AnyConnection::connect(&url).await.unwrap();
    product.execute(AssertSqlSafe(format!("PRAGMA journal_mode = WAL; {script}"))).await.unwrap();
    product
}

#[tokio::test]
async fn snippbot_moves_in_while_it_is_running() {
    let app = App::start().await;
    let launch = Launch::guarding(&app).await.flags(&["--dialect", "snippbot"]);
    let mut product = product_database(&launch, &sample("snippbot.sql")).await;
    let server = launch.start().await;
    assert_eq!(launch.cli(&["import", "snippbot", "old.db", "--json"]).await.json()["owner"], "Sam");

    let client = server.client();
    assert_eq!(client.get("/api/auth/bootstrap").await.json()["needs_setup"], false);
    for (name, id) in [("sam", "usr_z1"), ("kim", "usr_a2")] {
        let login = json!({ "username": name, "password": format!("{name} password") });
        assert_eq!(client.post("/api/auth/login", login).await.is(200).field("user_id"), id);
    }
    assert_eq!(launch.storage.count("users WHERE role = 'owner'").await, 1);
    let with = |letter: &str| client.bearer(&format!("snip_{}", letter.repeat(43)));
    assert_eq!(with("a").get("/api/agents").await.app_saw("remote-role").unwrap(), "admin");
    assert!(with("a").get("/api/auth/keys/key_live").await.is(200).text().contains("snip_aaaa"));
    with("b").get("/api/agents").await.is(401);
    with("c").get("/api/agents").await.is(401);

    product.execute("UPDATE api_keys SET is_active = 1 - is_active").await.unwrap();
    assert_eq!(launch.cli(&["import", "snippbot", "old.db", "--json"]).await.json()["keys_revoked"], 1);
    with("a").get("/api/agents").await.is(401);
    with("c").get("/api/agents").await.is(401);
}

#[tokio::test]
async fn a_key_keeps_its_role_whatever_its_old_id_looks_like() {
    let app = App::start().await;
    let launch = Launch::guarding(&app).await.flags(&["--dialect", "snippbot"]);
    let _product = product_database(&launch, &sample("snippbot.sql").replace("key_live", "key_sX9")).await;
    launch.cli(&["import", "snippbot", "old.db"]).await.ok();
    let server = launch.start().await;
    let script = server.client().bearer(&format!("snip_{}", "a".repeat(43)));
    script.get("/api/auth/keys/key_sX9").await.is(200);
    assert_eq!(script.get("/api/agents").await.app_saw("remote-role").unwrap(), "admin");
}

#[tokio::test]
async fn a_source_is_left_as_it_was_with_or_without_its_log() {
    let launch = Launch::new().await;
    let read = |name: &str| std::fs::read(launch.storage.folder().join(name)).ok();
    let product = product_database(&launch, &sample("snippbot.sql")).await;
    for suffix in ["", "-wal"] {
        launch.write(&format!("a copy?.db{suffix}"), read(&format!("old.db{suffix}")).unwrap());
    }
    product.close().await.unwrap();
    for name in ["a copy?.db", "old.db"] {
        let files = || [read(name), read(&format!("{name}-wal"))];
        let before = files();
        assert_eq!(launch.cli(&["import", "snippbot", name, "--dry-run", "--json"]).await.json()["keys_added"], 3);
        assert!(files() == before, "{name} changed");
    }
}

#[tokio::test]
async fn the_wrong_file_or_a_bad_row_is_named() {
    let launch = Launch::new().await;
    launch.cli(&["import", "snippbot", "missing.db"]).await.fails_with("No such file");
    import(&launch, "snippbot", sample("keys.csv"), &[]).await.fails_with("not a SQLite database");
    import(&launch, "keys", b"PK\x03\x04\0\0", &[]).await.fails_with("Save it as CSV");
    let script = sample("snippbot.sql") + "UPDATE api_keys SET key_hash = 'abc' WHERE id = 'key_dated'";
    let _product = product_database(&launch, &script).await;
    launch.cli(&["import", "snippbot", "old.db"]).await.fails_with("row 2 of api_keys: The key_hash is not 64 hex");
    launch.cli(&["import", "docsfy", "old.db"]).await.fails_with("no such column: api_key_hash");
    assert!(!launch.storage.data_dir().exists());
}

#[tokio::test]
async fn mallard_keys_keep_their_scopes_and_hashes() {
    let app = App::start().await;
    let launch = Launch::guarding(&app).await.flags(&["--dialect", "mallard"]);
    let launch = launch.env("MALLARD_ADMIN_PASSWORD", crate::support::PASSWORD);
    import(&launch, "mallard", sample("api_keys.json"), &[]).await.ok();
    let server = launch.start().await;
    let with = |letter: &str| server.client().header("x-api-key", &format!("mm_{}", letter.repeat(64)));
    with("a").get("/api/stats/main").await.is(200);
    with("a").get("/api/keys").await.is(403);
    with("c").get("/api/stats/main").await.is(401);
    assert!(with("b").get("/api/keys").await.is(200).text().contains("2025-01-15T10:00:00"));

    let entries: crate::support::Value = serde_json::from_str(&sample("api_keys.json")).unwrap();
    with("b").delete(&format!("/api/keys/{}", entries[0]["key_hash"].as_str().unwrap())).await.is(200);
    import(&launch, "mallard", sample("api_keys.json"), &[]).await.ok();
    with("a").get("/api/stats/main").await.is(401);
}

#[tokio::test]
async fn docsfy_keys_outlive_the_old_admin_key_and_stay_ended_once_ended() {
    let launch = Launch::new().await;
    product_database(&launch, &sample("docsfy.sql")).await.close().await.unwrap();
    let import = async |launch: &Launch| launch.cli(&["import", "docsfy", "old.db", "--json"]).await;
    import(&launch).await.fails_with("ADMIN_KEY");
    assert_eq!(import(&launch.clone().env("ADMIN_KEY", "a mistyped admin key")).await.json()["users_added"], 3);
    launch.write(".env", format!("ADMIN_KEY={OLD_ADMIN_KEY}\n"));
    import(&launch).await.ok();
    assert_eq!(launch.storage.count(&format!("meta WHERE value LIKE '%{OLD_ADMIN_KEY}%'")).await, 0);

    let serving = launch.clone().flags(&["--dialect", "docsfy"]).env("ADMIN_KEY", "a brand new admin key");
    let server = serving.start().await;
    let [vera, ada] = ["v", "a"].map(|letter| format!("docsfy_{}", letter.repeat(43)));
    let uma = "a key that uma chose";
    for (name, key, role) in [("vera", vera.as_str(), "viewer"), ("uma", uma, "user"), ("ada", &ada, "admin")] {
        let login = server.client().post("/api/auth/login", json!({ "username": name, "api_key": key })).await;
        assert_eq!(login.is(200).field("role"), role);
        assert_eq!(server.client().bearer(key).get("/api/auth/me").await.is(200).field("username"), name);
    }

    let admin = server.client().bearer(&ada);
    admin.delete("/api/admin/users/vera").await.is(200);
    admin.post("/api/admin/users/uma/rotate-key", json!({})).await.is(200);
    assert_eq!(import(&launch).await.json()["users_added"], 0);
    assert_eq!((role_of(&server, &vera).await, role_of(&server, uma).await), (None, None));
}

#[tokio::test]
async fn columns_and_tables_that_are_not_imported_are_named() {
    for format in ["snippbot", "docsfy"] {
        let launch = Launch::new().await.env("ADMIN_KEY", OLD_ADMIN_KEY);
        let mut product = product_database(&launch, &sample(&format!("{format}.sql"))).await;
        let notes = async || launch.cli(&["import", format, "old.db"]).await.ok().stderr;
        assert!(!notes().await.contains("not imported"));
        let more = "ALTER TABLE users ADD otp DEFAULT 'hunter2'; CREATE TABLE access (username, project)";
        product.execute(more).await.unwrap();
        let expected =
            "note: These columns are not imported: users.otp.\nnote: These tables are not imported: access.\n";
        assert_eq!(notes().await, expected);
    }
}

#[tokio::test]
async fn docsfy_keys_work_whether_they_are_imported_before_or_after_a_rotation_of_the_secret() {
    let launch = Launch::new().await.env("ADMIN_KEY", OLD_ADMIN_KEY);
    product_database(&launch, &sample("docsfy.sql")).await.close().await.unwrap();
    launch.add_key("viewer", &[]).await;
    for added in [3, 0] {
        launch.cli(&["secret", "rotate"]).await.ok();
        assert_eq!(launch.cli(&["import", "docsfy", "old.db", "--json"]).await.json()["keys_added"], added);
        assert_eq!(role_of(&launch.start().await, "a key that uma chose").await.unwrap(), "operator");
    }
}
