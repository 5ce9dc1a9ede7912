//! Setup, invitation and reset links, and TOTP.

mod links;
mod setup;
mod totp;
