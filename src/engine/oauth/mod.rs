//! Doorlatch as an OAuth and OpenID provider.
//!
//! A user's consent makes a code, and a client trades the code for a grant. A grant is a session, so it is listed,
//! revoked and swept as any other is.

mod clients;
mod connections;
mod consents;
mod devices;
mod grants;
mod id_tokens;
mod registrations;
mod revocation;

pub use clients::{ClientChange, Clients, IssuedClient, NewClient};
pub use consents::{Approval, Consents};
pub use devices::{DEVICE_POLL_INTERVAL, Devices, IssuedDevice, WaitingDevice};
pub use grants::{CodeExchange, Grants, IssuedTokens};
pub use id_tokens::{IdTokens, claims_of};
pub use registrations::Registrations;
