//! `log.access`: a line for each admitted request, in the form of the log's other lines.
//!
//! The lines are put together by hand, since that is on the path of every request.

mod queue;

use std::io::Write;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use http::StatusCode;
use parking_lot::Mutex;

use crate::gate::{Admission, Visit};
use crate::model::time::Timestamp;
use queue::Lane;
pub use queue::LogQueue;

const LONGEST_PATH: usize = 512;

/// One for each worker.
pub struct AccessLog {
    lane: Arc<Lane>,
    is_json: bool,
    /// A second, and its date and time as text.
    second: Mutex<(i64, String)>,
}

/// It is written when it is dropped, so a request whose client left has its line too, with no status.
pub struct Line<'a> {
    log: &'a AccessLog,
    text: Vec<u8>,
    admitted_at: Instant,
    pub status: Option<StatusCode>,
}

impl AccessLog {
    pub fn new(queue: &LogQueue, is_json: bool) -> Self {
        Self { lane: queue.lane(), is_json, second: Mutex::new((i64::MIN, String::new())) }
    }

    /// The query is never logged, because it can hold a token.
    pub fn begin(&self, now: Timestamp, visit: &Visit<'_>, admission: &Admission<'_>) -> Line<'_> {
        let mut line = Line { log: self, text: Vec::with_capacity(320), admitted_at: Instant::now(), status: None };
        line.start(now, if visit.is_a_check { "checked" } else { "admitted" });
        let path = visit.path.normalised();
        line.quoted("method", visit.method.as_str());
        line.quoted("host", visit.host.name());
        line.quoted("path", path.get(..path.floor_char_boundary(LONGEST_PATH)).unwrap_or_default());
        line.address(visit.client);
        line.quoted("app", &admission.app.name);
        if let Some(principal) = &admission.principal {
            line.quoted("user", principal.name());
            line.quoted("role", admission.role.as_str());
            principal.credential.id().inspect(|id| line.quoted("credential", id));
        }
        line
    }
}

impl Line<'_> {
    fn add(&mut self, text: &str) {
        self.text.extend_from_slice(text.as_bytes());
    }

    /// With zeros in front, up to `width` digits.
    fn digits(&mut self, number: u64, width: u32) {
        if number >= 10 || width > 1 {
            self.digits(number / 10, width.saturating_sub(1));
        }
        self.text.push(b'0' + (number % 10) as u8);
    }

    fn start(&mut self, now: Timestamp, message: &str) {
        let log = self.log;
        let [before, middle, after] = match log.is_json {
            true => [r#"{"timestamp":""#, r#"000Z","level":"INFO","message":""#, "\""],
            false => ["", "000Z  INFO ", ""],
        };
        let (second, date) = &mut *log.second.lock();
        if std::mem::replace(second, now.seconds()) != now.seconds() {
            *date = now.format("%Y-%m-%dT%H:%M:%S.");
        }
        [before, date].into_iter().for_each(|text| self.add(text));
        self.digits(now.0.rem_euclid(1000).unsigned_abs(), 3);
        [middle, message, after].into_iter().for_each(|text| self.add(text));
    }

    fn name(&mut self, name: &str) {
        if self.log.is_json {
            self.add(",\"");
            self.add(name);
            self.add("\":");
        } else {
            self.text.push(b' ');
            self.add(name);
            self.text.push(b'=');
        }
    }

    /// A JSON string in both forms, so that no value can end its field or its line.
    fn quoted(&mut self, name: &str, value: &str) {
        self.name(name);
        if value.bytes().all(|byte| byte >= b' ' && byte != b'"' && byte != b'\\') {
            self.text.push(b'"');
            self.add(value);
            self.text.push(b'"');
        } else {
            let _ = serde_json::to_writer(&mut self.text, value);
        }
    }

    fn address(&mut self, client: IpAddr) {
        let quote = if self.log.is_json { "\"" } else { "" };
        self.name("client");
        self.add(quote);
        match client {
            IpAddr::V4(client) => ["", ".", ".", "."].into_iter().zip(client.octets()).for_each(|(dot, octet)| {
                self.add(dot);
                self.digits(octet.into(), 1);
            }),
            IpAddr::V6(client) => _ = write!(self.text, "{client}"),
        }
        self.add(quote);
    }
}

impl Drop for Line<'_> {
    fn drop(&mut self) {
        if let Some(status) = self.status {
            self.name("status");
            self.add(status.as_str());
        }
        self.name("ms");
        self.digits(u64::try_from(self.admitted_at.elapsed().as_millis()).unwrap_or(u64::MAX), 1);
        self.add(if self.log.is_json { "}\n" } else { "\n" });
        self.log.lane.add(&self.text);
    }
}
