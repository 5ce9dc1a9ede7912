//! The server's answer on its way back. Where it may list tools, the caller sees only their own.

use axum::BoxError;
use axum::body::Body;
use axum::response::Response;
use futures_util::StreamExt;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, ETAG};

use super::session::Owner;
use crate::gate::{Gate, headers};
use crate::model::error::{AnySource, Code, Error, Result};
use crate::model::mcp::events::Splitter;
use crate::model::mcp::{Tools, listing};
use crate::model::role::Role;

/// Of one message that is held to be filtered.
const LARGEST: usize = 32 << 20;

pub struct Watch {
    pub(super) owner: Owner,
    /// `None` where the answer can hold no list.
    pub(super) tools: Option<(Tools, Role)>,
    /// The request's share of the [`Budget`](super::Budget).
    pub(super) _room: Option<tokio::sync::OwnedSemaphorePermit>,
}

fn unreadable(cause: impl Into<AnySource>) -> Error {
    Code::UpstreamDown
        .saying("The MCP server's answer cannot be read.")
        .because("the MCP server's answer cannot be checked for tools")
        .caused_by(cause)
}

fn filtered((tools, role): &(Tools, Role), message: &[u8]) -> serde_json::Result<Option<String>> {
    listing::filtered(message, |tool| *role >= tools.least_role(tool))
}

impl Watch {
    /// What cannot be checked is not passed on.
    pub async fn apply(self, gate: &Gate, mut response: Response) -> Result<Response> {
        self.owner.mark(gate, response.headers_mut());
        let Some(tools) = self.tools else { return Ok(response) };
        let kind = response.headers().get(CONTENT_TYPE).map(|kind| kind.as_bytes().to_ascii_lowercase());
        let kind = String::from_utf8_lossy(kind.as_deref().unwrap_or_default());
        // No client looks for a message in anything else, and some look no further than this.
        let is_stream = kind.contains("text/event-stream");
        if !is_stream && !kind.contains("application/json") {
            return Ok(response);
        }
        let (mut head, body) = response.into_parts();
        if headers::items(&head.headers, &CONTENT_ENCODING).any(|coding| !coding.eq_ignore_ascii_case(b"identity")) {
            return Err(unreadable("it is compressed, which was not asked for"));
        }
        [CONTENT_LENGTH, ETAG].into_iter().for_each(|name| drop(head.headers.remove(name)));
        if is_stream {
            return Ok(Response::from_parts(head, filtered_events(tools, body)));
        }
        let whole = axum::body::to_bytes(body, LARGEST).await.map_err(unreadable)?;
        let body = filtered(&tools, &whole).map_err(unreadable)?.map_or_else(|| whole.into(), Body::from);
        Ok(Response::from_parts(head, body))
    }
}

fn filtered_events(tools: (Tools, Role), body: Body) -> Body {
    let mut splitter = Splitter::default();
    let mut filter = move |piece: &[u8]| -> Result<Vec<u8>, BoxError> {
        let mut passed = Vec::new();
        for mut event in splitter.feed(piece) {
            // It names a second address for messages, at which no tool rule would apply.
            if event.is_named("endpoint") {
                return Err("it uses the HTTP+SSE transport of 2024-11-05; switch it to Streamable HTTP".into());
            }
            if let Some(changed) = filtered(&tools, event.data.as_deref().unwrap_or_default())? {
                event.data = Some(changed.into());
            }
            event.write_to(&mut passed);
        }
        if splitter.held() > LARGEST { Err("an event is over 32 MiB".into()) } else { Ok(passed) }
    };
    Body::from_stream(body.into_data_stream().map(move |piece| {
        filter(&piece?).inspect_err(|cause| tracing::warn!(%cause, "broke off a stream from an MCP server"))
    }))
}
