//! Moving data in and out.

mod backup;
mod import;
