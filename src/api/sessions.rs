//! Sessions and token families.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::policy::actor;
use super::{PageQuery, Reply, no_content, ok, paging};
use crate::gate::Call;
use crate::model::record::{Page, Session, SessionFilter};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct SessionQuery {
    /// Part of the username or the address.
    search: Option<String>,
    user_id: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct ListedSession {
    /// Whether it is the one that is asking.
    current: bool,
    #[serde(flatten)]
    session: Session,
}

/// List live sessions: everyone's for an admin, and otherwise one's own.
#[utoipa::path(get, path = "/api/sessions", params(PageQuery, SessionQuery),
    responses((status = 200, description = "A page of sessions.", body = Page<ListedSession>)))]
pub async fn list_sessions(call: Call) -> Reply {
    let (actor, SessionQuery { search, user_id }) = (actor(&call)?, call.query()?);
    let Page { items, next_cursor } =
        call.engine().sessions.list(actor, SessionFilter { search, user_id }, paging(&call)?).await?;
    let listed =
        |session: Session| ListedSession { current: actor.person().is_ok_and(|(_, own)| own == session.id), session };
    ok(Page { items: items.into_iter().map(listed).collect(), next_cursor })
}

/// End a session or a token family, and close its streams.
#[utoipa::path(delete, path = "/api/sessions/{id}", params(("id" = String, Path)), responses((status = 204, description = "Ended.")))]
pub async fn end_session(call: Call) -> Reply {
    call.engine().sessions.end(actor(&call)?, call.param("id")).await?;
    no_content()
}

/// End all of a user's sessions and token families, except the one that is asking.
#[utoipa::path(delete, path = "/api/users/{user}/sessions", params(("user" = String, Path, description = "An id, username or email.")),
    responses((status = 204, description = "Ended.")))]
pub async fn end_user_sessions(call: Call) -> Reply {
    call.engine().sessions.end_all_of(actor(&call)?, call.param("user")).await?;
    no_content()
}
