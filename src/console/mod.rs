//! Server-rendered pages: signing in, and the console behind it.
//!
//! Every page is a plain form. GET shows it or asks first, and POST to the same address does the work.
//! [`routing`] admits the caller and turns errors into pages, so a handler only calls the engine.

mod assets;
mod failure;
mod field;
mod form;
mod page;
mod qr;
mod routing;
mod sign_in;
mod site;
mod two_step;
mod wording;

use std::sync::Arc;

use axum::Router;
use axum::response::Response;

use crate::gate::Gate;
use crate::model::error::{Error, Result};
use routing::Access::{Anyone, Session};
use routing::Routes;
use site::Site;

/// Where a user who must enrol TOTP is sent.
pub const ENROL_PAGE: &str = "/enrol";

pub struct Console {
    site: Arc<Site>,
}

impl Console {
    pub fn new(gate: &Arc<Gate>) -> Result<Self> {
        Ok(Self { site: Arc::new(Site::new(gate.settings())?) })
    }

    pub fn router(&self) -> Router<Arc<Gate>> {
        Routes::new(&self.site)
            .form(Anyone, "/setup", sign_in::setup_form, sign_in::set_up)
            .form(Anyone, "/login", sign_in::login_form, sign_in::log_in)
            .form(Anyone, "/logout", sign_in::logout_form, sign_in::log_out)
            .form(Anyone, "/welcome", sign_in::welcome_form, sign_in::set_password)
            .form(Session, ENROL_PAGE, two_step::introduce, two_step::start)
            .form(Session, "/enrol/scan", two_step::scan_form, two_step::confirm)
            .finish()
    }

    /// The page that a person sees in place of the app: "no access", "the app is down" and their like.
    pub fn error_page(&self, error: Error) -> Response {
        failure::page(&self.site, error)
    }
}
