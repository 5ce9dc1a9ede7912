//! Setup, login, logout, and the page that an invitation or a reset link opens.

use std::time::Duration;

use askama::Template;
use axum::response::IntoResponse;
use http::StatusCode;
use http::header::{REFERER, SET_COOKIE};

use crate::console::ENROL_PAGE;
use crate::console::ui::page::{Page, Reply, see_other};
use crate::engine::{FirstRun, Login, NewUser, Proof, SignedIn};
use crate::gate::cookie::{self, CookieSpec};
use crate::gate::headers::SEC_FETCH_MODE;
use crate::model::error::{Code, Error, Result};
use crate::model::host::Origin;
use crate::model::record::{SessionKind, User};
use crate::model::role::Role;
use crate::model::secret::Secret;

/// A signed-in visitor whom another host sends back this often, this quickly, is in a loop.
const MOST_RETURNS: u8 = 3;
const RETURNS_WITHIN: Duration = Duration::from_secs(5);

fn enter(page: &Page, signed_in: &SignedIn) -> Reply {
    let must_enrol = page.engine().must_enrol(&signed_in.user);
    let location = if must_enrol { page.url_keeping_next(ENROL_PAGE) } else { page.onward() };
    let cookie = page.call.gate.set_session_cookie(&page.call.visit()?, signed_in);
    Ok(([(SET_COOKIE, cookie)], see_other(location)).into_response())
}

/// The page for the visitor's session, if they have one.
async fn session_of(page: &Page) -> Result<Option<Page>> {
    match page.signed_in().await {
        Ok(page) => Ok(Some(page)),
        Err(error) if error.status() == StatusCode::UNAUTHORIZED || error.kind() == Code::InsufficientRole => Ok(None),
        Err(error) => Err(error),
    }
}

/// Why signing in will not last, where that can be told.
fn cookie_trouble(page: &Page) -> Result<Option<&'static str>> {
    let (gate, visit) = (&page.call.gate, page.call.visit()?);
    // Browsers send `Sec-Fetch-*` only where they also keep `Secure` cookies. It reveals a proxy that ended TLS.
    let is_plain = !visit.https && !visit.host.is_loopback() && !visit.headers.contains_key(SEC_FETCH_MODE);
    if is_plain && gate.cookie_is_secure(&visit) {
        return Ok(Some(
            "Signing in cannot work at this address. The session cookie is marked Secure, and browsers drop such \
             cookies over plain http. Use https, or set cookie.secure to auto.",
        ));
    }
    let came_from = visit.text(&REFERER).and_then(Origin::split_url).and_then(|(_, target)| target.split('?').next());
    let came_back = ["/login", "/setup"].iter().any(|route| came_from == Some(page.url(route).as_str()));
    let has_cookie = cookie::all(visit.headers, gate.cookie_name()).next().is_some();
    Ok((came_back && !has_cookie && page.form.error.is_none()).then_some(
        "You came back without a session cookie. If you have just signed in, the browser did not keep it: \
         allow cookies for this site, and use https if the site has it.",
    ))
}

#[derive(Template)]
#[template(path = "sign_in/setup.html")]
struct SetupForm<'a> {
    page: &'a Page,
    asks_for_code: bool,
    trouble: Option<&'a str>,
}

pub async fn setup_form(page: Page) -> Reply {
    if !page.engine().setup_required().await? {
        return Ok(see_other(page.url_keeping_next("/login")));
    }
    let asks_for_code = page.form.text("code").is_empty() || page.form.error_about("code").is_some();
    let form = SetupForm { page: &page, asks_for_code, trouble: cookie_trouble(&page)? };
    page.card("Create the owner account", &form)
}

pub async fn set_up(page: Page) -> Reply {
    let (engine, form) = (page.engine(), &page.form);
    let first_run = engine.redeem_setup_code(page.call.client()?, form.text("code"), FirstRun::UntilOwner).await?;
    let owner = NewUser {
        email: form.optional("email"),
        password: Some(form.secret("password")),
        ..NewUser::new(form.text("username"), Role::Owner)
    };
    enter(&page, &engine.set_up(&first_run, owner).await?)
}

