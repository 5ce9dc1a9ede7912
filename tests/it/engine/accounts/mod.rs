//! Users, projects, and what people change about their own account.

mod own_account;
mod projects;
mod users;
