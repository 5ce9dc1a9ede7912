//! API keys and pairing.

mod api_keys;
mod at_the_gateway;
mod pairing;
