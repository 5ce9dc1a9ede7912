//! The request body on its way to the app.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use axum::BoxError;
use bytes::{Buf, Bytes};
use futures_util::FutureExt;
use http_body::{Body, Frame};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use tokio::io::AsyncWriteExt;

use super::courier::Line;
use crate::gate::pass::revocable::Revocable;
use crate::model::error::{Code, Error, Result};

/// A socket takes this much whether or not the app is reading, so an app that refuses the body is still heard.
const MOST_WITH_HEAD: u64 = 8 * 1024;

/// The bytes sent so far.
#[derive(Default)]
pub struct Progress(AtomicU64);

impl Progress {
    pub fn add(&self, bytes: usize) {
        self.0.fetch_add(bytes as u64, Ordering::Relaxed);
    }
}

/// Resolves after a whole `limit` in which no part of the body moved, so a long upload is never cut.
pub async fn stalled(progress: Option<&Progress>, limit: Duration) {
    let sent = || progress.map(|progress| progress.0.load(Ordering::Relaxed));
    loop {
        let before = sent();
        tokio::time::sleep(limit).await;
        if sent() == before {
            return;
        }
    }
}

fn broke_off() -> Error {
    Code::Malformed.saying("The request body broke off.")
}

pub struct Upload {
    body: Revocable<Incoming>,
    /// `None` where the client did not say.
    length: Option<u64>,
    /// It has been taken from the body, and has yet to be sent.
    first: Option<Result<Frame<Bytes>, BoxError>>,
}

impl Upload {
    pub fn new(body: Revocable<Incoming>, length: Option<u64>) -> Self {
        Self { body, length, first: None }
    }

    /// The whole body, if it is small and came with the head. It can then leave in the same write, and needs no task.
    pub fn take_whole(&mut self) -> Option<Bytes> {
        let length = self.length.filter(|length| *length <= MOST_WITH_HEAD)?;
        self.first = self.body.frame().now_or_never()?;
        let data = self.first.as_ref()?.as_ref().ok()?.data_ref()?;
        (data.len() as u64 == length && self.body.is_end_stream()).then(|| data.clone())
    }

    async fn next(&mut self) -> Option<Result<Frame<Bytes>, BoxError>> {
        match self.first.take() {
            None => self.body.frame().await,
            first => first,
        }
    }

    /// Sends the body, chunked if its length is unknown. An error is the client's. If the app stops reading
    /// there is no error and no writer: it may be refusing the upload, and that answer must be heard.
    pub async fn send(mut self, mut writer: Line, progress: Arc<Progress>) -> Result<Option<Line>> {
        let mut sent = 0;
        while let Some(frame) = self.next().await {
            let lost = || Code::InvalidToken.because("the credential lost access during the upload");
            let frame = frame.map_err(|cause| if cause.is::<hyper::Error>() { broke_off() } else { lost() })?;
            // Trailers are dropped: some servers merge them into the headers, where one could forge an identity.
            let Some(data) = frame.into_data().ok().filter(|data| !data.is_empty()) else { continue };
            sent += data.len() as u64;
            let (size, end) = match self.length {
                Some(length) if sent > length => return Err(broke_off()),
                Some(_) => (String::new(), ""),
                None => (format!("{:x}\r\n", data.len()), "\r\n"),
            };
            if writer.write_all_buf(&mut size.as_bytes().chain(data).chain(end.as_bytes())).await.is_err()
                || writer.flush().await.is_err()
            {
                return Ok(None);
            }
            progress.0.store(sent, Ordering::Relaxed);
        }
        match self.length {
            Some(length) if sent < length => Err(broke_off()),
            Some(_) => Ok(Some(writer)),
            None => {
                Ok((writer.write_all(b"0\r\n\r\n").await.is_ok() && writer.flush().await.is_ok()).then_some(writer))
            }
        }
    }
}
