use sha2::{Digest, Sha256};

use super::{fixture, put_secret, read};
use crate::support::Launch;

/// The fixture with one replacement, and a checksum that fits again.
fn resealed(from: &str, to: &str) -> String {
    let text = String::from_utf8(fixture("backup")).unwrap();
    assert!(text.contains(from));
    let body = text[..text.rfind("{\"sha256\"").unwrap()].replacen(from, to, 1);
    format!("{body}{{\"sha256\":\"{}\"}}\n", data_encoding::HEXLOWER.encode(&Sha256::digest(&body)))
}

async fn refuses(launch: &Launch, backup: impl AsRef<[u8]>, cause: &str) {
    launch.write("backup", backup);
    launch.cli(&["restore", "backup"]).await.fails_with(cause);
}

/// Only a database that is still empty takes a backup.
async fn is_untouched(launch: &Launch) {
    launch.write("backup", fixture("backup"));
    launch.cli(&["restore", "backup"]).await.ok();
}

#[tokio::test]
async fn a_truncated_or_altered_backup_changes_nothing() {
    let (launch, whole) = (Launch::new().await, fixture("backup"));
    let last_line = whole[..whole.len() - 1].iter().rposition(|byte| *byte == b'\n').unwrap() + 1;
    for length in [0, 10, whole.len() / 2, last_line, whole.len() - 1] {
        refuses(&launch, &whole[..length], "cut short").await;
    }
    let text = String::from_utf8(whole).unwrap();
    refuses(&launch, text.replacen("\"viewer\"", "\"admin\"", 1), "checksum").await;
    refuses(&launch, text.repeat(2), "checksum").await;
    refuses(&launch, fixture("doorlatch.db"), "not written by `doorlatch backup`").await;
    assert!(!launch.storage.data_dir().exists());
    is_untouched(&launch).await;
}

#[tokio::test]
async fn a_backup_that_fails_halfway_in_changes_nothing() {
    let launch = Launch::new().await;
    refuses(&launch, resealed("\"table\":\"audit\"", "\"table\":\"other\""), "its tables are not those").await;
    refuses(&launch, resealed("[\"127.0.1.9\",", "[\"127.0.1.9\",1,"), "a row of lockouts does not fit").await;
    is_untouched(&launch).await;
}

#[tokio::test]
async fn a_backup_from_a_newer_version_is_refused() {
    let launch = Launch::new().await;
    for field in ["doorlatch_backup", "storage_format"] {
        refuses(&launch, resealed(&format!("{field}\":1"), &format!("{field}\":999")), "newer version").await;
    }
    is_untouched(&launch).await;
}

#[tokio::test]
async fn the_wrong_secret_is_refused() {
    let launch = Launch::new().await;
    put_secret(&launch, "ab".repeat(32).as_bytes());
    refuses(&launch, fixture("backup"), "is not the one that the backup was made with").await;
    put_secret(&launch, &fixture("secret"));
    is_untouched(&launch).await;
}

#[tokio::test]
async fn a_database_in_use_is_not_restored_over() {
    let launch = Launch::new().await;
    put_secret(&launch, &fixture("secret"));
    launch.add_key("viewer", &[]).await;
    refuses(&launch, fixture("backup"), "is not empty").await;
    assert_eq!((launch.storage.count("api_keys").await, launch.storage.count("users").await), (1, 0));
}

#[tokio::test]
async fn a_backup_replaces_only_a_backup_and_only_when_told() {
    let launch = Launch::new().await;
    launch.cli(&["backup", "backup"]).await.fails_with("nothing to back up");
    launch.add_key("viewer", &[]).await;
    launch.write("backup", fixture("backup"));
    launch.cli(&["backup", "backup"]).await.fails_with("--force");
    assert_eq!(read(&launch, "backup"), fixture("backup"));
    launch.cli(&["backup", "doorlatch-data/secret", "--force"]).await.fails_with("is not a backup");
    launch.cli(&["backup", "no/such/folder"]).await.fails_with("cannot write no/such/folder");
    launch.cli(&["backup", "-"]).await.fails_with("goes to a file");
    launch.cli(&["backup", "backup", "--force"]).await.ok();
    assert_ne!(read(&launch, "backup"), fixture("backup"));
    assert_eq!(launch.storage.folder().read_dir().unwrap().count(), 2, "a draft was left behind");
}
