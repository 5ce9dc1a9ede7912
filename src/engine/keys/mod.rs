//! Keys and pairing.

pub mod api_keys;
pub mod login_keys;
pub mod pairing;
pub mod service_names;
pub mod token_pairing;
