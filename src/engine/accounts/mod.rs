//! Users and projects.

pub mod projects;
pub mod users;
