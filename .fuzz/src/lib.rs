//! Doorlatch's parsers, none of which does I/O, opened up for the fuzz targets.

#[expect(dead_code, reason = "only Doorlatch's other layers can use what is private to the crate")]
#[path = "../../src/model/mod.rs"]
pub mod model;

#[path = "../../src/proxy"]
pub mod proxy {
    pub mod framing;
    mod hop_by_hop;
    pub mod response;
}
