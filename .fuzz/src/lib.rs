//! Doorlatch's parsers, none of which does I/O, opened up for the fuzz targets.

#![allow(dead_code)]

#[path = "../../src/model/mod.rs"]
pub mod model;

#[path = "../../src/proxy"]
pub mod proxy {
    pub mod framing;
    mod hop_by_hop;
    pub mod response;
}
