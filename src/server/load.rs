//! An estimate of the memory that one stranger's connection holds, by which the registry keeps them all in a budget.
//!
//! Nothing is counted once a credential has got through on the connection.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};

use super::registry::Registry;
use crate::model::error::{Code, Result};

/// A connection's task, and the buffers that hyper starts with.
const HTTP1_CONNECTION: usize = 24 * 1024;
const HTTP2_CONNECTION: usize = 64 * 1024;

/// More than one of hyper's buffers grows to, and about what one header block can unpack to.
const LARGEST_BUFFER: usize = 400 * 1024;

/// What the requests under way on one connection may hold together.
const MOST_IN_REQUESTS: usize = 4 * 1024 * 1024;

/// An answer of our own, which waits in memory for as long as an HTTP/2 client does not read it.
const OWN_ANSWER: usize = 4 * 1024;

pub const MOST_STREAMS: u32 = 200;

/// What all connections that have shown no credential may hold, and the least that one worker gets of it.
const STRANGERS_BUDGET: usize = 24 * 1024 * 1024;
const LEAST_BUDGET: usize = 8 * 1024 * 1024;

/// One worker's part of the budget. Memory that a thread frees is reused only by that thread, and it can end its own
/// connections without waiting for another.
#[derive(Default)]
pub struct Budget {
    pub bytes: usize,
    registry: Weak<Registry>,
    /// Since the loads were last added up.
    growth: AtomicUsize,
    /// How often the loads have been added up.
    tallies: AtomicUsize,
}

impl Budget {
    pub fn new(registry: &Arc<Registry>, workers: usize) -> Self {
        Self {
            bytes: (STRANGERS_BUDGET / workers).max(LEAST_BUDGET),
            registry: Arc::downgrade(registry),
            ..Self::default()
        }
    }

    /// Adding the loads up takes the registry's lock, so it is done only after each sixteenth of growth.
    fn note_growth(&self, bytes: usize) {
        if bytes > 0 && self.growth.fetch_add(bytes, Relaxed) + bytes >= self.bytes / 16 {
            self.growth.store(0, Relaxed);
            self.tallies.fetch_add(1, Relaxed);
            if let Some(registry) = self.registry.upgrade() {
                registry.keep_budget(self);
            }
        }
    }
}

#[derive(Default)]
pub struct Load {
    budget: Arc<Budget>,
    tallies_seen: AtomicUsize,
    is_exempt: AtomicBool,
    is_http2: AtomicBool,
    /// Its first request may yet show a credential.
    is_being_judged: AtomicBool,
    /// It may be in the middle of an upload, a download or a stream on a public path.
    is_with_app: AtomicBool,
    read_since_request: AtomicUsize,
    connection: AtomicUsize,
    read_buffer: AtomicUsize,
    write_buffer: AtomicUsize,
    open_header_block: AtomicUsize,
    requests: AtomicUsize,
    answers: AtomicUsize,
}

/// Memory that a request holds until this is dropped.
pub struct Held(Arc<Load>, usize);

impl Drop for Held {
    fn drop(&mut self) {
        self.0.requests.fetch_sub(self.1, Relaxed);
    }
}

impl Load {
    pub fn new(budget: &Arc<Budget>) -> Self {
        let tallies_seen = budget.tallies.load(Relaxed).into();
        Self { budget: budget.clone(), tallies_seen, ..Self::default() }
    }

    pub fn draws_on(&self, budget: &Budget) -> bool {
        std::ptr::eq(&*self.budget, budget)
    }

    pub fn bytes(&self) -> usize {
        let Self { connection, read_buffer, write_buffer, open_header_block, requests, answers, .. } = self;
        let parts = [connection, read_buffer, write_buffer, open_header_block, requests, answers];
        parts.iter().map(|part| part.load(Relaxed)).sum()
    }

    pub fn is_exempt(&self) -> bool {
        self.is_exempt.load(Relaxed)
    }

    pub fn exempt(&self) {
        self.is_exempt.store(true, Relaxed);
    }

    pub fn is_being_judged(&self) -> bool {
        self.is_being_judged.load(Relaxed)
    }

    pub fn is_with_app(&self) -> bool {
        self.is_with_app.load(Relaxed)
    }

    pub fn has_call_under_way(&self) -> bool {
        self.requests.load(Relaxed) > 0
    }

    /// Yields once each time that the loads have been added up. Connections that were ended free their memory, and
    /// new requests get their verdicts, only when their tasks run, so those go first.
    pub fn poll_turn(&self, cx: &mut Context<'_>) -> Poll<()> {
        let tallies = self.budget.tallies.load(Relaxed);
        if self.tallies_seen.swap(tallies, Relaxed) == tallies {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    /// Buffers grow, and never shrink.
    fn raise(&self, part: &AtomicUsize, bytes: usize) {
        self.budget.note_growth(bytes.saturating_sub(part.fetch_max(bytes, Relaxed)));
    }

    pub fn note_protocol(&self, is_http2: bool) {
        self.is_http2.store(is_http2, Relaxed);
        self.raise(&self.connection, if is_http2 { HTTP2_CONNECTION } else { HTTP1_CONNECTION });
    }

    /// For HTTP/1.1. The buffer doubles ahead of what has come, and a body is copied out of it.
    pub fn note_read(&self, bytes: usize) {
        let read = self.read_since_request.fetch_add(bytes, Relaxed).saturating_add(bytes);
        self.raise(&self.read_buffer, read.saturating_mul(4).min(LARGEST_BUFFER));
    }

    pub fn note_write(&self, bytes: usize) {
        self.raise(&self.write_buffer, bytes);
    }

    pub fn note_header_block(&self, is_open: bool) {
        if is_open {
            // A first request that was reset never gets its verdict.
            self.is_being_judged.store(false, Relaxed);
            self.raise(&self.open_header_block, LARGEST_BUFFER);
        } else {
            self.open_header_block.store(0, Relaxed);
        }
    }

    pub fn note_request(&self, is_first: bool) {
        self.is_being_judged.store(is_first, Relaxed);
        // Over HTTP/1.1 the next request shows that the last one is over.
        if !self.is_http2.load(Relaxed) {
            self.read_since_request.store(0, Relaxed);
            self.is_with_app.store(false, Relaxed);
        }
    }

    /// The request showed no credential that the gate took: it is for a public path of the app, or it is ours to answer.
    pub fn note_verdict(&self, is_for_app: bool) {
        if self.is_exempt() {
            return;
        }
        if is_for_app {
            self.is_with_app.store(true, Relaxed);
        } else if self.is_http2.load(Relaxed) {
            self.raise(
                &self.answers,
                (self.answers.load(Relaxed) + OWN_ANSWER).min(OWN_ANSWER * MOST_STREAMS as usize),
            );
        }
        if self.is_being_judged.swap(false, Relaxed) {
            self.budget.note_growth(self.bytes());
        }
    }

    /// Refuses a request that the connection has no room for.
    pub fn hold(self: &Arc<Self>, bytes: usize) -> Result<Option<Held>> {
        if self.is_exempt() {
            return Ok(None);
        }
        let (before, held) = (self.requests.fetch_add(bytes, Relaxed), Held(self.clone(), bytes));
        if before + bytes > MOST_IN_REQUESTS {
            let error = Code::Busy.saying("This connection has too many large requests under way.");
            return Err(error.retry_in(std::time::Duration::from_secs(1)));
        }
        self.budget.note_growth(bytes);
        Ok(Some(held))
    }
}
