//! Logins, API keys and device pairing in front of an [axum] app.
//!
//! ```no_run
//! use axum::{Router, routing::get};
//! use doorlatch::{Doorlatch, Principal};
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let latch = Doorlatch::builder().data_dir("data").public("/health").build().await?;
//! let app = Router::new()
//!     .route("/", get(async |user: Principal| format!("Hello, {}", user.name())))
//!     .layer(latch.layer())
//!     .merge(latch.router());
//! if let Some(path) = latch.setup_path().await? {
//!     println!("Open http://localhost:3000{path}");
//! }
//! let listener = tokio::net::TcpListener::bind("127.0.0.1:3000").await?;
//! axum::serve(listener, app.into_make_service_with_connect_info::<std::net::SocketAddr>()).await?;
//! # Ok(())
//! # }
//! ```
//!
//! Depend on the crate with `default-features = false` to leave out the command line, the listener and the proxy.

// A unit test build also sees the dependencies of the integration tests.
#![cfg_attr(not(test), warn(unused_crate_dependencies))]

// Each layer uses only those below it, as in the table in docs/architecture.md.
#[cfg(feature = "cli")]
mod cli;

#[cfg(feature = "cli")]
mod server;

#[cfg(feature = "cli")]
mod acme;

mod embed;

mod dispatch;

mod dialect;

#[cfg(feature = "cli")]
mod mirror;

mod console;

mod oauth;

mod mcp;

mod api;

mod federation;

#[cfg(feature = "cli")]
mod proxy;

mod gate;

mod engine;

mod store;

mod outbound;

mod model;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as run_binary;
pub use embed::{Builder, Doorlatch, Guard, GuardLayer, Principal, Provider, Rule};
pub use model::error::Error;
pub use model::role::Role;
pub use model::time::Clock;
