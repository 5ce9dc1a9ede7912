//! The pages to which an OAuth client sends its user.

pub mod activate;
pub mod authorize;
mod consent;
pub mod logout;

use http::Method;
use http::header::REFERER;

use super::sign_in::departure;
use super::ui::page::{Page, Reply, see_other};
use crate::model::host::Origin;
use crate::model::oauth::redirect;
use crate::model::settings::below;

/// Added to a client's request when it leads to the login page, with the time of that in milliseconds.
const ASKED_AT: &str = "asked_at";

/// Sends the browser to a client's `address`. A redirect will do unless one of our forms began this navigation.
fn leave(page: &Page, address: String) -> Reply {
    let visit = page.call.visit()?;
    let is_our_page = |(origin, target): (Origin, &str)| {
        below(target, &page.site.prefix).is_some() && page.call.gate.is_own_origin(&visit, &origin.to_string())
    };
    let may_follow_a_form = visit.method == Method::POST
        || !page.form.text(ASKED_AT).is_empty()
        || visit.text(&REFERER).and_then(Origin::split_url).is_some_and(is_our_page);
    if may_follow_a_form {
        departure::by_page(page, &redirect::destination(&address), &address)
    } else {
        Ok(see_other(address))
    }
}
