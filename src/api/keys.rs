//! API keys.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::policy::actor;
use super::schema::{KeyRole, Label, PathPattern, ProjectId};
use super::{PageQuery, Reply, created, no_content, ok, paging};
use crate::engine::{IssuedKey, KeyHolder, NewKey};
use crate::gate::Call;
use crate::model::error::{Error, Result};
use crate::model::record::{Key, KeyFilter, Page};
use crate::model::role::Role;

#[derive(Serialize, ToSchema)]
pub struct CreatedKey<'a> {
    /// Shown once.
    key: &'a str,
    #[serde(flatten)]
    record: &'a Key,
}

impl<'a> From<&'a IssuedKey> for CreatedKey<'a> {
    fn from(issued: &'a IssuedKey) -> Self {
        Self { key: issued.secret.expose(), record: &issued.key }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CreateKey {
    #[schema(value_type = Label)]
    name: String,
    #[schema(value_type = KeyRole)]
    role: Role,
    /// Limits the key to this project's paths.
    #[schema(value_type = Option<ProjectId>)]
    project: Option<String>,
    /// Limits the key to these patterns.
    #[schema(value_type = Option<Vec<PathPattern>>, min_items = 1, max_items = 32)]
    paths: Option<Vec<String>>,
    /// Seconds. Without it the key does not expire.
    #[schema(minimum = 1, maximum = 3153600000u64)]
    expires_in: Option<u64>,
    /// Requests a minute.
    #[schema(minimum = 1, maximum = 1000000)]
    rate_limit: Option<u32>,
    /// A key that belongs to no user. Admins only.
    #[serde(default)]
    service: bool,
    /// Make the key for another user. Admins only.
    user: Option<String>,
}

pub(super) fn holder(user: Option<String>, service: bool) -> Result<KeyHolder> {
    match (user, service) {
        (None, false) => Ok(KeyHolder::Caller),
        (None, true) => Ok(KeyHolder::Service),
        (Some(user), false) => Ok(KeyHolder::User(user)),
        (Some(_), true) => Err(Error::invalid("service", "A service key has no user. Give one of the two.")),
    }
}

/// Create a key.
#[utoipa::path(post, path = "/api/keys", request_body = CreateKey,
    responses((status = 201, description = "The key.", body = CreatedKey)))]
pub async fn create_key(call: Call) -> Reply {
    let CreateKey { name, role, project, paths, expires_in, rate_limit, service, user } = call.json()?;
    let lifetime = expires_in.map(Duration::from_secs);
    let new = NewKey { name, role, holder: holder(user, service)?, project, paths, lifetime, rate_limit };
    created(CreatedKey::from(&call.engine().keys.create(actor(&call)?, new).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct KeyQuery {
    /// Part of the key's name or its user's, or its whole id or prefix.
    search: Option<String>,
    user_id: Option<String>,
    include_revoked: Option<bool>,
}

/// List keys: everyone's for an admin, and otherwise one's own.
#[utoipa::path(get, path = "/api/keys", params(PageQuery, KeyQuery),
    responses((status = 200, description = "A page of keys.", body = Page<Key>)))]
pub async fn list_keys(call: Call) -> Reply {
    let KeyQuery { search, user_id, include_revoked } = call.query()?;
    let filter = KeyFilter { search, user_id, include_revoked: include_revoked == Some(true), ..KeyFilter::default() };
    ok(call.engine().keys.list(actor(&call)?, filter, paging(&call)?).await?)
}

/// Read one key.
#[utoipa::path(get, path = "/api/keys/{id}", params(("id" = String, Path)),
    responses((status = 200, description = "The key, without its secret.", body = Key)))]
pub async fn get_key(call: Call) -> Reply {
    ok(call.engine().keys.get(actor(&call)?, call.param("id")).await?)
}

/// Revoke a key, and close its streams. When this returns, no node accepts it.
#[utoipa::path(delete, path = "/api/keys/{id}", params(("id" = String, Path)), responses((status = 204, description = "Revoked.")))]
pub async fn revoke_key(call: Call) -> Reply {
    call.engine().keys.revoke(actor(&call)?, call.param("id")).await?;
    no_content()
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RotateKey {
    /// Seconds for which the old key keeps working. None by default.
    #[schema(maximum = 3153600000u64)]
    overlap: Option<u64>,
}

/// Replace a key with a new one that has the same limits and expiry.
#[utoipa::path(post, path = "/api/keys/{id}/rotate", params(("id" = String, Path)), request_body = RotateKey,
    responses((status = 200, description = "The new key.", body = CreatedKey)))]
pub async fn rotate_key(call: Call) -> Reply {
    let overlap = Duration::from_secs(call.json::<RotateKey>()?.overlap.unwrap_or(0));
    ok(CreatedKey::from(&call.engine().keys.rotate(actor(&call)?, call.param("id"), overlap).await?))
}
