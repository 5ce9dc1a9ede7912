//! Moving data in and out: importing from other software, and backing up and restoring.

pub mod backup;
pub mod import;
