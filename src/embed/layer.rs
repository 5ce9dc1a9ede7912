//! The gate as a tower layer.

use std::borrow::Cow;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum::body::Body;
use axum::extract::{OriginalUri, Request};
use axum::response::{IntoResponse, Response};
use futures_util::future::BoxFuture;
use http::Uri;
use tower::{Layer, Service};

use super::Principal;
use crate::door::{Door, Step, with_cors};
use crate::gate::revocable::Revocable;
use crate::gate::{Admission, Gate, Peer};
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
            let routed = std::mem::replace(&mut parts.uri, whole);
            let peer = Peer::of(&parts);
            let (admission, cors) = match door.receive(&parts, peer, Delivery::AsSent).await {
                Step::Answer(response) => return Ok(response),
                Step::Check(proxy) => return Ok(door.verify(proxy, parts, peer).await),
                Step::Own(realm, cors) => return Ok(door.serve_own(parts, body, peer, realm, cors).await),
                Step::ToApp(_, admission, cors) => (admission, cors),
            };
            let sent = std::mem::take(&mut parts.headers);
            door.gate.headers_for_app(
                &sent,
                &admission,
                |_| false,
                |name, value| _ = parts.headers.append(name, value.clone()),
            );
            parts.extensions.insert(OriginalUri(without_our_tokens(&door.gate, &parts.uri, &admission)));
            parts.uri = without_our_tokens(&door.gate, &routed, &admission);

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

fn without_our_tokens(gate: &Gate, uri: &Uri, admission: &Admission) -> Uri {
    let target = match uri.query().map(|query| gate.query_for_app(query, admission)) {
        None | Some(Some(Cow::Borrowed(_))) => return uri.clone(),
        Some(Some(kept)) => format!("{}?{kept}", uri.path()),
        Some(None) => uri.path().to_owned(),
    };
    let mut pieces = uri.clone().into_parts();
    pieces.path_and_query = target.parse().ok();
    Uri::from_parts(pieces).unwrap_or_default()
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
