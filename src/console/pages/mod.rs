//! The console's pages, one file for each subject.

pub mod account;
pub mod apps;
pub mod audit;
pub mod clients;
pub mod connections;
pub mod keys;
pub mod lockouts;
pub mod overview;
pub mod pairing;
pub mod passkeys;
pub mod projects;
pub mod providers;
pub mod sessions;
pub mod users;
pub mod warnings;
