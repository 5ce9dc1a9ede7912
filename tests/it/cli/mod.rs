//! The command line.

mod commands;
mod explain;
