//! Periodic work.

pub mod chores;
pub mod clock_steps;
