//! Error pages. Each says what happened and offers a way on.

use askama::Template;
use axum::response::{IntoResponse, Response};

use super::site::{Site, render};
use super::wording;
use crate::api::problem::refusing;
use crate::model::error::{Code, Error};

#[derive(Template)]
#[template(path = "failure.html")]
struct Failure<'a> {
    message: String,
    advice: &'a str,
    /// Label and address. The first is the likeliest.
    ways_on: Vec<(&'a str, String)>,
    error: &'a Error,
}

pub fn page(site: &Site, error: Error) -> Response {
    page_with_link(site, error, None)
}

/// `link` replaces the usual ways on.
pub fn page_with_link(site: &Site, error: Error, link: Option<(&str, String)>) -> Response {
    let own = |route: &str| format!("{}{}{route}", site.central, site.prefix);
    let (again, home) = (("Try again", String::new()), ("Open the console", own("/")));
    let (title, advice, ways_on) = match error.kind() {
        Code::InsufficientRole | Code::ProjectScope | Code::PathScope => (
            "No access",
            "An admin can give you access, or you can use another account.",
            vec![home, ("Switch account", own("/logout"))],
        ),
        Code::UpstreamDown | Code::UpstreamTimeout => {
            ("The app is down", "It may be restarting. Nothing is wrong with your account.", vec![again])
        }
        Code::NotFound => ("Not found", "", vec![home]),
        Code::LinkExpired => ("This link no longer works", "", vec![("Sign in", own("/login"))]),
        Code::SetupDone => ("Already set up", "", vec![("Sign in", own("/login"))]),
        Code::WrongHost => ("Not on this address", "", vec![]),
        Code::LockedOut | Code::RateLimited => ("Too many requests", "", vec![again]),
        _ if error.status().is_server_error() => ("Something went wrong", "", vec![again]),
        _ => ("That did not work", "", vec![home]),
    };
    let ways_on = link.map_or(ways_on, |link| vec![link]);
    let content = render(&Failure { message: wording::problem(&error), advice, ways_on, error: &error });
    let page = content.and_then(|content| site.card(title, &content));
    refusing(page.unwrap_or_else(|_| error.message().to_owned().into_response()), error.status(), error)
}
