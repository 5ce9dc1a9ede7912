//! Doorlatch inside an axum app, through the public API alone.

mod building;
mod mounting;
mod principal;
