//! Doorlatch's model, which holds every parser and does no I/O, opened up for the fuzz targets.

#![allow(dead_code)]

#[path = "../../src/model/mod.rs"]
pub mod model;
