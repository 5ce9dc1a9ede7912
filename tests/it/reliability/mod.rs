//! Several nodes on one database, and the trials of `docs/reliability.md`.
//!
//! Processes can share a SQLite file too, so most of this runs on either database. The ignored tests start a
//! PostgreSQL server or mount a file system; `e2e/test_postgres.py` runs them.

mod rig;

mod across_nodes;
mod crashes;
mod floods;
mod full_disk;
mod outages;
mod postgres_tls;
mod random_operations;
mod reference_model;
mod revocation_race;
mod starting;
