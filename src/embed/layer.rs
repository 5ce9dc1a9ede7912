//! The gate as a tower layer.

use std::sync::Arc;
use std::task::{Context, Poll};

use axum::body::Body;
use axum::extract::{OriginalUri, Request};
use axum::response::{IntoResponse, Response};
use futures_util::future::BoxFuture;
use tower::{Layer, Service};

use super::Principal;
use crate::door::{Door, Step, with_cors};
use crate::gate::Peer;
use crate::gate::revocable::Revocable;
use crate::model::path::Delivery;

/// Made by [`Doorlatch::layer`](super::Doorlatch::layer).
#[derive(Clone)]
pub struct GuardLayer {
    pub(super) door: Arc<Door>,
}

impl<S> Layer<S> for GuardLayer {
    type Service = Guard<S>;

    fn layer(&self, app: S) -> Guard<S> {
        Guard { door: self.door.clone(), app }
    }
}

/// A service behind a [`GuardLayer`]. Its request and response bodies break off when their credential loses access.
#[derive(Clone)]
pub struct Guard<S> {
    door: Arc<Door>,
    app: S,
}

impl<S> Service<Request> for Guard<S>
where
    S: Service<Request, Response: IntoResponse, Future: Send> + Clone + Send + 'static,
{
    type Response = Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<Response, S::Error>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.app.poll_ready(cx)
    }

    fn call(&mut self, request: Request) -> Self::Future {
        // The instance that was polled is the one that is ready.
        let fresh = self.app.clone();
        let (door, mut app) = (self.door.clone(), std::mem::replace(&mut self.app, fresh));
        Box::pin(async move {
            let (mut parts, body) = request.into_parts();
            // A nested router has cut its prefix off, but rules are written for whole paths.
            let whole =
                parts.extensions.get::<OriginalUri>().map_or_else(|| parts.uri.clone(), |original| original.0.clone());
            let mut routed = std::mem::replace(&mut parts.uri, whole);
            let peer = Peer::of(&parts);
            let (admission, cors) = match door.receive(&parts, peer, Delivery::AsSent).await {
                Step::Answer(response) => return Ok(response),
                Step::Own(realm, cors) => return Ok(door.serve_own(parts, body, peer, realm, cors).await),
                Step::ToApp(_, admission, cors) => (admission, cors),
            };
            door.gate.prepare_for_app(&mut parts, &admission);
            door.gate.remove_query_tokens(&mut routed, &admission);
            parts.extensions.insert(OriginalUri(std::mem::replace(&mut parts.uri, routed)));

            let engine = &door.gate.engine;
            parts.extensions.remove::<Principal>();
            if let Some(verified) = admission.principal.clone() {
                parts.extensions.insert(Principal { verified, role: admission.role, engine: engine.clone() });
            }
            let revocable = |body: Body| Body::new(Revocable::new(body, engine, admission.principal.clone()));
            let response = app.call(Request::from_parts(parts, revocable(body))).await?;
            Ok(with_cors(response.into_response().map(revocable), cors))
        })
    }
}

impl std::fmt::Debug for GuardLayer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("GuardLayer").finish_non_exhaustive()
    }
}

impl<S> std::fmt::Debug for Guard<S> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Guard").finish_non_exhaustive()
    }
}
