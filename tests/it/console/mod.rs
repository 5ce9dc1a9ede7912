//! The pages, as a browser without JavaScript would use them.

mod account;
mod admin;
mod forms;
mod guards;
mod half_finished;
mod keys;
mod overview;
mod redirects;
mod sign_in;
