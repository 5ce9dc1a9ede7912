//! Signing out.

use askama::Template;
use axum::response::IntoResponse;

use super::session::session_of;
use crate::console::ui::page::{Page, Reply};

#[derive(Template)]
#[template(path = "sign_in/logout.html")]
struct LogoutForm<'a> {
    page: &'a Page,
}

/// Its button posts to the address that asked.
pub fn ask(page: &Page) -> Reply {
    page.card("Sign out?", &LogoutForm { page })
}

pub async fn logout_form(page: Page) -> Reply {
    match session_of(&page).await? {
        Some(page) => ask(&page),
        None => page.finish_at_login("signed-out"),
    }
}

pub async fn log_out(page: Page) -> Reply {
    // This checks the form's CSRF token.
    session_of(&page).await?;
    page.call.end_cookie_sessions().await?;
    let cleared = page.call.gate.clear_session_cookie(&page.call.visit()?);
    Ok((cleared, page.finish_at_login("signed-out")?).into_response())
}
