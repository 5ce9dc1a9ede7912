//! Binds a server's session to its caller. The client gets the id with a tag, so no node has to remember anything.

use http::HeaderMap;

use crate::gate::headers::{self, MCP_SESSION_ID};
use crate::gate::mcp::BEFORE_TAG;
use crate::gate::{Admission, Gate};
use crate::model::error::{Code, Result};
use crate::model::secret::Secret;

pub struct Owner {
    app: u32,
    /// The user, since tokens rotate, or else the key. With the role, since a session's streams carry all its answers.
    caller: String,
}

impl Owner {
    pub fn of(admission: &Admission<'_>) -> Self {
        let caller = admission.principal.as_ref().and_then(|caller| caller.user_id().or(caller.credential.id()));
        Self { app: admission.app.marks[0], caller: [caller.unwrap_or_default(), admission.role.as_str()].join(" ") }
    }

    fn tag(&self, gate: &Gate, id: &str) -> Secret {
        gate.engine.context.mcp_session_tag(&self.app.to_string(), &self.caller, id)
    }

    /// Returns whether the request names a session. A 404 makes a client start a new one.
    pub fn check(&self, gate: &Gate, request: &HeaderMap) -> Result<bool> {
        let Some(sent) = request.get(MCP_SESSION_ID) else { return Ok(false) };
        match sent.to_str().ok().and_then(|sent| sent.rsplit_once(char::from(BEFORE_TAG))) {
            Some((id, tag)) if self.tag(gate, id).matches(tag) => Ok(true),
            _ => {
                Err(Code::NotFound.saying("There is no such session.").because("the MCP session is not this caller's"))
            }
        }
    }

    pub fn mark(&self, gate: &Gate, answer: &mut HeaderMap) {
        if let Some(id) = answer.remove(MCP_SESSION_ID).as_ref().and_then(|id| id.to_str().ok()) {
            let tagged = format!("{id}{}{}", char::from(BEFORE_TAG), self.tag(gate, id).expose());
            answer.insert(MCP_SESSION_ID, headers::value(tagged));
        }
    }
}
