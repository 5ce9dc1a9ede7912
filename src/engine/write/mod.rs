//! Changes to the database.

pub mod actor;
pub mod inheritance;
pub mod transaction;
