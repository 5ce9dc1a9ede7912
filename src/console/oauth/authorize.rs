//! The authorization endpoint: a user signs in, is asked, and goes back to the client with a code.

use std::time::Duration;

use askama::Template;
use http::Method;

use super::consent::{Consent, Recipient, switch_account};
use super::{ASKED_AT, leave};
use crate::api::problem::refusing;
use crate::console::sign_in::login::FRESH;
use crate::console::ui::page::{Page, Reply, see_other, with_query};
use crate::model::error::{Code, Error, Result};
use crate::model::time::Timestamp;
use crate::oauth::Params;
use crate::oauth::authorization::{Request, WayBack, find_client};

/// The user could change [`ASKED_AT`], so a sign-in that is older than this never counts as one that was asked for.
const LONGEST_DETOUR: Duration = Duration::from_secs(600);

#[derive(Template)]
#[template(path = "oauth/refused.html")]
struct Refused<'a> {
    message: &'a str,
    is_trusted: bool,
    switch: Option<String>,
    destination: String,
    address: String,
}

/// For GET and POST alike. The form has no `action`, so its post comes with the same query.
pub async fn respond(page: Page) -> Reply {
    let (params, is_signed_in) = (Params::of_query(&page.call), page.actor.identity().is_some());
    let Some(client) = Box::pin(find_client(&page.call, &params, &page.site.documents, is_signed_in)).await? else {
        return match params.get("prompt")? {
            Some("none") => Err(Code::LoginRequired.into()),
            _ => to_login(&page),
        };
    };
    let back = WayBack::read(&page.call, &params, &client)?;
    // Anyone can register an address, and then have a link to this site lead there (RFC 9700 §4.11.2).
    let is_trusted = !client.is_self_described() || back.is_loopback();
    let (error, lacks_access) = match Box::pin(Request::read(&page.call, &params, client, &back)).await {
        Ok(request) => match Box::pin(go_through(&page, &request, &back)).await {
            Err(error) if request.is_silent || error.kind() == Code::LoginRequired => (error, false),
            // The user may well have another account, and few clients would say what went wrong.
            Err(error) if error.kind() == Code::InsufficientRole => (error, true),
            reply => return reply,
        },
        Err(error) => (error, false),
    };
    let address = back.with_error(&error);
    if is_trusted && !lacks_access {
        let onward = leave(&page, address)?;
        let status = onward.status();
        return Ok(refusing(onward, status, error));
    }
    let (title, switch) = match lacks_access {
        true => ("No access", Some(switch_account(&page))),
        false => ("The app’s request cannot be granted", None),
    };
    let refused = Refused { message: error.message(), is_trusted, switch, destination: back.destination(), address };
    Ok(refusing(page.card(title, &refused)?, error.status(), error))
}

async fn go_through(page: &Page, request: &Request, back: &WayBack) -> Reply {
    if !is_signed_in_as_asked(page, request).await? {
        return if request.is_silent { Err(Code::LoginRequired.into()) } else { to_login(page) };
    }
    if request.expected_user.as_deref().is_some_and(|expected| page.actor.user_id() != Some(expected)) {
        return Err(Code::LoginRequired.saying("Another user than the hinted one is signed in."));
    }
    if page.must_enrol() {
        return Err(if request.is_silent { Code::LoginRequired } else { Code::TotpEnrolmentRequired }.into());
    }
    let (approval, recipient) =
        (&request.approval, Recipient::Address { destination: back.destination(), is_loopback: back.is_loopback() });
    let consent = Consent::new(page, &approval.client, &approval.terms, recipient)?;
    let role = match page.call.parts.method {
        _ if page.form.error.is_some() => return consent.ask(),
        Method::POST => match consent.answer()? {
            None => return leave(page, back.with_error(&Error::from(Code::AccessDenied))),
            granted => granted,
        },
        _ if request.wants_consent => return consent.ask(),
        _ => None,
    };
    match page.engine().consents.give(&page.actor, approval, role).await {
        Ok(code) => leave(page, back.with_code(code.expose())),
        Err(error) if error.kind() == Code::ConsentRequired && !request.is_silent => consent.ask(),
        Err(error) => Err(error),
    }
}

async fn is_signed_in_as_asked(page: &Page, request: &Request) -> Result<bool> {
    let Ok((user_id, session_id)) = page.actor.person() else { return Ok(false) };
    let asked_at = page.form.text(ASKED_AT).parse().ok().map(Timestamp);
    if asked_at.is_none() && request.expected_user.as_deref().is_some_and(|expected| expected != user_id) {
        return Ok(false);
    }
    // One who has yet to enrol can do nothing, and is asked again afterwards.
    let Some(max_age) = request.max_age.filter(|_| !page.must_enrol()) else { return Ok(true) };
    let (proved_at, now) = (page.engine().sessions.get(&page.actor, session_id).await?.proved_at, page.engine().now());
    let answers_request = |asked_at: Timestamp| proved_at >= asked_at && proved_at.is_within(LONGEST_DETOUR, now);
    Ok(now.since(proved_at) < max_age || asked_at.is_some_and(answers_request))
}

/// The whole request has to come back, however long it is.
fn to_login(page: &Page) -> Reply {
    let now = page.engine().now().0.to_string();
    let request = page.form.all_in_query().filter(|(name, _)| *name != ASKED_AT).chain([(ASKED_AT, now.as_str())]);
    let fresh = if page.actor.identity().is_some() { "1" } else { "" };
    Ok(see_other(with_query(page.url("/login"), [("next", with_query(page.path(), request).as_str()), (FRESH, fresh)])))
}
