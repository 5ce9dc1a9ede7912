//! The periodic work of a serving process.

mod chores;
mod clock_steps;

pub use chores::Housekeeping;
