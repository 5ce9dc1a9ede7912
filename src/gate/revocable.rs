//! A body that breaks off when its credential loses access.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum::BoxError;
use futures_util::future::BoxFuture;
use http_body::{Body, Frame, SizeHint};

use crate::engine::{Engine, Principal};

enum Watch {
    Anonymous,
    /// Most bodies are whole by their first poll, and never need to register.
    Unstarted(Arc<Engine>, Principal),
    Watching(BoxFuture<'static, ()>),
    Lost,
}

pub struct Revocable<B> {
    body: B,
    watch: Watch,
}

impl<B> Revocable<B> {
    pub fn new(body: B, engine: &Arc<Engine>, principal: Option<Principal>) -> Self {
        Self {
            body,
            watch: principal.map_or(Watch::Anonymous, |principal| Watch::Unstarted(engine.clone(), principal)),
        }
    }

    fn is_lost(&mut self, cx: &mut Context<'_>) -> bool {
        if let Watch::Watching(lost) = &mut self.watch
            && lost.as_mut().poll(cx).is_ready()
        {
            self.watch = Watch::Lost;
        }
        matches!(self.watch, Watch::Lost)
    }
}

impl<B> Body for Revocable<B>
where
    B: Body<Error: Into<BoxError>> + Unpin,
{
    type Data = B::Data;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<B::Data>, BoxError>>> {
        // An error, not a clean end, so that neither side takes the part for the whole.
        let broken_off = || Poll::Ready(Some(Err("the credential lost access".into())));
        if self.is_lost(cx) {
            return broken_off();
        }
        let frame = Pin::new(&mut self.body).poll_frame(cx).map_err(Into::into);
        if let Watch::Unstarted(engine, principal) = &self.watch
            && !self.body.is_end_stream()
        {
            self.watch = Watch::Watching(Box::pin(engine.clone().access_lost(principal.clone())));
            if self.is_lost(cx) {
                return broken_off();
            }
        }
        frame
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
