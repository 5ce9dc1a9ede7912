//! Users, projects, and the roles that users have in projects.

mod projects;
mod users;

pub use projects::{Projects, find_project};
pub use users::{NewUser, UserChange, Users, add_user, replace_password, require_enabled};
