//! Several nodes on one database, and the trials of `docs/reliability.md`.
//!
//! Processes can share a SQLite file too, so most of this runs on either database. The ignored tests start a
//! PostgreSQL server, need root or fake the clock; `e2e/test_postgres.py` runs them.

mod rig;

mod across_nodes;
mod clean_stops;
mod crashes;
mod floods;
mod full_disk;
mod going_back;
mod http2_limits;
mod outages;
mod postgres_tls;
mod random_operations;
mod real_clock;
mod reference_model;
mod revocation_race;
mod root_commands;
mod route_floods;
mod starting;
mod strangers;
