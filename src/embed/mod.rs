//! The public Rust API: Doorlatch inside an axum app.

mod builder;
mod layer;
mod principal;
mod provider;

use std::sync::Arc;

use axum::Router;
use axum::response::IntoResponse;
use axum::routing::any_service;
use tower::Layer;

pub use builder::{Builder, Rule};
pub use layer::{Guard, GuardLayer};
pub use principal::Principal;
pub use provider::Provider;

use crate::dispatch::Dispatcher;
use crate::model::error::{Code, Error};
use crate::model::oauth::well_known::WellKnown;

/// One instance, with its own database, settings and cookie. Clones share it.
#[derive(Clone)]
pub struct Doorlatch {
    dispatcher: Arc<Dispatcher>,
}

impl Doorlatch {
    /// Starts configuring an instance. Nothing is read from the environment.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Setup, login, the API and the console under `/_latch/`, the OAuth documents under `/.well-known/`, and the
    /// dialect's endpoints if there is one.
    /// Merge it at the root of the app.
    pub fn router<S: Clone + Send + Sync + 'static>(&self) -> Router<S> {
        // The guard answers these paths itself, so nothing gets as far as this service.
        let unreached =
            tower::service_fn(async |_| Ok::<_, std::convert::Infallible>(Error::from(Code::NotFound).into_response()));
        let own = any_service(self.layer().layer(unreached));
        let settings = self.dispatcher.settings();
        let mut prefixed = ["", "/", "/{*rest}"].map(|route| settings.own_path(route)).to_vec();
        prefixed.extend(WellKnown::paths(&settings.prefix, self.dispatcher.gate.access().apps()));
        let paths =
            prefixed.iter().map(String::as_str).chain(self.dispatcher.dialect_paths().map(|path| -> &str { path }));
        paths.fold(Router::new(), |router, path| router.route(path, own.clone()))
    }

    /// Guards the routes that it is applied to, with the same verdicts as the gateway. It takes the credential
    /// out of the request, so no route may be behind it twice.
    ///
    /// Serve the app with `into_make_service_with_connect_info::<SocketAddr>()`. Without that, all callers
    /// share one lockout and none counts as a trusted proxy.
    pub fn layer(&self) -> GuardLayer {
        GuardLayer { dispatcher: self.dispatcher.clone() }
    }

    /// The path and query of the one-time setup link, or `None` once there is an owner.
    /// Show it only to whoever runs the server.
    pub async fn setup_path(&self) -> Result<Option<String>, Error> {
        self.dispatcher.setup_path().await
    }

    /// Closes the database, for this instance and its clones, and leaves a SQLite file whole, so that it can be
    /// copied alone. Call it once the app has stopped serving: requests that come later get 503.
    ///
    /// Dropping the last clone, layer and router also leaves the file whole, but blocks the thread meanwhile.
    pub async fn close(&self) {
        if let Err(warning) = self.dispatcher.gate.engine.close().await {
            tracing::warn!("{warning}");
        }
    }
}

impl std::fmt::Debug for Doorlatch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Doorlatch").finish_non_exhaustive()
    }
}
