//! The pages, as a browser without JavaScript would use them.

mod forms;
mod guards;
mod pages;
mod sign_in;
