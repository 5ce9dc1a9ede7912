//! The reverse proxy: one admitted request to the app, and its answer back, both streamed.

pub mod headers;
mod pool;
mod tunnel;
mod upload;
pub mod upstream;

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::response::Response;
use http::request::Parts;
use http::{Request, StatusCode, Version};
use hyper::body::Incoming;
use hyper::upgrade::OnUpgrade;
use tokio::time::sleep;

pub use pool::Pool;

use crate::engine::{Engine, Principal};
use crate::gate::revocable::Revocable;
use crate::model::error::{Code, Error, Result};
use upload::{Progress, Upload};
use upstream::Upstream;

/// An answer that comes sooner than this needs no watch for revocation.
const PROMPT: Duration = Duration::from_millis(250);

pub struct Exchange<'a> {
    pub engine: &'a Arc<Engine>,
    pub pool: &'a Arc<Pool>,
    pub upstream: &'a Arc<Upstream>,
    pub principal: Option<Principal>,
    pub websocket: bool,
}

impl Exchange<'_> {
    /// `parts` is already as the app should see it.
    pub async fn run(self, mut parts: Parts, body: Incoming) -> Result<Response> {
        let client_upgrade = if self.websocket { parts.extensions.remove::<OnUpgrade>() } else { None };
        let (upload, progress) = Upload::new(body, self.engine, self.principal.as_ref());
        parts.version = Version::HTTP_11;
        let answer = self.pool.send(self.upstream, Request::from_parts(parts, upload));
        let mut response = tokio::select! {
            biased;
            answer = answer => answer.map_err(|error| progress.as_deref().and_then(Progress::failure).unwrap_or(error))?,
            error = self.give_up(progress.as_deref()) => return Err(error),
        };
        *response.version_mut() = Version::HTTP_11;
        response.extensions_mut().remove::<hyper::ext::ReasonPhrase>();
        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            let client = client_upgrade.filter(|_| headers::keep_only_websocket_upgrade(response.headers_mut()));
            let client = client
                .ok_or_else(|| Code::UpstreamDown.because("the app switched to a protocol that was not asked for"))?;
            let lost = self.principal.map(|principal| self.engine.clone().access_lost(principal));
            tokio::spawn(tunnel::run(client, hyper::upgrade::on(&mut response), lost));
            return Ok(response.map(|_| Body::empty()));
        }
        headers::remove_hop_by_hop(response.headers_mut());
        Ok(response.map(|body| Body::new(Revocable::new(body, self.engine, self.principal))))
    }

    /// Resolves when waiting for the answer's head must stop.
    async fn give_up(&self, progress: Option<&Progress>) -> Error {
        sleep(PROMPT).await;
        Box::pin(async {
            let lost = async {
                match &self.principal {
                    Some(principal) => self.engine.clone().access_lost(principal.clone()).await,
                    None => std::future::pending().await,
                }
            };
            tokio::select! {
                () = pin!(lost) => Code::InvalidToken.because("the credential lost access while the app was answering"),
                () = upload::stalled(progress, self.engine.settings.response_timeout) => {
                    Code::UpstreamTimeout.because(format!("{} sent no answer within proxy.response_timeout", self.upstream.origin))
                }
            }
        })
        .await
    }
}
