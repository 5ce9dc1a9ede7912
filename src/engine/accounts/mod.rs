//! Users, projects, the roles that users have in projects, and their accounts in a dialect's product.

#[cfg(feature = "cli")]
mod product_accounts;
mod projects;
mod users;

#[cfg(feature = "cli")]
pub use product_accounts::{Holding, ProductAccounts, take_name};
pub use projects::{Projects, find_project};
pub use users::{NewUser, UserChange, Users, add_user, replace_password, require_enabled};
