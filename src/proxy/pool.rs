//! One worker's idle connections to the apps. No other thread touches them, so nothing is contended.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::connection::Connection;
use super::courier::Courier;
use super::http2::Channel;
use super::upstream::Upstream;

const MOST_IDLE_PER_SERVER: usize = 256;
const MOST_IDLE: usize = 1024;

/// An app may close an idle connection just as a request is sent on it, and then nobody knows whether it ran. So one
/// that cannot be sent again takes only a connection this fresh. Servers keep theirs for a second at the least.
const FRESH: Duration = Duration::from_millis(500);

struct Idle<C> {
    connection: C,
    /// Has lain unused through one call of [`Pool::close_idle`].
    is_old: bool,
}

/// By the server's number. After a reload, a list may still hold connections to the server that had that number.
struct Lists<C> {
    by_server: Vec<Vec<Idle<C>>>,
    count: usize,
}

impl<C> Default for Lists<C> {
    fn default() -> Self {
        Self { by_server: Vec::new(), count: 0 }
    }
}

impl<C> Lists<C> {
    /// The connection that was used last, so that spare ones age out.
    fn pop(&mut self, server: usize) -> Option<C> {
        let newest = self.by_server.get_mut(server)?.pop()?;
        self.count -= 1;
        Some(newest.connection)
    }

    fn push(&mut self, server: usize, connection: C) {
        if self.by_server.len() <= server {
            self.by_server.resize_with(server + 1, Vec::new);
        }
        if let Some(list) =
            self.by_server.get_mut(server).filter(|list| list.len() < MOST_IDLE_PER_SERVER && self.count < MOST_IDLE)
        {
            list.push(Idle { connection, is_old: false });
            self.count += 1;
        }
    }

    fn close_old(&mut self) {
        for list in &mut self.by_server {
            list.retain_mut(|idle| !std::mem::replace(&mut idle.is_old, true));
        }
        self.count = self.by_server.iter().map(Vec::len).sum();
    }
}

#[derive(Default)]
pub struct Pool {
    pub courier: Arc<Courier>,
    http1: Mutex<Lists<Box<Connection>>>,
    http2: Mutex<Lists<Channel>>,
}

impl Pool {
    pub(super) fn take(&self, upstream: &Arc<Upstream>, can_repeat: bool) -> Option<Box<Connection>> {
        let mut idle = self.http1.lock();
        loop {
            let mut connection = idle.pop(upstream.server.number)?;
            if upstream.can_reuse(&connection.upstream, connection.peer) && connection.is_quiet() {
                return Some(connection).filter(|connection| can_repeat || connection.unused_for() < FRESH);
            }
        }
    }

    pub(super) fn give_back(&self, mut connection: Box<Connection>) {
        if connection.recycle() {
            self.http1.lock().push(connection.upstream.server.number, connection);
        }
    }

    /// Only a fresh one, since no request is sent twice over HTTP/2.
    pub(super) fn take_channel(&self, upstream: &Arc<Upstream>) -> Option<Channel> {
        let mut idle = self.http2.lock();
        std::iter::from_fn(|| idle.pop(upstream.server.number)).find(|channel| channel.serves(upstream, FRESH))
    }

    pub(super) fn give_back_channel(&self, server: usize, channel: Channel) {
        self.http2.lock().push(server, channel);
    }

    /// Closes the connections that have not been used since the last call.
    pub fn close_idle(&self) {
        self.http1.lock().close_old();
        self.http2.lock().close_old();
    }
}
