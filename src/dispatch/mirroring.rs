//! Which server's accounts are mirrored.

use std::sync::Arc;

use super::Dispatcher;
use crate::mirror::Mirror;
use crate::model::app::{API, App};
use crate::proxy::upstream::Upstreams;

impl Dispatcher {
    pub fn mirror(&self) -> Option<Arc<Mirror>> {
        self.mirror.load_full()
    }

    /// Mirrors the server that has the product's API, in place of any earlier one.
    pub fn start_mirror(&self, upstreams: &Upstreams) {
        let Some(dialect) = self.dialect else { return };
        let candidates = || upstreams.access.apps().listed().filter(|app| Mirror::could_serve(app));
        let takes_over_the_api = |app: &&App| app.route.prefix == API && app.dialect_mount.is_empty();
        let has_all_paths = |app: &&App| app.route.prefix == app.dialect_mount;
        let app = candidates().find(takes_over_the_api).or_else(|| candidates().find(has_all_paths));
        let mirror = app.or_else(|| candidates().next()).and_then(|app| {
            let upstream = upstreams.of(app)?;
            let directory = dialect.directory(self.settings(), upstream)?;
            Some(Mirror::start(self.gate.engine.clone(), directory, app, upstream.address.clone()))
        });
        self.mirror.store(mirror);
    }
}
