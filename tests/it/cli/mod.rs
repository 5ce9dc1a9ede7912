//! The command line.

mod commands;
mod explain;
mod health;
