//! What every page shares: the app's name and logo, the outer HTML, and the headers that protect it.

use std::sync::Arc;

use askama::Template;
use axum::response::{Html, IntoResponse, Response};
use data_encoding::BASE64;
use http::HeaderValue;
use http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, REFERRER_POLICY, X_FRAME_OPTIONS};

use super::assets::{Asset, BASE_STYLE};
use super::health::Probes;
use crate::federation::Federation;
use crate::gate::headers;
use crate::model::error::{Error, Result};
use crate::model::secret::Digest;
use crate::model::settings::Settings;
use crate::oauth::Documents;

pub struct Site {
    pub name: String,
    pub prefix: String,
    /// Where our pages are found from any guarded host. Empty where each host serves them itself.
    pub central: String,
    pub stylesheet: Asset,
    pub script: Asset,
    pub logo: Asset,
    pub probes: Probes,
    pub federation: Federation,
    pub documents: Arc<Documents>,
    /// Part of each page, because an error page may be shown on a host that routes nothing to us.
    base_style: String,
    policy: HeaderValue,
    frameable_policy: HeaderValue,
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

#[derive(Template)]
#[template(path = "layout/bare.html")]
struct Bare<'a> {
    title: &'a str,
    content: &'a str,
}

pub fn render(template: &dyn askama::DynTemplate) -> Result<String> {
    template.dyn_render().map_err(Error::internal)
}

impl Site {
    pub fn new(settings: &Settings, federation: Federation, documents: &Arc<Documents>) -> Result<Self> {
        // A browser hashes the text after it has turned CRLF into LF.
        let base_style = BASE_STYLE.replace('\r', "");
        let central = settings.public_url.as_ref().filter(|_| settings.cookie_domain.is_some());
        let policy = content_security_policy(settings, &base_style);
        Ok(Self {
            name: settings.app_name.clone().unwrap_or_else(|| "Doorlatch".into()),
            prefix: settings.prefix.clone(),
            central: central.map(ToString::to_string).unwrap_or_default(),
            stylesheet: Asset::stylesheet(settings),
            script: Asset::script(settings),
            logo: Asset::logo(settings)?,
            probes: Probes::default(),
            federation,
            documents: documents.clone(),
            policy: headers::value(format!("{policy}; frame-ancestors 'none'")),
            frameable_policy: headers::value(policy),
            base_style,
        })
    }

    pub fn card(&self, title: &str, content: &str) -> Result<Response> {
        self.document(title, &render(&Card { site: self, title, content })?, false)
    }

    /// Only for content with no form, where a click that was won by a trick does no harm.
    pub fn frameable_card(&self, title: &str, content: &str) -> Result<Response> {
        let mut response = self.card(title, content)?;
        response.headers_mut().remove(X_FRAME_OPTIONS);
        response.headers_mut().insert(CONTENT_SECURITY_POLICY, self.frameable_policy.clone());
        Ok(response)
    }

    /// On one line, so that it fits in a header.
    pub fn bare_page(&self, title: &str, content: &str) -> Result<String> {
        Ok(render(&Bare { title, content })?.replace(char::is_control, " "))
    }

    pub fn document(&self, title: &str, body: &str, is_console: bool) -> Result<Response> {
        let headers = [
            (CONTENT_SECURITY_POLICY, self.policy.clone()),
            (X_FRAME_OPTIONS, HeaderValue::from_static("DENY")),
            // With `no-referrer`, browsers post forms with `Origin: null`. A proxy may add that, so the page's own
            // `meta` element, which wins, repeats this.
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
         form-action 'self'{onward}; base-uri 'none'",
        BASE64.encode(&Digest::of(style).0)
    )
}
