//! The system's clock steps back under the real binary, by libfaketime.

use super::rig::cluster::launch_on;
use crate::support::database::Storage;
use crate::support::{PASSWORD, eventually};

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn a_rate_and_a_lockout_end_on_time_after_the_clock_is_set_back_an_hour() {
    let folders = std::fs::read_dir("/usr/lib").unwrap();
    let mut libraries = folders.map(|folder| folder.unwrap().path().join("faketime/libfaketimeMT.so.1"));
    let library = libraries.find(|library| library.exists()).expect("the libfaketime package is not installed");
    let launch = launch_on(Storage::sqlite()).await.env("DOORLATCH_LOGIN_LOCKOUT", "3s");
    launch.add_user("ada", "viewer").await;
    let (_, key) = launch.add_key("viewer", &["--rate-limit", "30"]).await;
    launch.write("offset", "+1h");
    let faked = launch.clone().env("LD_PRELOAD", library.to_str().unwrap()).env("FAKETIME_TIMESTAMP_FILE", "offset");
    let server = faked.env("FAKETIME_NO_CACHE", "1").env("FAKETIME_DONT_FAKE_MONOTONIC", "1").start().await;
    let (script, guesser) = (server.client().bearer(&key), server.client());
    while script.get("/").await.status != 429 {}
    while guesser.try_login("ada", "a wrong password").await.status != 429 {}

    launch.write("corrected", "+0");
    std::fs::rename(launch.storage.folder().join("corrected"), launch.storage.folder().join("offset")).unwrap();
    server.logged("lay in the future").await;
    eventually("the rate to recover", async || (script.get("/").await.status == 200).then_some(())).await;
    eventually("the lockout to end", async || (guesser.try_login("ada", PASSWORD).await.status == 200).then_some(()))
        .await;
}
