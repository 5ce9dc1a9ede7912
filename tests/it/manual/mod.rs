//! The manual agrees with the code and with itself.

mod contents;
mod reference;
