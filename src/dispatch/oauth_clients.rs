//! What OAuth and MCP clients meet outside Doorlatch's prefix: the documents that lead to it, and the MCP path.

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use http::header::{ALLOW, CACHE_CONTROL, WWW_AUTHENTICATE};
use http::{Method, StatusCode};

use super::{Dispatcher, Realm, with_cors};
use crate::api::problem::Problem;
use crate::gate::cors::Cors;
use crate::gate::{Admission, Visit};
use crate::mcp::{self, Screened};
use crate::model::error::{Code, Error};
use crate::model::mcp::McpServer;
use crate::model::oauth::well_known::WellKnown;
use crate::oauth::discovery;

impl Dispatcher {
    pub(super) fn show_well_known(&self, visit: &Visit<'_>, wanted: &WellKnown<'_>) -> Response {
        let cors = Cors::for_any_origin(visit);
        let response = match *visit.method {
            _ if cors.is_preflight => StatusCode::NO_CONTENT.into_response(),
            // It can repeat the request's host, so no cache may keep it for others.
            Method::GET | Method::HEAD => {
                ([(CACHE_CONTROL, "no-store")], discovery::document(&self.gate, visit, wanted)).into_response()
            }
            _ => {
                let refusal = self.refuse(visit, Some(Realm::Native), Code::MethodNotAllowed.into());
                ([(ALLOW, "GET,HEAD")], refusal).into_response()
            }
        };
        with_cors(response, cors)
    }

    /// The 401 by which a client finds out how to get a token, if the request is for an MCP server. No dialect words it.
    pub(super) fn challenge_mcp_client(&self, visit: &Visit<'_>, error: &Error) -> Option<Response> {
        if error.status() != StatusCode::UNAUTHORIZED || (visit.window().is_some() && visit.is_browser()) {
            return None;
        }
        let access = self.gate.access();
        let challenge = discovery::challenge(&self.gate, visit, access.app_of(visit).mcp_at(&visit.path)?, error);
        Some(([(WWW_AUTHENTICATE, challenge)], Problem(error.clone())).into_response())
    }

    /// For an admitted request that might reach `server`. The error is the answer in the server's place.
    pub async fn screen(
        &self,
        server: &McpServer,
        visit: &Visit<'_>,
        admission: &Admission<'_>,
        body: Body,
    ) -> Result<Screened, Response> {
        mcp::screen(&self.gate, &self.mcp_bodies, server, visit, admission, body).await.map_err(|refusal| {
            if refusal.is_the_gates() {
                return self.refuse(visit, None, refusal.error);
            }
            self.record(visit, &refusal.error);
            refusal.into_response()
        })
    }
}
