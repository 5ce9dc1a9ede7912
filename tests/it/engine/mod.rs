//! The subjects of `src/engine/`, each through the API, the command line or the gateway.

mod accounts;
mod audit;
mod housekeeping;
mod keys;
mod limits;
mod secret_rotation;
mod sessions;
mod sign_in;
mod stored_secrets;
mod transfer;
mod verify;
mod write;
