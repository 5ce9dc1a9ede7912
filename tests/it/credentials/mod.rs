//! Users, projects, keys, TOTP, tokens, pairing and the audit log, by the API and by the command line.

mod account;
mod audit;
mod chains;
mod clock_steps;
mod command_line;
mod cors;
mod escalation;
mod explain;
mod keys;
mod links;
mod metrics;
mod once;
mod pairing;
mod projects;
mod query_tokens;
mod reference;
mod route_walk;
mod secrets;
mod steps;
mod sweeping;
mod tokens;
mod totp;
mod users;
