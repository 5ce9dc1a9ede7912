//! The binary as a gateway.

mod bad_input;
mod config;
mod cross_site;
mod first_run;
mod identity;
mod keys;
mod lifecycle;
mod lockout;
mod proxying;
mod revocation;
mod routes;
mod rules;
mod sessions;
mod tls;
mod upstream_faults;

use crate::support::*;

/// A gateway in front of the test app.
struct Site {
    app: App,
    server: Server,
    /// Holds an operator's service key.
    script: Client,
}

impl Site {
    async fn start() -> Self {
        Self::with(|launch| launch).await
    }

    async fn with(configure: impl FnOnce(Launch) -> Launch) -> Self {
        Self::around(App::start().await, configure).await
    }

    async fn around(app: App, configure: impl FnOnce(Launch) -> Launch) -> Self {
        let (server, script) = start_with_key(configure(Launch::guarding(&app).await)).await;
        Self { app, server, script }
    }
}

async fn start_with_key(launch: Launch) -> (Server, Client) {
    let (_, key) = launch.add_key("operator", &[]).await;
    let server = launch.start().await;
    let script = server.client().bearer(&key);
    (server, script)
}

/// The start of a raw request with this client's headers, up to but not including the blank line.
fn head(client: &Client, request_line: &str) -> String {
    let headers: String =
        client.headers.iter().map(|(name, value)| format!("{name}: {}\r\n", value.to_str().unwrap())).collect();
    format!("{request_line}\r\n{headers}")
}
