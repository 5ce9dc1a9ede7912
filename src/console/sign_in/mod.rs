//! The pages on which people show who they are.

pub mod login;
pub mod password_step;
pub mod two_step;
