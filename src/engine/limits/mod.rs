//! Limits on callers.

pub mod calls;
pub mod failures;
pub mod key_rate;
pub mod login_lockout;
pub mod token_lockout;
pub mod turns;
