//! The pages on which people show who they are.

pub mod login;
pub mod logout;
pub mod password_step;
mod session;
pub mod setup;
pub mod two_step;
pub mod welcome;

/// Where a user who must enrol TOTP is sent.
pub const ENROL_PAGE: &str = "/enrol";
