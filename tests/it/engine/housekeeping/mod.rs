//! The periodic work of a server.

mod clock_steps;
mod sweeping;
