//! The pages behind the login.

mod account;
mod admin;
mod apps;
mod keys;
mod long_lists;
mod overview;
