//! The login page, and the page that then asks for a one-time code.

use std::time::Duration;

use askama::Template;
use axum::response::IntoResponse;
use http::header::SET_COOKIE;

use super::session::{cookie_trouble, enter, session_of};
use super::{ENROL_PAGE, departure};
use crate::console::ui::page::{Page, Reply, see_other, with_query};
use crate::console::ui::passkey::{self, PasskeyPost};
use crate::engine::ways::password::Password;
use crate::engine::ways::ticket::Ticket;
use crate::engine::{Errand, Next, Proof, Term};
use crate::gate::cookie::{self, CookieSpec};
use crate::model::error::{Code, Error};
use crate::model::host::Origin;
use crate::model::record::SessionKind;
use crate::model::secret::Secret;
use crate::model::settings::keys::boolean;
use crate::oauth::AUTHORIZE;

/// The box that says to stay signed in.
pub(super) const REMEMBER: &str = "remember";

/// In the query, it shows the form even to a visitor who is signed in, as an OpenID client can ask.
pub const FRESH: &str = "fresh";

/// A signed-in visitor whom another host sends back this often, this quickly, is in a loop.
const MOST_RETURNS: u8 = 3;
const RETURNS_WITHIN: Duration = Duration::from_secs(5);

#[derive(Template)]
#[template(path = "sign_in/login.html")]
struct LoginForm<'a> {
    page: &'a Page,
    setup_required: bool,
    takes_password: bool,
    trouble: Option<&'a str>,
}

impl LoginForm<'_> {
    fn owners_form(&self) -> String {
        with_query(self.page.url_keeping_next("/login"), [("owner", "1"), (FRESH, self.page.form.text(FRESH))])
    }
}

#[derive(Template)]
#[template(path = "sign_in/code.html")]
struct CodeForm<'a> {
    page: &'a Page,
    ticket: &'a str,
    start_again: String,
}

#[derive(Template)]
#[template(path = "sign_in/loop.html")]
struct Loop<'a> {
    page: &'a Page,
    elsewhere: Origin,
}

fn code_form(page: &Page, ticket: &str) -> Reply {
    // A link to this very address, with its fragment, would only scroll.
    let turn = if page.form.text("again") == "1" { "2" } else { "1" };
    let start_again = with_query(page.url_keeping_next("/login"), [("again", turn)]);
    page.card("Enter your code", &CodeForm { page, ticket, start_again })
}

pub async fn login_form(page: Page) -> Reply {
    match (&page.form.error, page.form.posted("ticket")) {
        (Some(error), Some(ticket)) if error.kind() != Code::ExpiredToken => return code_form(&page, ticket),
        (Some(_), _) => {}
        (None, _) if !page.form.text(FRESH).is_empty() => {}
        (None, _) => {
            if let Some(page) = session_of(&page).await? {
                return go_straight_on(&page);
            }
        }
    }
    let setup_required = page.engine().verifier.setup_required().await?;
    let is_for_owner = !page.form.text("owner").is_empty() || page.form.posted("username").is_some();
    let takes_password = page.engine().settings().passwords || is_for_owner;
    page.card("Sign in", &LoginForm { page: &page, setup_required, takes_password, trouble: cookie_trouble(&page)? })
}

/// Another origin may not get the cookie that this one does, and would then send the visitor back without end.
/// A short-lived cookie counts the returns.
fn go_straight_on(page: &Page) -> Reply {
    if page.must_enrol() {
        return Ok(see_other(page.url_keeping_next(ENROL_PAGE)));
    }
    let (gate, visit, onward) = (&page.call.gate, page.call.visit()?, page.onward());
    let Some((elsewhere, _)) = Origin::split_url(&onward) else { return Ok(see_other(onward)) };
    let (name, path) = (format!("{}_returns", gate.cookie_name()), page.url("/login"));
    let returns: u8 = cookie::all(visit.headers, &name).find_map(|count| count.parse().ok()).unwrap_or(0);
    if returns >= MOST_RETURNS {
        return page.card("Your sign-in does not carry over", &Loop { page, elsewhere });
    }
    let spec = CookieSpec { name: &name, path: &path, same_site: ::cookie::SameSite::Lax, http_only: true };
    let counted = gate.set_cookie(&visit, spec, &(returns + 1).to_string(), RETURNS_WITHIN);
    Ok(([(SET_COOKIE, counted)], see_other(onward)).into_response())
}

/// Takes one step, and shows the page that comes next.
pub(super) async fn take_step(page: &Page, proof: Proof) -> Reply {
    let term = Term::chosen(page.form.is_ticked(REMEMBER));
    match page.engine().sign_in.step_lasting(page.call.client()?, proof, SessionKind::Cookie, term).await? {
        Next::Done(signed_in) => {
            if page.onward().starts_with(&page.url(AUTHORIZE)) {
                Box::pin(page.call.retire_cookie_session(&signed_in)).await?;
            }
            enter(page, &signed_in)
        }
        // This was the form for the code, and it was left empty.
        Next::EnterCode { .. } if page.form.posted("ticket").is_some() => {
            Err(Error::from(Code::MfaRequired).about("otp"))
        }
        Next::EnterCode { ticket } => code_form(page, ticket.expose()),
    }
}

/// For a link that skips the login page.
pub async fn go_to_provider(page: Page) -> Reply {
    let [remember, switch] = [REMEMBER, "switch"].map(|name| boolean(page.form.text(name)) == Ok(true));
    let errand = Errand::SignIn { remember, switch };
    departure::after_link(&page, page.call.param("id"), errand, page.onward()).await
}

pub async fn log_in(page: Page) -> Reply {
    match page.passkey_post() {
        Some(PasskeyPost::Options) => {
            return passkey::options(page.engine().passkeys.sign_in_options(&page.call.relying_party()?));
        }
        Some(PasskeyPost::Answer(answer)) => {
            return take_step(&page, Proof::Passkey(page.passkey_proof(&answer)?)).await;
        }
        None => {}
    }
    if let Some(provider) = page.form.posted("provider") {
        let errand = Errand::SignIn { remember: page.form.is_ticked(REMEMBER), switch: false };
        return departure::after_post(&page, provider, errand, page.onward()).await;
    }
    let otp = Some(page.form.secret("otp"));
    if let Some(ticket) = page.form.posted("ticket") {
        return take_step(&page, Proof::Ticket(Ticket::new(Secret::new(ticket), otp))).await;
    }
    let password = Password::new(page.form.text("username"), page.form.secret("password"), otp);
    take_step(&page, Proof::Password(password)).await.map_err(|error: Error| match error.kind() {
        Code::InvalidCredentials if error.field().is_none() => {
            error.reworded("The username or password is wrong.").about("password")
        }
        _ => error,
    })
}
