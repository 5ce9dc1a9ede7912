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
//!     println!("Open http://127.0.0.1:3000{path}");
//! }
//! let listener = tokio::net::TcpListener::bind("127.0.0.1:3000").await?;
//! axum::serve(listener, app.into_make_service_with_connect_info::<std::net::SocketAddr>()).await?;
//! # Ok(())
//! # }
//! ```
//!
//! Depend on the crate with `default-features = false` to leave out the command line, the listener and the proxy.

// Parts of the lower layers serve only the binary.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

// Each layer uses only those listed below it.
#[cfg(feature = "cli")]
mod cli;

mod embed;
#[cfg(feature = "cli")]
mod server;

mod dispatch;

mod dialect;

mod api;
mod console;

mod gate;
#[cfg(feature = "cli")]
mod proxy;

mod engine;

mod store;

mod model;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as run_binary;
pub use embed::{Builder, Doorlatch, Guard, GuardLayer, Principal, Rule};
pub use model::error::Error;
pub use model::role::Role;
pub use model::time::Clock;
