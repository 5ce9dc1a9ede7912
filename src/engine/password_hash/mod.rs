//! Password hashes: Argon2id for every new one, and other schemes only to check what was imported.

mod argon2id;
mod hasher;
mod legacy;

pub use argon2id::Check;
pub use hasher::Hasher;
