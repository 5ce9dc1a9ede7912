//! The native API as a whole. Each subject's routes are tested with that subject, under `engine`.

mod metrics;
mod route_walk;
