//! Errors as RFC 6749 §5.2 words them.

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::header::WWW_AUTHENTICATE;
use http::{HeaderValue, StatusCode};

use crate::api::problem::refusing;
use crate::model::error::{Code, Error};

pub type Answer = Result<Response, Failure>;

pub struct Failure {
    error: Error,
    challenge: Option<&'static str>,
}

impl Failure {
    /// The challenge is sent if the error is a 401.
    pub fn challenging(error: Error, challenge: Option<&'static str>) -> Self {
        Self { error, challenge }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { error, challenge: None }
    }
}

pub fn ok(body: serde_json::Value) -> Answer {
    Ok(Json(body).into_response())
}

/// The name that the RFCs have for it.
pub fn name_of(error: &Error) -> &'static str {
    match error.kind() {
        Code::Malformed | Code::NotFound | Code::NoAuth => "invalid_request",
        Code::LockedOut | Code::RateLimited | Code::Busy | Code::Unavailable => "temporarily_unavailable",
        _ if error.status().is_server_error() => "server_error",
        _ if error.status() == StatusCode::FORBIDDEN => "access_denied",
        _ => error.code(),
    }
}

/// In the characters that RFC 6749 allows there.
pub fn description_of(error: &Error) -> String {
    let allowed = |c| match c {
        '"' => '\'',
        ' '..='~' if c != '\\' => c,
        _ => '?',
    };
    error.message().chars().map(allowed).collect()
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let Self { error, challenge } = self;
        let body = Json(serde_json::json!({ "error": name_of(&error), "error_description": description_of(&error) }));
        let status = match error.kind() {
            // A device that waits has not been refused, and would fill the log.
            Code::AuthorizationPending | Code::SlowDown => return (error.status(), body).into_response(),
            Code::ExpiredToken => StatusCode::BAD_REQUEST,
            _ => error.status(),
        };
        let mut response = refusing(body.into_response(), status, error);
        if let Some(challenge) = challenge.filter(|_| status == StatusCode::UNAUTHORIZED) {
            response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
        }
        response
    }
}
