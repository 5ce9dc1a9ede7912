//! Server-rendered pages.

use std::sync::Arc;

use axum::Router;
use axum::response::{IntoResponse, Response};

use crate::api::problem::refusing;
use crate::gate::Gate;
use crate::model::error::{Error, Result};

/// Where a user who must enrol TOTP is sent.
pub const ENROL_PAGE: &str = "/enrol";

pub struct Console {}

impl Console {
    pub fn new(_gate: &Arc<Gate>) -> Result<Self> {
        Ok(Self {})
    }

    pub fn router(&self) -> Router<Arc<Gate>> {
        Router::new()
    }

    /// The page that a person sees in place of the app: "no access", "the app is down" and their like.
    pub fn error_page(&self, error: Error) -> Response {
        refusing(error.message().to_owned().into_response(), error.status(), error)
    }
}
