//! Backup, restore, and the promise that every released storage format stays readable.

mod format1;
mod format2;
mod format3;
mod format4;
mod refusals;
mod round_trip;

use crate::support::database::Storage;
use crate::support::{Launch, Value};

/// Every format's fixture is the one before it with more in it, so they share the older credentials.
fn fixture(name: &str) -> Vec<u8> {
    fixture_of(1, name)
}

fn fixture_of(format: u8, name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/fixtures/format{format}/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn held(format: u8, name: &str) -> String {
    serde_json::from_slice::<Value>(&fixture_of(format, "credentials.json")).unwrap()[name].as_str().unwrap().to_owned()
}

/// A rotation ends what is derived from the server secret and not stored: CSRF tokens and OAuth access tokens.
async fn is_rotated(launch: &Launch) -> bool {
    launch.storage.count("meta WHERE name = 'earlier_secrets'").await == 1
}

fn read(launch: &Launch, name: &str) -> Vec<u8> {
    std::fs::read(launch.storage.folder().join(name)).unwrap()
}

fn put_secret(launch: &Launch, secret: &[u8]) {
    std::fs::create_dir_all(launch.storage.data_dir()).unwrap();
    launch.write("doorlatch-data/secret", secret);
}

/// The fixture's database file, with its secret.
fn copied(format: u8) -> Launch {
    let launch = Launch::on(Storage::sqlite());
    put_secret(&launch, &fixture_of(format, "secret"));
    launch.write("doorlatch-data/doorlatch.db", fixture_of(format, "doorlatch.db"));
    launch
}

/// The fixture's backup in a fresh database, with no secret yet.
async fn restored(format: u8) -> Launch {
    let launch = Launch::new().await;
    launch.write("fixture.backup", fixture_of(format, "backup"));
    launch.cli(&["restore", "fixture.backup"]).await.ok();
    launch
}

/// Takes a backup, and returns its lines.
async fn back_up(launch: &Launch) -> Vec<Value> {
    launch.cli(&["backup", "backup", "--force"]).await.ok();
    String::from_utf8(read(launch, "backup")).unwrap().lines().map(|line| line.parse().unwrap()).collect()
}
