//! Sending a browser to another site, such as a provider.

use askama::Template;
use axum::response::{AppendHeaders, IntoResponse, Response};
use http::HeaderValue;
use http::header::{REFRESH, SET_COOKIE};

use super::trip_cookie;
use crate::console::ui::page::{Page, Reply, see_other};
use crate::engine::Errand;
use crate::gate::headers;
use crate::model::error::Result;
use crate::model::provider::Provider;

#[derive(Template)]
#[template(path = "sign_in/departure.html")]
struct Departure<'a> {
    name: &'a str,
    entrance: &'a str,
}

/// The provider's address for a new trip, and the cookies that the browser has to keep meanwhile.
async fn begin(page: &Page, provider: &Provider, errand: Errand, next: String) -> Result<(String, Vec<HeaderValue>)> {
    let (gate, visit, engine) = (&page.call.gate, page.call.visit()?, page.engine());
    let (here, back_at) = (gate.browser_origin(&visit), gate.callback_origin(&visit));
    let next = if back_at != here && next.starts_with('/') { format!("{here}{next}") } else { next };
    let callback = format!("{back_at}{}", page.url(&provider.callback_route()));
    let mut trip = engine.providers.begin(provider, errand, callback, next);
    let entrance = page.site.federation.entrance(&engine.context, provider, &trip).await?;
    Ok((entrance, trip_cookie::keep(page, &mut trip)?))
}

fn setting(cookies: Vec<HeaderValue>, response: impl IntoResponse) -> Response {
    (AppendHeaders(cookies.into_iter().map(|cookie| (SET_COOKIE, cookie))), response).into_response()
}

pub async fn after_link(page: &Page, id: &str, errand: Errand, next: String) -> Reply {
    let (entrance, cookies) = begin(page, page.engine().settings().provider(id)?, errand, next).await?;
    Ok(setting(cookies, see_other(entrance)))
}

/// Browsers hold each redirect after a post to `form-action`, and another site may lead through any number of hosts.
/// So the answer is a page, which goes on by itself.
pub fn by_page(page: &Page, name: &str, entrance: &str) -> Reply {
    let card = page.card("One moment", &Departure { name, entrance })?;
    Ok(([(REFRESH, headers::value(format!("0; url={entrance}")))], card).into_response())
}

pub async fn after_post(page: &Page, id: &str, errand: Errand, next: String) -> Reply {
    let provider = page.engine().settings().provider(id)?;
    let (entrance, cookies) = begin(page, provider, errand, next).await?;
    Ok(setting(cookies, by_page(page, &provider.name, &entrance)?))
}
