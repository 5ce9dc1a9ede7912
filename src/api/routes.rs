//! Builds the router, from the paths and methods in the handlers' own annotations.

use std::sync::Arc;

use axum::handler::Handler;
use axum::middleware::from_fn_with_state;
use axum::routing::MethodRouter;
use axum::{Extension, Router};
use utoipa_axum::PathItemExt;

use super::openapi::{Describe, Document};
use super::policy::{Policy, enforce};
use crate::gate::Gate;

pub struct Endpoint {
    path: String,
    handler: MethodRouter<Arc<Gate>>,
    describe: Describe,
}

impl Endpoint {
    pub fn new<Annotation: utoipa::Path, T: 'static>(handler: impl Handler<T, Arc<Gate>>, describe: Describe) -> Self {
        let on = |router: MethodRouter<_>, method: &utoipa::openapi::HttpMethod| {
            router.on(method.to_method_filter(), handler.clone())
        };
        Self { path: Annotation::path(), handler: Annotation::methods().iter().fold(MethodRouter::new(), on), describe }
    }
}

macro_rules! endpoint {
    ($module:ident :: $handler:ident) => {
        routes::Endpoint::new::<pastey::paste!($module::[<__path_ $handler>]), _>($module::$handler, || {
            utoipa_axum::routes!($module::$handler)
        })
    };
}
pub(super) use endpoint;

pub struct Routes {
    gate: Arc<Gate>,
    router: Router<Arc<Gate>>,
    described: Vec<(Policy, Describe)>,
}

impl Routes {
    pub fn new(gate: &Arc<Gate>) -> Self {
        Self { gate: gate.clone(), router: Router::new(), described: Vec::new() }
    }

    pub fn add(mut self, policy: Policy, endpoint: Endpoint) -> Self {
        let guarded = endpoint.handler.route_layer(from_fn_with_state((self.gate.clone(), policy), enforce));
        self.described.push((policy, endpoint.describe));
        Self { router: self.router.route(&endpoint.path, guarded), ..self }
    }

    pub fn finish(self) -> Router<Arc<Gate>> {
        self.router.layer(Extension(Arc::new(Document::of(self.described))))
    }
}
