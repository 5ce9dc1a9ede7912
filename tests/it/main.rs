//! Integration tests, built as one binary. They use real sockets and a real database: SQLite, or PostgreSQL
//! when `TEST_POSTGRES_URL` names a server on which they may create databases.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing)]

mod support;

mod api;
mod apps;
mod cli;
mod console;
mod dialects;
mod engine;
mod forward_auth;
mod gate;
mod gateway;
mod layout;
mod library;
mod manual;
mod mcp;
mod oauth;
mod passkeys;
mod providers;
mod reliability;
