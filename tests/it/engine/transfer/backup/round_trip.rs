use std::collections::BTreeSet;
use std::os::unix::fs::PermissionsExt;

use super::{back_up, fixture_of, put_secret, read, restored};
use crate::support::database::Storage;
use crate::support::{Launch, Value, json};

/// Without the header, which has the time, and the checksum over it.
fn data(lines: &[Value]) -> BTreeSet<String> {
    lines[1..lines.len() - 1].iter().map(Value::to_string).collect()
}

async fn move_to(storage: Storage, from: &Launch) -> Launch {
    let target = Launch::on(storage);
    put_secret(&target, &read(from, "doorlatch-data/secret"));
    target.write("moved", read(from, "backup"));
    assert!(target.cli(&["restore", "moved"]).await.ok().stdout.contains("is the right one"));
    target
}

#[tokio::test]
async fn every_row_survives_a_move_to_sqlite_and_back() {
    let first = restored(4).await;
    put_secret(&first, &fixture_of(4, "secret"));
    let keys: String = (0..2500).map(|number| format!("\"k \"\"{number}\"\" é\",viewer,the-key-{number}\n")).collect();
    first.write("keys.csv", format!("name,role,key\n{keys}"));
    first.cli(&["import", "keys", "keys.csv"]).await.ok();
    let original = back_up(&first).await;
    let second = move_to(Storage::sqlite(), &first).await;
    assert!(data(&back_up(&second).await) == data(&original));
    let third = move_to(Storage::new().await, &second).await;
    for table in original.iter().filter_map(|line| line["table"].as_str()) {
        let rows = first.storage.count(table).await;
        assert!(rows > 0, "the fixture has no row in {table}");
        assert_eq!(third.storage.count(table).await, rows, "{table}");
    }
}

#[tokio::test]
async fn a_list_keeps_its_order_and_its_cursors_through_a_move_to_sqlite() {
    let first = Launch::new().await;
    let keys: String = (0..2500).map(|number| format!("k{number},viewer,the-key-{number}\n")).collect();
    first.write("keys.csv", format!("name,role,key\n{keys}"));
    first.cli(&["import", "keys", "keys.csv"]).await.ok();
    back_up(&first).await;
    let second = move_to(Storage::sqlite(), &first).await;
    let newest = first.cli(&["key", "list", "--limit", "100", "--json"]).await.json();
    let cursor = newest["next_cursor"].as_str().unwrap();
    let rest = second.cli(&["key", "list", "--limit", "3000", "--cursor", cursor, "--json"]).await.json();
    let names: Vec<&str> = rest["items"].as_array().unwrap().iter().map(|key| key["name"].as_str().unwrap()).collect();
    assert_eq!(names, (0..2400).rev().map(|number| format!("k{number}")).collect::<Vec<_>>());
}

#[tokio::test]
async fn no_table_or_column_is_missing_from_a_backup() {
    let launch = Launch::on(Storage::sqlite());
    launch.add_key("viewer", &[]).await;
    let mut saved = BTreeSet::new();
    for heading in back_up(&launch).await.iter().filter(|line| line["table"].is_string()) {
        let (table, columns) = (heading["table"].as_str().unwrap(), heading["columns"].as_str().unwrap());
        saved.extend(columns.split(", ").map(|column| format!("{table}.{column}")));
    }
    // Restoring writes these two afresh.
    let query = "SELECT t.name || '.' || c.name FROM sqlite_master t, pragma_table_info(t.name) c \
                 WHERE t.type = 'table' AND t.name NOT IN ('changes', 'doorlatch_migrations')";
    let stored: Vec<String> = sqlx::query_scalar(query).fetch_all(&mut launch.storage.connect().await).await.unwrap();
    assert_eq!(saved, stored.into_iter().collect());
}

#[tokio::test]
async fn a_backup_taken_during_writes_is_of_one_moment() {
    let launch = Launch::new().await;
    let server = launch.start().await;
    let owner = server.owner().await;
    let (_, early_key) = owner.add_key(json!({ "role": "viewer" })).await;
    let writing = async {
        loop {
            owner.add_key(json!({ "role": "viewer" })).await;
        }
    };
    let backing_up = async {
        for _ in 0..5 {
            // A key and its audit entry are written together, and their tables are read far apart.
            let lines = back_up(&launch).await;
            let rows_with =
                |cell: &str| lines.iter().filter_map(Value::as_array).filter(|row| row.contains(&json!(cell))).count();
            assert_eq!(rows_with("sha256"), rows_with("key.create"));
        }
    };
    tokio::select! { _ = writing => {}, () = backing_up => {} }
    let moved = move_to(Storage::new().await, &launch).await.start().await;
    moved.client().bearer(&early_key).get("/_latch/api/me").await.is(200);
    owner.at(moved.address).get("/_latch/api/me").await.is(200);
}

#[tokio::test]
async fn a_backup_is_private_and_both_commands_speak_of_the_secret() {
    let launch = Launch::new().await;
    launch.add_key("viewer", &[]).await;
    assert!(launch.cli(&["backup", "backup"]).await.ok().stdout.contains("Keep the server secret beside the backup"));
    assert_eq!(launch.storage.folder().join("backup").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let text = |name| String::from_utf8(read(&launch, name)).unwrap();
    assert!(!text("backup").contains(text("doorlatch-data/secret").trim()));

    let target = Launch::new().await;
    target.write("backup", text("backup"));
    let restored = target.cli(&["restore", "backup", "--json"]).await;
    assert!(restored.stderr.contains("copy the server secret"), "{}", restored.stderr);
    assert_eq!(restored.json()["rows"]["api_keys"], 1);
}
