//! The pages on which people show who they are.

mod half_finished;
mod login;
mod redirects;
