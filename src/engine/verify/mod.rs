//! Turns a token into a [`Principal`], on every request. Start at [`Verifier::verify`].
//!
//! The answer comes from the [`cache`], or else from a [`lookup`]. The [`feed`] of changes keeps the cache current,
//! and the [`lease`] says whether it is current enough.
//!
//! Nothing here can write: it has only a [`ReadOnly`](crate::store::ReadOnly) store. Last-use times and wrong guesses
//! are left in memory, for other subjects to store.

mod access_token;
mod cache;
mod feed;
mod identity;
mod instance;
mod jwt;
mod key_reads;
mod lease;
mod lookup;
mod offer;
mod streams;
mod usage;
mod verifier;

pub use access_token::AccessToken;
pub use identity::{Credential, Identity, Principal, invalid};
#[cfg(feature = "cli")]
pub use instance::{IMPORTED_HMAC_KEYS, Instance};
pub use jwt::{Claims, JWT_START};
pub use lease::{wait_out_lease, wait_out_others_revocation};
pub use offer::{Accept, OWN_PREFIXES, Offer, is_own_token};
pub use verifier::Verifier;
