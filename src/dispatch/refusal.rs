//! Words a refusal for its audience: a redirect or a page for a person, and JSON for a program.

use axum::response::{IntoResponse, Response};
use http::header::WWW_AUTHENTICATE;
use http::request::Parts;
use http::{HeaderValue, StatusCode};

use super::mounted_dialect::Worded;
use super::{Dispatcher, Realm, redirect};
use crate::api::problem::{Problem, refusing};
use crate::console::{BarePage, ENROL_PAGE};
use crate::gate::visit::browser::Window;
use crate::gate::{Peer, Visit};
use crate::model::app::DialectShare;
use crate::model::error::{Code, Error};
use crate::model::settings::below;

impl Dispatcher {
    pub(super) fn record(&self, visit: &Visit<'_>, error: &Error) {
        self.gate.engine.traffic.count_refused(error.kind());
        let (access, is_ours) = (self.gate.access(), below(visit.path.decoded(), &self.settings().prefix).is_some());
        let app = Some(access.app_of(visit)).filter(|_| !is_ours);
        app.into_iter().for_each(|app| access.traffic.count(app, false));
        let name = app.and_then(|app| access.apps().name_for_log(app));
        self.gate.log_refusal(name, visit.method.as_str(), visit.path.normalised(), visit.client, error);
    }

    /// `realm` is `None` for a request that was meant for the app.
    pub fn refuse(&self, visit: &Visit<'_>, realm: Option<Realm>, error: Error) -> Response {
        self.record(visit, &error);
        match (realm, realm.filter(|realm| *realm == Realm::Dialect).and_then(|_| self.in_dialect(visit, &error))) {
            (None, _) => self.turn_away(visit, error, false),
            (_, Some(worded)) => worded.response,
            _ if visit.window().is_some() => self.console.error_page(&self.gate, visit, error),
            _ => Problem(error).into_response(),
        }
    }

    pub fn refuse_unreadable(&self, parts: &Parts, peer: Peer, error: Error) -> Response {
        self.gate.engine.traffic.count_refused(error.kind());
        self.gate.log_refusal(None, parts.method.as_str(), parts.uri.path(), peer.address, &error);
        let (is_overload, status) = (error.status().is_server_error(), error.status());
        let window = Window::of(&parts.method, &parts.headers);
        // Its app is not known, and the product's clients understand no other words.
        let mut response = self.explain_failure(DialectShare::Guards, window, error.clone());
        // A refusal for want of memory must take little of it.
        match response.extensions_mut().remove::<BarePage>() {
            Some(bare) if is_overload => refusing(bare.into_response(), status, error),
            _ => response,
        }
    }

    /// For bytes that were not a request, and so have no method or path.
    #[cfg(feature = "cli")]
    pub fn record_unparsed(&self, peer: Peer, error: &Error) {
        self.gate.engine.traffic.count_refused(error.kind());
        self.gate.log_refusal(None, "-", "-", peer.address, error);
    }

    /// For a failure that has nothing to do with who is asking, such as the app being down. `share` is that app's.
    pub fn explain_failure(&self, share: DialectShare, window: Option<Window>, error: Error) -> Response {
        match (window, self.dialect.filter(|_| share != DialectShare::None)) {
            (Some(window), _) => self.console.failure_page(window, error),
            (None, Some(dialect)) => dialect.refusal(None, error),
            (None, None) => Problem(error).into_response(),
        }
    }

    /// The answer in place of the app's. Under forward auth a redirect has to be `absolute`.
    pub(super) fn turn_away(&self, visit: &Visit<'_>, error: Error, absolute: bool) -> Response {
        if let Some(challenge) = self.challenge_mcp_client(visit, &error) {
            return challenge;
        }
        let in_dialect = self.in_dialect(visit, &error);
        // A dialect's API keeps its own answers, and so does a page that it sends to its own login screen.
        let dialect_decides = |worded: &Worded| worded.response.status().is_redirection() || worded.is_for_api;
        let is_native = in_dialect.is_none();
        let mut response = match (visit.window(), in_dialect) {
            (window, Some(worded)) if window.is_none() || dialect_decides(&worded) => return worded.response,
            (Some(window), _) => self.show_to_person(visit, window, error, absolute),
            (None, _) if visit.is_git() => self.tell_git(visit, error),
            (None, _) => Problem(error).into_response(),
        };
        // git and WebDAV clients send a password only when asked for Basic (RFC 7617 §2).
        // A browser would show a dialog.
        if response.status() == StatusCode::UNAUTHORIZED && is_native && !visit.is_browser() {
            let both = HeaderValue::from_static("Basic realm=\"Doorlatch\", Bearer realm=\"Doorlatch\"");
            response.headers_mut().insert(WWW_AUTHENTICATE, both);
        }
        response
    }

    /// A form gets a page and no redirect, so that the person learns that it was not sent, and can still send it again.
    fn show_to_person(&self, visit: &Visit<'_>, window: Window, error: Error, absolute: bool) -> Response {
        let page = match error.kind() {
            Code::TotpEnrolmentRequired if !window.sent_form => ENROL_PAGE,
            _ if error.status() == StatusCode::UNAUTHORIZED && !window.sent_form => "/login",
            _ => return self.console.error_page(&self.gate, visit, error),
        };
        refusing(redirect(self.gate.detour(visit, page, absolute)), StatusCode::FOUND, error)
    }

    fn tell_git(&self, visit: &Visit<'_>, error: Error) -> Response {
        let mut text = format!("{}\n", error.message());
        if error.status() == StatusCode::UNAUTHORIZED {
            let own = || format!("{}{}", self.gate.base_url(visit), self.settings().own_path("/"));
            text += &format!("You can make a key at {}keys\n", self.gate.console_url(visit).unwrap_or_else(own));
        }
        refusing(text.into_response(), error.status(), error)
    }
}
