//! One worker's idle connections to the apps. No other thread touches them, so nothing is contended.

use std::sync::Arc;

use parking_lot::Mutex;

use super::connection::Connection;
use super::upstream::Upstream;

const MOST_IDLE: usize = 256;

struct Idle {
    connection: Box<Connection>,
    /// Has lain unused through one call of [`Pool::close_idle`].
    is_old: bool,
}

#[derive(Default)]
pub struct Pool(Mutex<Vec<Idle>>);

impl Pool {
    /// The connection that was used last, so that spare ones age out.
    pub(super) fn take(&self, upstream: &Arc<Upstream>) -> Option<Box<Connection>> {
        let mut idle = self.0.lock();
        loop {
            let newest = idle.iter().rposition(|idle| Arc::ptr_eq(&idle.connection.upstream, upstream))?;
            let mut connection = idle.remove(newest).connection;
            if connection.is_quiet() {
                return Some(connection);
            }
        }
    }

    pub(super) fn give_back(&self, mut connection: Box<Connection>) {
        let mut idle = self.0.lock();
        if idle.len() < MOST_IDLE && connection.recycle() {
            idle.push(Idle { connection, is_old: false });
        }
    }

    /// Closes the connections that have not been used since the last call.
    pub fn close_idle(&self) {
        self.0.lock().retain_mut(|idle| !std::mem::replace(&mut idle.is_old, true));
    }
}
