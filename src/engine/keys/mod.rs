//! Every kind of key, and the two kinds of pairing by which a device gets one.
//!
//! [`issue`] has what all kinds share. A key is checked in `verify`, which needs nothing from here.

mod api_keys;
mod issue;
mod login_keys;
mod pairing;
mod service_names;
mod token_pairing;

pub use api_keys::{Keys, NewKey};
pub use issue::{IssuedKey, KeyHolder};
pub use login_keys::LoginKeys;
pub use pairing::{IssuedPairing, PairingState, Pairings};
pub use token_pairing::TokenPairing;
