//! The caller, as an axum extractor.

use std::convert::Infallible;
use std::sync::Arc;

use axum::extract::{FromRequestParts, OptionalFromRequestParts};
use axum::response::{IntoResponse, Response};
use http::request::Parts;

use crate::api::problem::Problem;
use crate::engine::{self, Verifier};
use crate::model::error::{Code, Error};
use crate::model::role::Role;

/// A caller whose credential was verified. Extracting it answers 401 where there is none, as on a public
/// path or outside the layer; extract `Option<Principal>` to allow for that.
///
/// ```
/// use doorlatch::{Error, Principal, Role};
///
/// async fn delete_everything(caller: Principal) -> Result<String, Error> {
///     caller.require(Role::Admin)?;
///     Ok(format!("Done, {}", caller.name()))
/// }
/// ```
#[derive(Clone)]
pub struct Principal {
    pub(super) verified: engine::Principal,
    pub(super) role: Role,
    pub(super) verifier: Arc<Verifier>,
}

impl Principal {
    /// The username, or `key:NAME` for a service key.
    pub fn name(&self) -> &str {
        self.verified.name()
    }

    /// An id that is never given to another user. A service key has none.
    pub fn user_id(&self) -> Option<&str> {
        self.verified.user_id()
    }

    /// The user's email, if they have one.
    pub fn email(&self) -> Option<&str> {
        self.verified.email()
    }

    /// The role for this request: in its project, if the matching rule names one.
    pub fn role(&self) -> Role {
        self.role
    }

    /// The higher of the instance role and the role granted in `project`.
    pub fn role_in(&self, project: &str) -> Role {
        self.verified.roles.within(Some(project))
    }

    /// An error that answers 403 unless [`role`](Self::role) is at least `least`.
    pub fn require(&self, least: Role) -> Result<(), Error> {
        at_least(self.role, least)
    }

    /// An error that answers 403 unless [`role_in`](Self::role_in) is at least `least`.
    pub fn require_in(&self, project: &str, least: Role) -> Result<(), Error> {
        at_least(self.role_in(project), least)
    }

    /// Resolves within a second of the credential being revoked, expiring or losing a role, or of the
    /// database going out of reach. Race a WebSocket against it.
    ///
    /// ```
    /// # async fn talk() {}
    /// async fn serve_socket(caller: doorlatch::Principal) {
    ///     tokio::select! {
    ///         () = talk() => {}
    ///         () = caller.revoked() => {}
    ///     }
    /// }
    /// ```
    pub fn revoked(&self) -> impl Future<Output = ()> + Send + 'static + use<> {
        self.verifier.clone().access_lost(self.verified.clone())
    }
}

fn at_least(held: Role, least: Role) -> Result<(), Error> {
    if held >= least { Ok(()) } else { Err(Code::InsufficientRole.saying(format!("This needs the {least} role."))) }
}

impl<S: Sync> FromRequestParts<S> for Principal {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Error> {
        parts.extensions.get().cloned().ok_or_else(|| Code::NoAuth.into())
    }
}

impl<S: Sync> OptionalFromRequestParts<S> for Principal {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Option<Self>, Infallible> {
        Ok(parts.extensions.get().cloned())
    }
}

impl std::fmt::Debug for Principal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Principal").field("name", &self.name()).field("role", &self.role).finish_non_exhaustive()
    }
}

/// Answers with an RFC 9457 problem document.
impl IntoResponse for Error {
    fn into_response(self) -> Response {
        Problem(self).into_response()
    }
}
