//! How much a caller may try. These only count and refuse, and so the verifying path may use them.
//!
//! | Module | What it limits | By |
//! |---|---|---|
//! | [`login_lockout`] | Wrong passwords and one-time codes | Address, and account |
//! | [`token_lockout`] | Wrong tokens, where a person chose the right one | Address |
//! | [`pairing_tries`] | Wrong pairing codes | Address |
//! | [`key_rate`] | Requests a minute | Key |
//! | [`calls`], [`turns`] | Work under way at once | Address |
//!
//! A failed attempt waits in [`failures`] until `lockouts` stores it.

mod calls;
mod failures;
mod key_rate;
mod login_lockout;
mod pairing_tries;
mod token_lockout;
mod turns;

pub use calls::{Calls, busy, give_up_place, unless_abandoned};
pub use failures::{Failure, Failures, Kind, MOST_ADDRESSES, Queued, Room};
pub use key_rate::{Budget, KeyRates, joined, sources_of};
pub use login_lockout::{LoginLockout, locked_out};
pub use pairing_tries::{PAIRING_TRIES, PAIRING_WINDOW, refuse_if_out_of_tries};
pub use token_lockout::TokenLockout;
pub use turns::{Turn, Turns};
