//! A credential that loses access is refused at once, and its streams close.

mod revocation;
