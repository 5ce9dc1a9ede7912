//! docsfy's routes for users and their keys. Where docsfy itself is the app, the mirror passes each change on.

use http::StatusCode;
use serde_json::{Value, json};

use super::{
    BUILT_IN, COOKIE, NAME_RULE, NEEDS_ADMIN, NOT_AN_OBJECT, SHORTEST_KEY, is_spelled_as_a_name, role_name, role_of,
};
use crate::dialect::vocabulary::{Body, Reply, bad_request, reply, reply_setting, reword};
use crate::engine::{Actor, NewUser};
use crate::gate::Call;
#[cfg(feature = "cli")]
use crate::mirror::Mirror;
use crate::model::error::{Code, Error, Result};
use crate::model::name::{canonical, printable};
use crate::model::record::{Paging, User};
use crate::model::role::Role;
use crate::model::secret::Secret;

const MALFORMED: &str = "Malformed JSON in request body";
const IS_BUILT_IN: &str = "ADMIN_KEY users cannot rotate keys. Change the ADMIN_KEY env var instead.";

/// The key that the body asks for, or `None` to generate one.
fn chosen_key(call: &Call) -> Result<Option<Secret>> {
    let body = Body::read_optional(call, MALFORMED, NOT_AN_OBJECT)?;
    match body.get("new_key").map(Value::as_str) {
        None | Some(Some("")) => Ok(None),
        Some(Some(key)) if key.chars().count() >= SHORTEST_KEY => Ok(Some(Secret::new(key))),
        Some(_) => Err(bad_request("API key must be at least 16 characters long")),
    }
}

async fn rotate(call: &Call, actor: &Actor, name: &str) -> Result<Value> {
    let issued = call.engine().login_keys.replace(actor, name, chosen_key(call)?).await?;
    #[cfg(feature = "cli")]
    if let Some((mirror, user_id)) = Mirror::of(call).zip(issued.key.user_id.as_deref()) {
        mirror.tell_of(user_id).await;
    }
    Ok(json!({ "username": issued.key.username, "new_api_key": issued.secret.expose() }))
}

pub async fn rotate_own_key(call: Call) -> Reply {
    let actor = call.actor().await?;
    if actor.identity().is_some_and(|identity| canonical(identity.name()) == BUILT_IN) {
        return Err(bad_request(IS_BUILT_IN).into());
    }
    let user_id =
        actor.user_id().ok_or_else(|| bad_request("A service key has no user whose key could be rotated."))?;
    let answer = rotate(&call, &actor, user_id).await?;
    reply_setting(call.gate.clear_cookie(&call.visit()?, COOKIE), answer)
}

async fn admin(call: &Call) -> Result<Actor> {
    let actor = call.actor().await?;
    actor.require(Role::Admin).map_err(reword(Code::InsufficientRole, NEEDS_ADMIN)).map(|()| actor)
}

fn if_missing(call: &Call) -> impl FnOnce(Error) -> Error {
    reword(Code::NotFound, format!("User '{}' not found", printable(call.param("name"), 64)))
}

/// The user whom the path names. To docsfy the built-in admin is not a user, so it is neither listed nor found.
#[cfg_attr(not(feature = "cli"), expect(unused_variables, reason = "only the binary has a mirror"))]
async fn named_user(call: &Call, actor: &Actor) -> Result<String> {
    let name = call.param("name");
    if canonical(name) == BUILT_IN {
        return Err(Code::NotFound.into());
    }
    // To docsfy, `Alice` is not `alice`, and deleting the wrong one would destroy her projects.
    #[cfg(feature = "cli")]
    if let Some(mirror) = Mirror::of(call) {
        return mirror.user_called(actor, name).await.map(|user| user.id);
    }
    Ok(name.to_owned())
}

pub async fn add(call: Call) -> Reply {
    let (actor, body) = (admin(&call).await?, Body::read(&call, MALFORMED, NOT_AN_OBJECT)?);
    let username = body.text("username");
    let complaint = match username {
        "" => Some("Username is required".into()),
        _ if canonical(username) == BUILT_IN => Some("Username 'admin' is reserved".into()),
        _ if !is_spelled_as_a_name(username) => {
            Some(format!("Invalid username: '{}'. {NAME_RULE}.", printable(username, 64)))
        }
        _ => None,
    };
    complaint.map_or(Ok(()), |complaint: String| Err(bad_request(complaint)))?;
    let asked = body.get("role").map_or("user", |_| body.text("role"));
    let role = role_of(asked)
        .ok_or_else(|| bad_request(format!("Invalid role: '{}'. Use admin, user or viewer.", printable(asked, 64))))?;
    #[cfg(feature = "cli")]
    if let Some(mirror) = Mirror::of(&call) {
        mirror.check_name_is_free(&actor, username).await?;
    }
    let added = call.engine().login_keys.add_user(&actor, NewUser::new(username, role)).await;
    let (user, issued) = added.map_err(reword(Code::Conflict, format!("User '{username}' already exists")))?;
    #[cfg(feature = "cli")]
    if let Some(mirror) = Mirror::of(&call) {
        mirror.tell_of(&user.id).await;
    }
    reply(
        StatusCode::OK,
        json!({ "username": user.username, "api_key": issued.secret.expose(), "role": role_name(role) }),
    )
}

pub async fn list(call: Call) -> Reply {
    let users = call.engine().users.list(&admin(&call).await?, None, Paging::everything()).await?.items;
    #[cfg(feature = "cli")]
    let users = match Mirror::of(&call) {
        Some(mirror) => mirror.by_account_names(users).await?,
        None => users,
    };
    let describe = |user: &User| {
        let created_at = user.created_at.format("%Y-%m-%d %H:%M:%S");
        json!({ "id": user.seq, "username": user.username, "role": role_name(user.role), "created_at": created_at })
    };
    reply(
        StatusCode::OK,
        json!({ "users": users.iter().filter(|user| canonical(&user.username) != BUILT_IN).map(describe).collect::<Value>() }),
    )
}

pub async fn remove(call: Call) -> Reply {
    let actor = admin(&call).await?;
    let deleted = remove_named(&call, &actor).await.map_err(if_missing(&call))?;
    reply(StatusCode::OK, json!({ "deleted": deleted }))
}

async fn remove_named(call: &Call, actor: &Actor) -> Result<String> {
    let (name, found) = (call.param("name"), named_user(call, actor).await);
    let reference = found.as_deref().ok().or(Some(name).filter(|name| canonical(name) == BUILT_IN));
    let is_own = |reference: &str| {
        actor
            .identity()
            .is_some_and(|own| own.user_id() == Some(reference) || canonical(own.name()) == canonical(reference))
    };
    if reference.is_some_and(is_own) {
        return Err(bad_request("Cannot delete your own account"));
    }
    #[cfg(feature = "cli")]
    if let Some(mirror) = Mirror::of(call) {
        match &found {
            Ok(id) => mirror.remove_account_of(actor, &call.engine().users.removable(actor, id).await?).await?,
            Err(error) if error.kind() == Code::NotFound && mirror.remove_left_over(actor, name).await? => {
                return Ok(name.to_owned());
            }
            Err(_) => {}
        }
    }
    Ok(call.engine().users.remove(actor, &found?).await?.username)
}

pub async fn rotate_key(call: Call) -> Reply {
    let actor = admin(&call).await?;
    let rotated = async { rotate(&call, &actor, &named_user(&call, &actor).await?).await };
    reply(StatusCode::OK, rotated.await.map_err(if_missing(&call))?)
}
