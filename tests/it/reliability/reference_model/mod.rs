//! Who may do what, written from the manual and with none of the product's code.
//!
//! [`Model::objections`] says why an operation must be refused, [`Model::apply`] what it changes, and
//! [`Model::questions`] what each credential then opens. Things are named by their index, and times are in seconds.

mod access;
mod effects;
mod guesser;
mod inheritance;
mod oauth;
mod operation;
mod passkeys;
mod permission;
mod providers;
mod reason;
mod sessions;
mod state;
mod ways_in;

pub use access::*;
pub use oauth::*;
pub use operation::*;
pub use passkeys::*;
pub use providers::*;
pub use reason::Reason;
pub use sessions::*;
pub use state::*;
