//! The audit log, and lockouts.

use serde::Deserialize;
use utoipa::IntoParams;

use super::policy::actor;
use super::{PageQuery, Reply, no_content, ok, paging};
use crate::gate::Call;
use crate::model::error::{Error, Result};
use crate::model::record::{AuditEntry, AuditFilter, Lockout, LockoutPaging, Outcome, Page, Paging};
use crate::model::time::Timestamp;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct AuditQuery {
    actor: Option<String>,
    /// A whole action, or its first part: `key` finds `key.create` and `key.revoke`.
    action: Option<String>,
    outcome: Option<Outcome>,
    target: Option<String>,
    address: Option<String>,
    #[param(format = DateTime)]
    since: Option<String>,
    #[param(format = DateTime)]
    until: Option<String>,
}

fn time(field: &'static str, text: Option<String>) -> Result<Option<Timestamp>> {
    let parse = |text: String| {
        Timestamp::parse(&text)
            .ok_or_else(|| Error::invalid(field, format!("{field} is a time like 2030-01-31T12:00:00Z.")))
    };
    text.map(parse).transpose()
}

/// Read the audit log, newest first.
#[utoipa::path(get, path = "/api/audit", params(PageQuery, AuditQuery),
    responses((status = 200, description = "A page of entries.", body = Page<AuditEntry>)))]
pub async fn list_audit(call: Call) -> Reply {
    let AuditQuery { actor: by, action, outcome, target, address, since, until } = call.query()?;
    let filter = AuditFilter {
        actor: by,
        action,
        outcome,
        target,
        address,
        since: time("since", since)?,
        until: time("until", until)?,
    };
    ok(call.engine().audit.list(actor(&call)?, &filter, paging(&call)?).await?)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct LockoutQuery {
    /// The `next_cursor` of the page before.
    cursor: Option<String>,
    /// 500 by default, and at most.
    #[param(minimum = 1, maximum = 4294967295u32, format = Int64)]
    limit: Option<u32>,
}

/// List the addresses that are locked out now, newest first.
#[utoipa::path(get, path = "/api/lockouts", params(LockoutQuery),
    responses((status = 200, description = "A page of lockouts.", body = Page<Lockout>)))]
pub async fn list_lockouts(call: Call) -> Reply {
    let LockoutQuery { cursor, limit } = call.query()?;
    let paging = LockoutPaging::new(cursor.as_deref(), |end| Paging::new(end, limit.or(Some(Paging::LARGEST))))?;
    ok(call.engine().lockouts.list(actor(&call)?, &paging).await?)
}

/// End an address's lockout, and forget its failures.
#[utoipa::path(delete, path = "/api/lockouts/{address}", params(("address" = String, Path)), responses((status = 204, description = "Unlocked.")))]
pub async fn unlock(call: Call) -> Reply {
    call.engine().lockouts.unlock(actor(&call)?, call.param("address")).await?;
    no_content()
}
