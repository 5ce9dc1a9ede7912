//! Import and backup.

pub mod backup;
pub mod import;
