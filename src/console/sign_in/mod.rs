//! The pages on which people show who they are.
//!
//! Their forms have no `action`. A browser then posts to the page's whole address and carries its fragment through
//! each redirect, so the fragment, which no server sees, reaches the app without any script.

pub mod callback;
pub mod confirm;
pub mod departure;
pub mod login;
pub mod logout;
pub mod new_passkey;
pub mod session;
pub mod setup;
mod trip_cookie;
pub mod two_step;
pub mod welcome;

/// Where a user who must add or show a second factor is sent.
pub const ENROL_PAGE: &str = "/enrol";
