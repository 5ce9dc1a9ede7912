//! Sessions and tokens.

pub mod jwt;
pub mod manage;
pub mod refresh;
