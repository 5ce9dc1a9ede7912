//! The binary as a gateway in front of the test app, with a key to call it.

use super::{App, Client, Launch, Server};

/// A gateway in front of the test app.
pub struct Site {
    pub app: App,
    pub server: Server,
    /// Holds an operator's service key.
    pub script: Client,
}

impl Site {
    pub async fn start() -> Self {
        Self::with(|launch| launch).await
    }

    pub async fn with(configure: impl FnOnce(Launch) -> Launch) -> Self {
        Self::around(App::start().await, configure).await
    }

    pub async fn around(app: App, configure: impl FnOnce(Launch) -> Launch) -> Self {
        let (server, script) = start_with_key(configure(Launch::guarding(&app).await)).await;
        Self { app, server, script }
    }
}

pub async fn start_with_key(launch: Launch) -> (Server, Client) {
    let (_, key) = launch.add_key("operator", &[]).await;
    let server = launch.start().await;
    let script = server.client().bearer(&key);
    (server, script)
}
