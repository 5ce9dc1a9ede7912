//! A request is judged as one app's, so it must not be served as another's, or from outside that app's base path.

use super::index::Index;
use super::{App, Apps, Route};
use crate::model::error::{Code, Error, Result};
use crate::model::host::Host;
use crate::model::name::canonical;
use crate::model::path::{Delivery, RequestPath};

/// No prefix reaches further into a path, and folding more of a stranger's would cost more.
const FOLDED_BYTES: usize = 2048;

/// The apps as a server or a proxy that ignores letter case would tell them apart.
#[derive(Debug)]
pub struct Caseless {
    index: Index,
    has_capitals: bool,
}

impl Caseless {
    pub fn new(apps: &[App]) -> Option<Self> {
        apps.iter().find(|app| !app.route.prefix.is_empty() && app.has_own_terms())?;
        let lower = |App { route, .. }: &App| Route {
            host: route.host.clone(),
            prefix: route.prefix.to_ascii_lowercase(),
            ..Route::default()
        };
        Some(Self {
            index: Index::new(&apps.iter().map(lower).collect::<Vec<_>>()),
            has_capitals: apps.iter().any(|app| app.route.prefix.contains(char::is_uppercase)),
        })
    }

    fn find(&self, host: &Host<'_>, reading: &str) -> Option<usize> {
        let start = reading.split_at(reading.floor_char_boundary(FOLDED_BYTES)).0;
        if !start.is_ascii() {
            return self.index.find(host, &canonical(start));
        }
        let could_differ = self.has_capitals || start.bytes().any(|byte| byte.is_ascii_uppercase());
        could_differ.then(|| self.index.find(host, &start.to_ascii_lowercase()))?
    }
}

fn differ(app: &App, other: &App) -> bool {
    other.position != app.position && (other.has_own_terms() || app.has_own_terms())
}

fn crossing(what: &str, app: &App, other: &App) -> Error {
    Code::Malformed
        .saying(format!("The {what} can be read as another app's."))
        .because(format!("the request is for {:?}, and its {what} can be read as one of {:?}", app.name, other.name))
}

impl Apps {
    /// `app` is the one that the path finds.
    #[inline]
    pub fn check_stays_in(&self, app: &App, host: &Host<'_>, path: &RequestPath<'_>) -> Result<()> {
        if path.is_ambiguous() {
            self.check_readings(app, host, path)?;
        }
        if app.closed_paths.iter().any(|closed| closed.could_be(path)) {
            return Err(
                Code::WrongHost.saying("This path leads to the MCP server of another app. Use that app's address.")
            );
        }
        let Some(caseless) = &self.caseless else { return Ok(()) };
        // The gateway itself minds letter case, so there only a server behind both apps can mix them up.
        let could_serve_it = |other: &&App| {
            let is_mixed_up = path.delivery() == Delivery::AsSent || app.aliases.contains(&other.position);
            is_mixed_up && other.has_own_terms() && other.route.prefix.len() > app.route.prefix.len()
        };
        let mut others = path.readings().filter_map(|reading| caseless.find(host, reading)).map(|other| self.at(other));
        others.find(could_serve_it).map_or(Ok(()), |other| Err(crossing("path", app, other)))
    }

    fn check_readings(&self, app: &App, host: &Host<'_>, path: &RequestPath<'_>) -> Result<()> {
        // Without its prefix, `/wiki/..%2fadmin` would be the app's `/admin`, which the rules know as `/wiki/admin`.
        let is_left =
            |app: &App| app.route.strip_prefix && app.serves_host(host) && path.could_leave(&app.route.prefix);
        if self.routed.iter().any(is_left) || (!app.base().is_empty() && path.could_leave(app.stripped_prefix())) {
            return Err(Code::Malformed.saying("The request path holds a disguised .. segment or host."));
        }
        let mut others = path.readings().skip(1).map(|reading| self.find(host, reading));
        others.find(|other| differ(app, other)).map_or(Ok(()), |other| Err(crossing("path", app, other)))
    }

    /// For the second path of a WebDAV `COPY` or `MOVE` (RFC 4918 §10.3), at which the app will write.
    pub fn check_destination(&self, app: &App, host: &Host<'_>, destination: Option<&RequestPath<'_>>) -> Result<()> {
        if app.base().is_empty() && !app.aliases.iter().any(|alias| differ(app, self.at(*alias))) {
            return Ok(());
        }
        let path = destination.ok_or_else(|| Code::Malformed.saying("The Destination is not one URL or path."))?;
        let other = self.find(host, path.decoded());
        // An app that knows nothing of its prefix is sent its own paths, which are no other server's.
        let is_shared = app.aliases.contains(&other.position) && differ(app, other);
        if other.position != app.position && (is_shared || !app.base().is_empty()) {
            return Err(crossing("Destination", app, other));
        }
        self.check_stays_in(other, host, path)
    }
}
