//! The writing half of `limits`: it stores failed attempts and the lockouts that they begin, and lifts lockouts.

mod counting;
mod failure_writer;
mod manage;

pub use counting::count_failed_login;
pub use failure_writer::FailureWriter;
pub use manage::Lockouts;
