//! Backup, restore, and the promise that storage format 1 stays readable.

mod format1;
mod refusals;
mod round_trip;

use crate::support::database::Storage;
use crate::support::{Launch, Value};

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/fixtures/format1/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn read(launch: &Launch, name: &str) -> Vec<u8> {
    std::fs::read(launch.storage.folder().join(name)).unwrap()
}

fn put_secret(launch: &Launch, secret: &[u8]) {
    std::fs::create_dir_all(launch.storage.data_dir()).unwrap();
    launch.write("doorlatch-data/secret", secret);
}

/// The fixture's backup in a fresh database, with no secret yet.
async fn restored_on(storage: Storage) -> Launch {
    let launch = Launch::on(storage);
    launch.write("format1.backup", fixture("backup"));
    launch.cli(&["restore", "format1.backup"]).await.ok();
    launch
}

/// Takes a backup, and returns its lines.
async fn back_up(launch: &Launch) -> Vec<Value> {
    launch.cli(&["backup", "backup", "--force"]).await.ok();
    String::from_utf8(read(launch, "backup")).unwrap().lines().map(|line| line.parse().unwrap()).collect()
}
