//! Refusals as JSON-RPC errors, which a client shows to its agent or its user.

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::CONTENT_TYPE;

use crate::api::problem::refusing;
use crate::model::error::{Code, Error};
use crate::model::mcp::message::{Fault, INVALID_PARAMS, INVALID_REQUEST, Message};
use crate::model::name::printable;
use crate::model::role::Role;

pub struct Refusal {
    pub error: Error,
    code: i32,
    status: StatusCode,
    /// The request's id, as JSON.
    id: Option<String>,
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self { code: INVALID_REQUEST, status: error.status(), id: None, error }
    }
}

impl From<Fault> for Refusal {
    fn from(Fault { code, message }: Fault) -> Self {
        Self { code, ..Code::Malformed.saying(message).into() }
    }
}

impl Refusal {
    pub(super) fn unsupported(message: &'static str) -> Self {
        Self { status: StatusCode::UNSUPPORTED_MEDIA_TYPE, ..Code::Malformed.saying(message).into() }
    }

    /// A 403 would send the client to ask for consent again, which cannot help. Only a notification gets one.
    pub(super) fn for_want_of(role: Role, message: &Message<'_>) -> Self {
        let (kind, name) = message.tool().map_or(("method", message.method.as_deref()), |tool| ("tool", Some(tool)));
        let name = printable(name.unwrap_or_default(), 256);
        let error = Code::InsufficientRole.saying(format!("The {kind} {name:?} needs the {role} role."));
        let status = if message.id.is_some() { StatusCode::OK } else { error.status() };
        Self { code: INVALID_PARAMS, status, id: None, error }
    }

    pub(super) fn answering(self, message: &Message<'_>) -> Self {
        Self { id: message.id.map(|id| id.get().to_owned()), ..self }
    }

    /// Whether it is about the caller or about Doorlatch, and so is worded as at any other path.
    pub fn is_the_gates(&self) -> bool {
        self.status == StatusCode::UNAUTHORIZED || self.status.is_server_error()
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let error = serde_json::json!({ "code": self.code, "message": self.error.message() });
        let body = format!(r#"{{"jsonrpc":"2.0","id":{},"error":{error}}}"#, self.id.as_deref().unwrap_or("null"));
        refusing(([(CONTENT_TYPE, "application/json")], body).into_response(), self.status, self.error)
    }
}
