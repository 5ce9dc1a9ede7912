//! Words a refusal for its audience: a redirect or a page for a person, and JSON for a program.

use axum::response::{IntoResponse, Response};
use http::header::WWW_AUTHENTICATE;
use http::request::Parts;
use http::{HeaderValue, StatusCode};

use super::{Dispatcher, Realm, redirect};
use crate::api::problem::{Problem, refusing};
use crate::console::ENROL_PAGE;
use crate::gate::{Peer, Visit};
use crate::model::error::{Code, Error};
use crate::model::settings::below;

impl Dispatcher {
    pub(super) fn record(&self, visit: &Visit<'_>, error: &Error) {
        self.gate.engine.traffic.count_refused(error.kind());
        self.gate.log_refusal(visit.method.as_str(), visit.path.normalised(), visit.client, error);
    }

    /// `realm` is `None` for a request that was meant for the app.
    pub fn refuse(&self, visit: &Visit<'_>, realm: Option<Realm>, error: Error) -> Response {
        self.record(visit, &error);
        match (realm, self.dialect) {
            (None, _) => self.turn_away(visit, error, false),
            (Some(Realm::Dialect), Some(dialect)) => dialect.refusal(Some(visit), error),
            _ if visit.is_page_load() => self.console.error_page(error),
            _ => Problem(error).into_response(),
        }
    }

    pub fn refuse_unreadable(&self, parts: &Parts, peer: Peer, error: Error) -> Response {
        self.gate.engine.traffic.count_refused(error.kind());
        self.gate.log_refusal(parts.method.as_str(), parts.uri.path(), peer.address, &error);
        self.explain_failure(false, error)
    }

    /// For bytes that were not a request, and so have no method or path.
    #[cfg(feature = "cli")]
    pub fn record_unparsed(&self, peer: Peer, error: &Error) {
        self.gate.engine.traffic.count_refused(error.kind());
        self.gate.log_refusal("-", "-", peer.address, error);
    }

    /// For a failure that has nothing to do with who is asking, such as the app being down.
    pub fn explain_failure(&self, is_page_load: bool, error: Error) -> Response {
        match self.dialect {
            _ if is_page_load => self.console.error_page(error),
            Some(dialect) => dialect.refusal(None, error),
            None => Problem(error).into_response(),
        }
    }

    /// The answer in place of the app's. Under forward auth a redirect has to be `absolute`.
    pub(super) fn turn_away(&self, visit: &Visit<'_>, error: Error, absolute: bool) -> Response {
        let in_dialect = self.dialect.map(|dialect| dialect.refusal(Some(visit), error.clone()));
        // A dialect's API keeps its own answers, and so does a page that it sends to its own login screen.
        let dialect_decides =
            |response: &Response| response.status().is_redirection() || below(visit.path.decoded(), "/api").is_some();
        if visit.is_page_load() && !in_dialect.as_ref().is_some_and(dialect_decides) {
            let page = match error.kind() {
                Code::TotpEnrolmentRequired => ENROL_PAGE,
                _ if error.status() == StatusCode::UNAUTHORIZED => "/login",
                _ => return self.console.error_page(error),
            };
            return refusing(redirect(self.gate.detour(visit, page, absolute)), StatusCode::FOUND, error);
        }
        in_dialect.unwrap_or_else(|| {
            let mut response = Problem(error).into_response();
            // git and WebDAV clients send a password only when asked for Basic (RFC 7617 §2).
            // A browser would show a dialog.
            if response.status() == StatusCode::UNAUTHORIZED && !visit.is_browser() {
                let both = HeaderValue::from_static("Basic realm=\"Doorlatch\", Bearer realm=\"Doorlatch\"");
                response.headers_mut().insert(WWW_AUTHENTICATE, both);
            }
            response
        })
    }
}
