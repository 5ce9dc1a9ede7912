//! The binary as a gateway.

mod first_run;
