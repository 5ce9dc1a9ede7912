//! What the tests are written with: the binary, an app to guard, an embedded instance, and a client.

pub mod app;
pub mod client;
pub mod database;
pub mod embedded;
pub mod oauth;
pub mod passkey;
pub mod provider;
pub mod repository;
pub mod server;
pub mod site;
pub mod steps;

use std::time::{Duration, Instant};

pub use app::App;
pub use client::{Client, Reply, Socket};
pub use embedded::Embedded;
pub use serde_json::{Value, json};
pub use server::{Launch, Server};

pub const PASSWORD: &str = "correct horse battery";

/// Long enough that only a hang fails, however busy the machine is.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// Polls until `probe` gives a value.
pub async fn eventually<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = probe().await {
            return value;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// The TOTP code for a base32 secret at a Unix time.
pub fn totp(secret: &str, unix_seconds: u64) -> String {
    let seed = data_encoding::BASE32_NOPAD.decode(secret.as_bytes()).unwrap();
    totp_rs::Builder::new().with_secret(seed).build_noncompliant().generate(unix_seconds).to_string()
}

pub fn unix_seconds(clock: &doorlatch::Clock) -> u64 {
    clock.now().duration_since(std::time::UNIX_EPOCH).unwrap().as_secs()
}
