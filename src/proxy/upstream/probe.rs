//! Whether an app answers, for the Apps page.

use std::sync::Arc;

use axum::body::Body;
use http::{Method, Request, StatusCode};

use super::Upstream;
use crate::model::error::{Error, Result};
use crate::proxy::http2::Channel;

impl Upstream {
    /// The status of its answer to an anonymous `HEAD` for its root. The caller sets the time limit.
    pub async fn probe(self: &Arc<Self>) -> Result<StatusCode> {
        if self.address.is_h2c {
            return self.probe_http2().await;
        }
        match self.ask(&Method::HEAD, "/", &[], None).await.map(|(_, head, _)| head.status) {
            // A gRPC server may speak nothing else.
            Err(_) if self.has_tls() => self.probe_http2().await,
            answered => answered,
        }
    }

    async fn probe_http2(self: &Arc<Self>) -> Result<StatusCode> {
        let root = format!("{}{}/", self.address.own_origin(), self.address.base);
        let request = Request::head(root).body(Body::empty()).map_err(Error::internal)?;
        Ok(Channel::open(self).await?.send(request).await?.status())
    }
}
