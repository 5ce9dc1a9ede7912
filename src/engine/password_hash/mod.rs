//! Password hashes.

pub mod hasher;
pub mod legacy;
