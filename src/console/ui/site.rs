//! What every page shares: the app's name and logo, the outer HTML, and the headers that protect it.

use askama::Template;
use axum::response::{Html, IntoResponse, Response};
use data_encoding::BASE64;
use http::HeaderValue;
use http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, REFERRER_POLICY, X_FRAME_OPTIONS};

use super::assets::{Asset, BASE_STYLE};
use crate::gate::headers;
use crate::model::error::{Error, Result};
use crate::model::secret::Digest;
use crate::model::settings::Settings;

pub struct Site {
    pub name: String,
    pub prefix: String,
    /// Where our pages are found from any guarded host. Empty where each host serves them itself.
    pub central: String,
    pub stylesheet: Asset,
    pub script: Asset,
    pub logo: Asset,
    /// Part of each page, because an error page may be shown on a host that routes nothing to us.
    base_style: String,
    policy: HeaderValue,
}

#[derive(Template)]
#[template(path = "layout/document.html")]
struct Document<'a> {
    site: &'a Site,
    title: &'a str,
    body: &'a str,
    is_console: bool,
}

/// One card in the middle of the window.
#[derive(Template)]
#[template(path = "layout/card.html")]
struct Card<'a> {
    site: &'a Site,
    title: &'a str,
    content: &'a str,
}

pub fn render(template: &dyn askama::DynTemplate) -> Result<String> {
    template.dyn_render().map_err(Error::internal)
}

impl Site {
    pub fn new(settings: &Settings) -> Result<Self> {
        // A browser hashes the text after it has turned CRLF into LF.
        let base_style = BASE_STYLE.replace('\r', "");
        let central = settings.public_url.as_ref().filter(|_| settings.cookie_domain.is_some());
        Ok(Self {
            name: settings.app_name.clone().unwrap_or_else(|| "Doorlatch".into()),
            prefix: settings.prefix.clone(),
            central: central.map(ToString::to_string).unwrap_or_default(),
            stylesheet: Asset::stylesheet(settings),
            script: Asset::script(settings),
            logo: Asset::logo(settings)?,
            policy: headers::value(content_security_policy(settings, &base_style)),
            base_style,
        })
    }

    pub fn card(&self, title: &str, content: &str) -> Result<Response> {
        self.document(title, &render(&Card { site: self, title, content })?, false)
    }

    pub fn document(&self, title: &str, body: &str, is_console: bool) -> Result<Response> {
        let headers = [
            (CONTENT_SECURITY_POLICY, self.policy.clone()),
            (X_FRAME_OPTIONS, HeaderValue::from_static("DENY")),
            // With `no-referrer`, browsers post forms with `Origin: null`, which the gate refuses.
            (REFERRER_POLICY, HeaderValue::from_static("same-origin")),
            (CACHE_CONTROL, HeaderValue::from_static("no-store")),
        ];
        Ok((headers, Html(render(&Document { site: self, title, body, is_console })?)).into_response())
    }
}

/// Browsers hold the redirect after a post to `form-action` too, so it lists all that `Gate::safe_next` allows.
fn content_security_policy(settings: &Settings, style: &str) -> String {
    let public_host = settings.public_url.iter().map(|url| url.host.name().to_owned());
    let siblings = settings.cookie_domain.iter().flat_map(|domain| [domain.clone(), format!("*.{domain}")]);
    // An `http` source also matches `https` (CSP 3, §6.7.2.9).
    let onward: String = public_host.chain(siblings).map(|host| format!(" http://{host}:*")).collect();
    format!(
        "default-src 'none'; script-src 'self'; style-src 'self' 'sha256-{}'; img-src 'self'; connect-src 'self'; \
         form-action 'self'{onward}; base-uri 'none'; frame-ancestors 'none'",
        BASE64.encode(&Digest::of(style).0)
    )
}
