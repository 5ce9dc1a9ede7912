//! Signing in.

pub mod attempt;
pub mod links;
pub mod setup;
pub mod totp;
