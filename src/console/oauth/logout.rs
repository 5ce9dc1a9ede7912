//! Signing out because a client asks for it.

use axum::response::IntoResponse;
use http::Method;

use super::leave;
use crate::console::sign_in::logout::ask;
use crate::console::ui::page::{Page, Reply};
use crate::gate::Call;
use crate::oauth::logout::Request;

/// For GET and POST alike. Any site can link here, so without an ID token from this session the user is asked first.
pub async fn respond(page: Page) -> Reply {
    let (Request { client, hint, way_back }, session) = (Request::read(&page.call).await?, page.actor.person().ok());
    if let Some((_, session_id)) = session {
        let is_confirmed = page.call.parts.method == Method::POST && page.form.error.is_none();
        if !is_confirmed && hint.as_ref().is_none_or(|hint| hint.sid != session_id) {
            return ask(&page);
        }
    }
    if let Some(client) = &client {
        for browser_session_id in hint.iter().map(|hint| hint.sid.as_str()).chain(session.map(|(_, id)| id)) {
            page.engine().grants.sign_out(page.call.client()?, client, browser_session_id).await?;
        }
    }
    let onward = way_back.map_or_else(|| page.finish_at_login("signed-out"), |address| leave(&page, address))?;
    if session.is_none() {
        return Ok(onward);
    }
    page.call.end_cookie_sessions_as(Call::client).await?;
    Ok((page.call.gate.clear_session_cookie(&page.call.visit()?), onward).into_response())
}
