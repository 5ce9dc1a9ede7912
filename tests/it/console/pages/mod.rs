//! The pages behind the login.

mod account;
mod admin;
mod keys;
mod overview;
