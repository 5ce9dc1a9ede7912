//! The binary as a gateway.

mod access_log;
mod bad_input;
mod challenges;
mod config;
mod cross_site;
mod domains;
mod identity;
mod lifecycle;
mod proxy_protocol;
mod proxying;
mod routes;
mod rules;
mod tls;
mod upstream_faults;
mod writes;

use crate::support::*;

/// The start of a raw request with this client's headers, up to but not including the blank line.
fn head(client: &Client, request_line: &str) -> String {
    let headers: String =
        client.headers.iter().map(|(name, value)| format!("{name}: {}\r\n", value.to_str().unwrap())).collect();
    format!("{request_line}\r\n{headers}")
}
