//! What the head of a request for an MCP server must be like, and which of its headers the server gets.

use http::header::{ACCEPT_ENCODING, ORIGIN};
use http::{HeaderName, HeaderValue, Method};

use super::headers::{self, MCP_SESSION_ID};
use super::{Admission, Gate, Visit};
use crate::model::error::{Code, Result};
use crate::model::mcp::McpServer;
use crate::model::role::Role;

/// Between a server's session id and the tag that binds it to its caller.
pub const BEFORE_TAG: u8 = b'.';

impl Gate {
    pub fn has_not_reloaded_since(&self, admission: &Admission<'_>) -> bool {
        admission.version == Some(self.access.load().version)
    }

    /// Messages are judged in the bodies of posts, so there must be no other way to send one.
    pub(super) fn check_mcp_head(
        &self,
        server: &McpServer,
        admission: &Admission<'_>,
        visit: &Visit<'_>,
    ) -> Result<()> {
        let is_usual =
            matches!(*visit.method, Method::POST | Method::GET | Method::HEAD | Method::DELETE | Method::OPTIONS);
        if !is_usual || !admission.overrides.is_empty() || visit.could_open_websocket() {
            return Err(Code::MethodNotAllowed.saying(
                "An MCP server is reached by POST, GET and DELETE, with no WebSocket and no method override.",
            ));
        }
        if admission.role < Role::Viewer && !server.may_be_public(visit.method, &visit.path) {
            return Err(Code::InsufficientRole.saying("An MCP server needs the viewer role."));
        }
        // The server is not told the origin, so this stands in for its own check.
        if !admission.sent_a_token || admission.principal.is_none() {
            self.check_origin(visit)?;
        }
        if visit.is_a_check && server.tools.has_rules() {
            return Err(Code::UntrustedProxy.saying("The proxy cannot guard this server's tools.").because(
                "a check has no body, so tool rules cannot apply; have the proxy hand this app's requests to \
                 Doorlatch, as `doorlatch snippet` shows",
            ));
        }
        if visit.is_a_check && visit.method == Method::POST && admission.role < Role::Operator {
            return Err(Code::InsufficientRole
                .saying("This needs the operator role.")
                .because("a check has no body, so any post to an MCP server may call a tool"));
        }
        Ok(())
    }
}

/// `None` leaves the header out. The SDKs' servers refuse any origin but their own, and an answer that may have to be
/// filtered cannot come compressed.
pub(super) fn header_for_server(name: &HeaderName, value: &HeaderValue) -> Option<HeaderValue> {
    if name == MCP_SESSION_ID {
        let end = value.as_bytes().iter().rposition(|byte| *byte == BEFORE_TAG)?;
        return Some(headers::value(value.as_bytes().get(..end)?.to_vec()));
    }
    (name != ORIGIN && name != ACCEPT_ENCODING).then(|| value.clone())
}