#[derive(Template)]
#[template(path = "sign_in/login.html")]
struct LoginForm<'a> {
    page: &'a Page,
    setup_required: bool,
    trouble: Option<&'a str>,
}

#[derive(Template)]
#[template(path = "sign_in/code.html")]
struct CodeForm<'a> {
    page: &'a Page,
    ticket: &'a str,
}

#[derive(Template)]
#[template(path = "sign_in/loop.html")]
struct Loop<'a> {
    page: &'a Page,
    elsewhere: Origin,
}

fn code_form(page: &Page, ticket: &str) -> Reply {
    page.card("Enter your code", &CodeForm { page, ticket })
}

pub async fn login_form(page: Page) -> Reply {
    match (&page.form.error, page.form.posted("ticket")) {
        (Some(error), Some(ticket)) if error.kind() != Code::ExpiredToken => return code_form(&page, ticket),
        (Some(_), _) => {}
        (None, _) => {
            if let Some(page) = session_of(&page).await? {
                return go_straight_on(&page);
            }
        }
    }
    let setup_required = page.engine().setup_required().await?;
    page.card("Sign in", &LoginForm { page: &page, setup_required, trouble: cookie_trouble(&page)? })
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

async fn prove(page: &Page, proof: Proof) -> Reply {
    let login = Login { proof, otp: Some(page.form.secret("otp")) };
    match page.engine().login(page.call.client()?, login, SessionKind::Cookie).await {
        Ok(signed_in) => enter(page, &signed_in),
        Err(error) => match error.ticket() {
            Some(_) if page.form.posted("ticket").is_some() => Err(error.about("otp")),
            Some(ticket) => code_form(page, ticket.expose()),
            None => Err(error),
        },
    }
}

pub async fn log_in(page: Page) -> Reply {
    if let Some(ticket) = page.form.posted("ticket") {
        return prove(&page, Proof::Ticket(Secret::new(ticket))).await;
    }
    let (username, password) = (page.form.text("username").to_owned(), page.form.secret("password"));
    prove(&page, Proof::Password { username, password }).await.map_err(|error: Error| match error.kind() {
        Code::InvalidCredentials if error.field().is_none() => {
            error.reworded("The username or password is wrong.").about("password")
        }
        _ => error,
    })
}

#[derive(Template)]
#[template(path = "sign_in/logout.html")]
struct LogoutForm<'a> {
    page: &'a Page,
}

pub async fn logout_form(page: Page) -> Reply {
    match session_of(&page).await? {
        Some(page) => page.card("Sign out?", &LogoutForm { page: &page }),
        None => page.finish("/login", "signed-out"),
    }
}

pub async fn log_out(page: Page) -> Reply {
    // This checks the form's CSRF token.
    session_of(&page).await?;
    page.call.end_cookie_sessions().await?;
    let cleared = page.call.gate.clear_session_cookie(&page.call.visit()?);
    Ok((cleared, page.finish("/login", "signed-out")?).into_response())
}

#[derive(Template)]
#[template(path = "sign_in/welcome.html")]
struct WelcomeForm<'a> {
    page: &'a Page,
    user: &'a User,
}

pub async fn welcome_form(page: Page) -> Reply {
    let user = page.engine().peek_link(&Secret::new(page.form.text("token"))).await?;
    let title = if user.has_password { "Choose a new password" } else { "Welcome" };
    page.card(title, &WelcomeForm { page: &page, user: &user })
}

/// Then signs in with the new password, as the login page would: a user with TOTP is asked for a code.
pub async fn set_password(page: Page) -> Reply {
    let (token, password) = (Secret::new(page.form.text("token")), page.form.secret("password"));
    let username = page.engine().redeem_link(page.call.client()?, &token, &password).await?.username;
    prove(&page, Proof::Password { username, password }).await.or_else(|_| page.finish("/login", "password-set"))
}
