//! Looks into an admitted request for an MCP server, and into the server's answer.
//!
//! The gate has judged the head. Here the body decides, and the server then gets the very bytes that were judged.

mod answer;
mod budget;
mod refusal;
mod request_headers;
mod session;

use std::time::Duration;

use axum::body::Body;
use bytes::Bytes;
use http::Method;

pub use answer::Watch;
pub use budget::Budget;
pub use refusal::Refusal;

use crate::gate::body::read_within;
use crate::gate::{Admission, Gate, Visit};
use crate::model::error::{Code, Error};
use crate::model::mcp::McpServer;
use crate::model::mcp::message::{LIST, Message};
use crate::model::name::printable;
use session::Owner;

const PATIENCE: Duration = Duration::from_secs(60);

/// A request that may go on to the server.
pub struct Screened {
    pub body: Bytes,
    pub watch: Watch,
}

pub async fn screen(
    gate: &Gate,
    budget: &Budget,
    server: &McpServer,
    visit: &Visit<'_>,
    admission: &Admission<'_>,
    body: Body,
) -> Result<Screened, Refusal> {
    request_headers::check_spelling(visit.headers)?;
    visit.query.map_or(Ok(()), request_headers::check_query)?;
    let (is_post, owner) = (visit.method == Method::POST, Owner::of(admission));
    let is_in_session = owner.check(gate, visit.headers)?;
    let limit = if is_post { gate.settings().mcp_body_limit } else { 0 };
    let mut room = None;
    let body = read_within(body, limit, PATIENCE, |length| budget.cover(&mut room, length))
        .await
        .map_err(|error| over_limit(error, limit))?;
    if let Some(principal) = &admission.principal {
        gate.engine.verifier.confirm(principal).await?;
    }
    if !gate.has_not_reloaded_since(admission) {
        return Err(Code::Busy.saying("The rules were reloaded while this was arriving. Send it again.").into());
    }
    let may_list = if is_post { judge(server, visit, admission, &body)? } else { visit.method == Method::GET };
    // A server finds the stream for an answer by the request's id, which a client can use twice in one session.
    let may_be_sent_a_list = is_in_session && is_post && !server.tools.are_all_open_to(admission.role);
    let tools = (may_list || may_be_sent_a_list).then(|| (server.tools.clone(), admission.role));
    Ok(Screened { body, watch: Watch { owner, tools, _room: room } })
}

fn over_limit(error: Error, limit: usize) -> Error {
    match error.kind() {
        Code::BodyTooLarge if limit == 0 => Code::Malformed.saying("Only a post to an MCP server has a body."),
        Code::BodyTooLarge => Code::BodyTooLarge
            .saying(format!("The message is over the limit of {} KiB, which mcp_body_limit sets.", limit / 1024)),
        _ => error,
    }
}

/// Returns whether the message asks for the list of tools.
fn judge(server: &McpServer, visit: &Visit<'_>, admission: &Admission<'_>, body: &[u8]) -> Result<bool, Refusal> {
    let message = Message::read(body)?;
    let needed = message.least_role(&server.tools);
    let verdict = request_headers::check_agreement(visit.headers, &message).and_then(|()| {
        if admission.role < needed {
            return Err(Refusal::for_want_of(needed, &message));
        }
        request_headers::check_media_type(visit.headers)
    });
    if let Some(tool) = message.tool() {
        log_call(admission, tool, verdict.is_ok());
    }
    verdict.map(|()| message.is(LIST)).map_err(|refusal| refusal.answering(&message))
}

/// Never the arguments, which can hold anything.
fn log_call(admission: &Admission<'_>, tool: &str, allowed: bool) {
    let caller = admission.principal.as_deref();
    let grant = caller.and_then(|caller| caller.grant());
    tracing::info!(
        user = caller.map(|caller| caller.name()),
        client = grant.map(|grant| &*grant.terms.client_id).or_else(|| caller?.credential.id()),
        tool = printable(tool, 256),
        allowed,
        client_name = grant.map(|grant| &grant.client_name),
        app = admission.app.name,
        "tool call"
    );
}
