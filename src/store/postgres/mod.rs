//! The way to a PostgreSQL server.
//!
//! The driver cannot be given a way to check certificates, and always sends a parameter that PgBouncer refuses. So it
//! speaks to a [`Relay`] in this process, which opens each connection as `psql` would and then only passes bytes on.

mod greeting;
mod relay;
mod server;
mod url;

pub use relay::Relay;
pub use server::Server;
