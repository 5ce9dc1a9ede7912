//! Who may call a route. A route cannot be added without saying so, and the engine checks again in its transaction.

use std::sync::Arc;

use axum::extract::{FromRequest, Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::problem::Problem;
use crate::engine::Actor;
use crate::gate::{Call, Gate};
use crate::model::error::{Code, Result};
use crate::model::role::Role;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Policy {
    Public,
    /// Public, but not for a page of another origin.
    SignIn,
    /// Even a limited key, or a user who has yet to enrol TOTP.
    AnyCredential,
    /// A session or a JWT, for the user's own account.
    Person,
    /// Any user, or a key that is limited to no project and no paths.
    Member,
    Viewer,
    Admin,
}

impl Policy {
    pub fn name(self) -> &'static str {
        match self {
            Self::Public => "public",
            Self::SignIn => "sign-in",
            Self::AnyCredential => "any-credential",
            Self::Person => "person",
            Self::Member => "member",
            Self::Viewer => "viewer",
            Self::Admin => "admin",
        }
    }

    async fn admit(self, call: &Call) -> Result<Option<Actor>> {
        let least = match self {
            Self::Public => return Ok(None),
            Self::SignIn => return call.same_origin_client().map(|_| None),
            Self::AnyCredential | Self::Person => None,
            Self::Member => Some(Role::None),
            Self::Viewer => Some(Role::Viewer),
            Self::Admin => Some(Role::Admin),
        };
        let visit = call.visit()?;
        let presented = call.gate.identify_own(&visit, None).await?;
        let actor = Actor::holder(&presented.principal, call.client()?);
        if presented.is_cookie() && self != Self::AnyCredential {
            call.gate.check_console_host(&visit)?;
        }
        if self == Self::Person && !presented.principal.is_person() {
            presented.principal.may_manage()?;
            actor.person()?;
        }
        least.map_or(Ok(()), |least| actor.require(least)).map(|()| Some(actor))
    }
}

pub async fn enforce(State((gate, policy)): State<(Arc<Gate>, Policy)>, request: Request, next: Next) -> Response {
    let Ok(mut call) = Call::from_request(request, &gate).await;
    match policy.admit(&call).await {
        Ok(actor) => {
            call.parts.extensions.insert(actor);
            next.run(Request::from_parts(call.parts, Default::default())).await
        }
        Err(error) => Problem(error).into_response(),
    }
}

/// The actor whom the route's policy admitted.
pub fn actor(call: &Call) -> Result<&Actor> {
    call.parts.extensions.get::<Option<Actor>>().and_then(Option::as_ref).ok_or_else(|| Code::NoAuth.into())
}
