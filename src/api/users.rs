//! Users. `{user}` is an id, a username or an email.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::policy::actor;
use super::schema::{NewPassword, Username};
use super::{PageQuery, Reply, created, no_content, ok, paging};
use crate::engine::{IssuedLink, NewUser, UserChange};
use crate::gate::Call;
use crate::model::record::{Grant, Page, User};
use crate::model::role::Role;
use crate::model::secret::Secret;
use crate::model::time::Timestamp;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct UserQuery {
    /// Part of the username or the email.
    search: Option<String>,
}

/// List users.
#[utoipa::path(get, path = "/api/users", params(PageQuery, UserQuery),
    responses((status = 200, description = "A page of users.", body = Page<User>)))]
pub async fn list_users(call: Call) -> Reply {
    ok(call.engine().users.list(actor(&call)?, call.query::<UserQuery>()?.search.as_deref(), paging(&call)?).await?)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct AddUser {
    #[schema(value_type = Username)]
    username: String,
    role: Role,
    #[schema(value_type = NewPassword)]
    password: Secret,
    email: Option<String>,
}

/// Add a user with a password.
#[utoipa::path(post, path = "/api/users", request_body = AddUser, responses((status = 201, description = "The user.", body = User)))]
pub async fn add_user(call: Call) -> Reply {
    let AddUser { username, role, password, email } = call.json()?;
    created(call.engine().users.add(actor(&call)?, NewUser { username, email, role, password: Some(password) }).await?)
}

/// Read one user.
#[utoipa::path(get, path = "/api/users/{user}", params(("user" = String, Path, description = "An id, username or email.")),
    responses((status = 200, description = "The user.", body = User)))]
pub async fn get_user(call: Call) -> Reply {
    ok(call.engine().users.get(actor(&call)?, call.param("user")).await?)
}

/// List a user's roles in projects, the newest project first.
#[utoipa::path(get, path = "/api/users/{user}/projects",
    params(("user" = String, Path, description = "An id, username or email."), PageQuery),
    responses((status = 200, description = "A page of roles.", body = Page<Grant>)))]
pub async fn list_user_projects(call: Call) -> Reply {
    let (actor, paging) = (actor(&call)?, paging(&call)?);
    let user = call.engine().users.get(actor, call.param("user")).await?;
    ok(call.engine().projects.grants_of(actor, &user.id, paging).await?)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ChangeUser {
    role: Option<Role>,
    /// Disabling ends the user's sessions and suspends their keys.
    disabled: Option<bool>,
    /// An empty string removes it.
    email: Option<String>,
    /// A new password ends the user's sessions, and removes their passkeys and provider accounts.
    #[schema(value_type = Option<NewPassword>)]
    password: Option<Secret>,
}

/// Change a user. It holds from the very next request.
#[utoipa::path(patch, path = "/api/users/{user}", params(("user" = String, Path)), request_body = ChangeUser,
    responses((status = 200, description = "The user.", body = User)))]
pub async fn change_user(call: Call) -> Reply {
    let ChangeUser { role, disabled, email, password } = call.json()?;
    ok(call
        .engine()
        .users
        .change(actor(&call)?, call.param("user"), UserChange { role, disabled, email, password })
        .await?)
}

/// Remove a user, with their sessions, keys and grants.
#[utoipa::path(delete, path = "/api/users/{user}", params(("user" = String, Path)), responses((status = 204, description = "Removed.")))]
pub async fn remove_user(call: Call) -> Reply {
    call.engine().users.remove(actor(&call)?, call.param("user")).await?;
    no_content()
}

/// Turn a user's TOTP off, and end their sessions.
#[utoipa::path(delete, path = "/api/users/{user}/totp", params(("user" = String, Path)), responses((status = 204, description = "Reset.")))]
pub async fn reset_totp(call: Call) -> Reply {
    call.engine().totp.reset(actor(&call)?, call.param("user")).await?;
    no_content()
}

#[derive(Serialize, ToSchema)]
pub struct CreatedLink<'a> {
    /// Shown once, and works once.
    pub url: String,
    expires_at: Timestamp,
    user: &'a User,
}

impl<'a> CreatedLink<'a> {
    pub fn new(base_url: &str, link: &'a IssuedLink) -> Self {
        Self { url: format!("{base_url}{}", link.target.expose()), expires_at: link.expires_at, user: &link.user }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Invite {
    #[schema(value_type = Username)]
    username: String,
    role: Role,
    email: Option<String>,
}

/// Add a user who chooses how to sign in through a one-time link.
#[utoipa::path(post, path = "/api/invitations", request_body = Invite,
    responses((status = 201, description = "The link.", body = CreatedLink)))]
pub async fn invite(call: Call) -> Reply {
    let Invite { username, role, email } = call.json()?;
    let link = call.engine().links.invite(actor(&call)?, NewUser { username, email, role, password: None }).await?;
    created(CreatedLink::new(&call.gate.base_url(&call.visit()?), &link))
}

/// Make a one-time link with which the user replaces all their ways to sign in.
#[utoipa::path(post, path = "/api/users/{user}/link", params(("user" = String, Path)),
    responses((status = 201, description = "The link.", body = CreatedLink)))]
pub async fn create_link(call: Call) -> Reply {
    let link = call.engine().links.create(actor(&call)?, call.param("user")).await?;
    created(CreatedLink::new(&call.gate.base_url(&call.visit()?), &link))
}
