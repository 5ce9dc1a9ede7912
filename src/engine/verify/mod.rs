//! Verifying credentials.

pub mod cache;
pub mod identity;
pub mod instance;
pub mod key_reads;
pub mod lease;
pub mod streams;
pub mod usage;
pub mod verifier;
