//! The request body on its way to the app.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::BoxError;
use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use hyper::body::Incoming;

use crate::engine::{Engine, Principal};
use crate::gate::revocable::Revocable;
use crate::model::error::{Code, Error};

#[derive(Default)]
pub struct Progress {
    frames: AtomicU64,
    client_broke_off: AtomicBool,
    access_lost: AtomicBool,
}

impl Progress {
    /// Why the upload ended early, if that was not the app's doing.
    pub fn failure(&self) -> Option<Error> {
        if self.access_lost.load(Ordering::Relaxed) {
            return Some(Code::InvalidToken.because("the credential lost access during the upload"));
        }
        self.client_broke_off.load(Ordering::Relaxed).then(|| Code::Malformed.saying("The request body broke off."))
    }
}

/// Resolves after a whole `limit` in which no part of the body moved, so a long upload is never cut.
pub async fn stalled(progress: Option<&Progress>, limit: Duration) {
    let frames = || progress.map(|progress| progress.frames.load(Ordering::Relaxed));
    loop {
        let before = frames();
        tokio::time::sleep(limit).await;
        if frames() == before {
            return;
        }
    }
}

#[derive(Default)]
pub struct Upload(Option<Box<(Revocable<Incoming>, Arc<Progress>)>>);

impl Upload {
    pub fn new(body: Incoming, engine: &Arc<Engine>, principal: Option<&Principal>) -> (Self, Option<Arc<Progress>>) {
        if body.is_end_stream() {
            return (Self(None), None);
        }
        let progress = Arc::<Progress>::default();
        (Self(Some(Box::new((Revocable::new(body, engine, principal.cloned()), progress.clone())))), Some(progress))
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let Some((body, progress)) = self.0.as_deref_mut() else { return Poll::Ready(None) };
        let frame = ready!(Pin::new(body).poll_frame(cx));
        progress.frames.fetch_add(1, Ordering::Relaxed);
        match &frame {
            Some(Err(cause)) if cause.is::<hyper::Error>() => progress.client_broke_off.store(true, Ordering::Relaxed),
            Some(Err(_)) => progress.access_lost.store(true, Ordering::Relaxed),
            // Trailers are dropped: some servers merge them into the headers, where one could forge an identity.
            Some(Ok(frame)) if frame.is_trailers() => return Poll::Ready(None),
            _ => {}
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.0.as_ref().is_none_or(|upload| upload.0.is_end_stream())
    }

    fn size_hint(&self) -> SizeHint {
        self.0.as_ref().map_or(SizeHint::with_exact(0), |upload| upload.0.size_hint())
    }
}
