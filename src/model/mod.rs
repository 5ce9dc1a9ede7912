//! Plain types and pure rules. Nothing here touches a socket, a file or a database.

pub mod app;
pub mod audience;
pub mod bars;
pub mod certificate;
pub mod cookies;
pub mod error;
pub mod forwarding;
pub mod host;
#[cfg(feature = "cli")]
pub mod import;
pub mod mcp;
pub mod method_override;
pub mod name;
pub mod oauth;
pub mod passkey;
pub mod path;
pub mod pattern;
#[cfg(feature = "cli")]
pub mod product_account;
pub mod provider;
mod readings;
pub mod record;
pub mod role;
pub mod rule;
pub mod secret;
pub mod settings;
pub mod text;
pub mod time;

/// Property tests use one fixed seed, so a failure repeats on every machine.
#[cfg(test)]
pub fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases: 512,
        rng_seed: proptest::test_runner::RngSeed::Fixed(0x1a7c),
        failure_persistence: None,
        ..Default::default()
    }
}
