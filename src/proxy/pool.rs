//! One worker's idle connections to the apps. No other thread touches them, so nothing is contended.

use std::sync::Arc;

use parking_lot::Mutex;

use super::connection::Link;
use super::upstream::Upstream;

const MOST_IDLE: usize = 256;

struct Idle {
    link: Box<Link>,
    /// Has lain unused through one call of [`Pool::close_idle`].
    is_old: bool,
}

#[derive(Default)]
pub struct Pool(Mutex<Vec<Idle>>);

impl Pool {
    /// The connection that was used last, so that spare ones age out.
    pub(super) fn take(&self, upstream: &Arc<Upstream>) -> Option<Box<Link>> {
        let mut idle = self.0.lock();
        loop {
            let newest = idle.iter().rposition(|idle| Arc::ptr_eq(&idle.link.upstream, upstream))?;
            let mut link = idle.remove(newest).link;
            if link.is_quiet() {
                return Some(link);
            }
        }
    }

    pub(super) fn give_back(&self, mut link: Box<Link>) {
        let mut idle = self.0.lock();
        if idle.len() < MOST_IDLE && link.recycle() {
            idle.push(Idle { link, is_old: false });
        }
    }

    /// Closes the connections that have not been used since the last call.
    pub fn close_idle(&self) {
        self.0.lock().retain_mut(|idle| !std::mem::replace(&mut idle.is_old, true));
    }
}
