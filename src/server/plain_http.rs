//! Plain http at a site that has https. Nothing here reaches an app, and no credential is read.

use axum::response::{IntoResponse, Response};
use http::header::{CACHE_CONTROL, LOCATION};
use http::request::Parts;
use http::{HeaderValue, StatusCode};

use crate::acme::Shelf;
use crate::gate::{Gate, headers, visit};
use crate::model::host::{Host, Origin};
use crate::model::settings::below;

const CHALLENGES: &str = "/.well-known/acme-challenge/";

pub struct PlainHttp<'a> {
    pub gate: &'a Gate,
    pub shelf: Option<&'a Shelf>,
    pub https_port: u16,
}

impl PlainHttp<'_> {
    /// A load balancer has to see a node as ready before the first certificate, or no challenge would reach it.
    pub fn is_probe(&self, path: &str) -> bool {
        matches!(below(path, &self.gate.settings().prefix), Some("/healthz" | "/readyz"))
    }

    pub async fn answer(&self, parts: &Parts) -> Response {
        let mut response = match visit::authority(parts).and_then(Host::parse) {
            Ok(host) => match self.shelf.zip(parts.uri.path().strip_prefix(CHALLENGES)) {
                Some((shelf, token)) => answer_challenge(shelf, host.name(), token).await,
                None => self.send_to_https(&host, parts).await,
            },
            Err(error) => (error.status(), format!("{}\n", error.message())).into_response(),
        };
        response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        response
    }

    async fn send_to_https(&self, host: &Host<'_>, parts: &Parts) -> Response {
        let origin = self.https_origin(host);
        let name = origin.host.name();
        if let Some(shelf) = self.shelf.filter(|shelf| shelf.has_name(name) && shelf.certificate(name).is_none()) {
            shelf.refresh().await;
            // The redirect would lead to a browser's error that explains nothing.
            if shelf.certificate(name).is_none() {
                let text =
                    "This site has no certificate yet. Try again in a minute. Doorlatch's log says what holds it up.\n";
                return (StatusCode::SERVICE_UNAVAILABLE, text).into_response();
            }
        }
        let target = parts.uri.path_and_query().map(|it| it.as_str()).filter(|target| target.starts_with('/'));
        let location = headers::value(format!("{origin}{}", target.unwrap_or("/")));
        (StatusCode::PERMANENT_REDIRECT, [(LOCATION, location)]).into_response()
    }

    /// A host that the settings do not name is sent to the public URL.
    fn https_origin(&self, host: &Host<'_>) -> Origin {
        let (settings, access) = (self.gate.settings(), self.gate.access());
        let is_named = match self.shelf {
            Some(shelf) => shelf.has_name(host.name()),
            None => {
                let mut routed = access.apps().all().filter_map(|app| app.route.host.as_ref());
                routed.any(|pattern| pattern.matches(host)) || settings.console_host.as_deref() == Some(host.name())
            }
        };
        match settings.public_url.as_ref().filter(|public| public.https) {
            Some(public) if is_named => public.at(host),
            Some(public) => public.clone(),
            None => Origin::new(true, &host.clone().on_port(self.https_port)),
        }
    }
}

/// HTTP-01 (RFC 8555 §8.3).
async fn answer_challenge(shelf: &Shelf, name: &str, token: &str) -> Response {
    let expected = shelf.challenge(name).await.map(|(key_authorization, _)| key_authorization);
    match expected.filter(|expected| expected.split_once('.').is_some_and(|(own, _)| own == token)) {
        Some(key_authorization) => key_authorization.into_response(),
        None => (StatusCode::NOT_FOUND, "No such challenge is open.\n").into_response(),
    }
}
