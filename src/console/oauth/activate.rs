//! Approving a device by the code that it shows (RFC 8628 §3.3). A link can fill the code in, but never answers.

use askama::Template;
use http::Method;

use super::consent::{Consent, Recipient};
use crate::api::problem::refusing;
use crate::console::ui::page::{Page, Reply};
use crate::engine::WaitingDevice;
use crate::model::error::Code;

#[derive(Template)]
#[template(path = "oauth/activate.html")]
struct CodeForm<'a> {
    page: &'a Page,
}

#[derive(Template)]
#[template(path = "oauth/device_outcome.html")]
struct Outcome<'a> {
    page: &'a Page,
    name: &'a str,
    is_allowed: bool,
}

fn code_form(page: &Page) -> Reply {
    page.card("Connect a device", &CodeForm { page })
}

/// For GET and POST alike.
pub async fn respond(mut page: Page) -> Reply {
    let Some(user_code) = page.form.optional("user_code") else { return code_form(&page) };
    let WaitingDevice { client, terms, address } = match page.engine().devices.find(&page.actor, &user_code).await {
        Err(error) if error.kind() == Code::WrongPairingCode => {
            page.form.error = Some(error.clone());
            return Ok(refusing(code_form(&page)?, error.status(), error));
        }
        found => found?,
    };
    let user_code = user_code.to_uppercase();
    let consent = Consent::new(&page, &client, &terms, Recipient::Device { user_code: &user_code, address: &address })?;
    if page.call.parts.method != Method::POST || page.form.error.is_some() {
        return consent.ask();
    }
    let role = consent.answer()?;
    page.engine().devices.decide(&page.actor, &user_code, role).await?;
    let title = if role.is_some() { "You are connected" } else { "Nothing was connected" };
    page.card(title, &Outcome { page: &page, name: &client.name, is_allowed: role.is_some() })
}
