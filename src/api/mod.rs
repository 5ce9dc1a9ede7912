//! The native JSON API. Each route is declared with its [`Policy`], which is both enforced and published.

mod account;
mod audit;
mod keys;
mod metrics;
mod openapi;
mod pairing;
mod policy;
pub mod problem;
mod projects;
mod schema;
mod service;
mod sessions;
mod sign_in;
mod users;

use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use axum::{Extension, Json, Router};
use http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::IntoParams;
use utoipa_axum::routes;

#[cfg(feature = "cli")]
pub use {keys::CreatedKey, pairing::CreatedPairing, projects::ProjectDetail, users::CreatedLink};

use crate::gate::Gate;
use crate::model::error::Result;
use crate::model::record::Paging;
use policy::Policy::{Admin, AnyCredential, Member, Person, Public, SignIn, Viewer};
use policy::Routes;
use problem::Problem;

type Reply = Result<Response, Problem>;

pub fn router(gate: &Arc<Gate>) -> Router<Arc<Gate>> {
    let (router, spec) = Routes::new(gate)
        .add(Public, routes!(service::healthz))
        .add(Public, routes!(service::readyz))
        .add(Public, routes!(service::jwks))
        .add(Public, routes!(openapi::document))
        .add(Viewer, routes!(metrics::metrics))
        .add(Public, routes!(sign_in::status))
        .add(SignIn, routes!(sign_in::setup))
        .add(SignIn, routes!(sign_in::login))
        .add(SignIn, routes!(sign_in::token))
        .add(SignIn, routes!(sign_in::refresh))
        .add(SignIn, routes!(sign_in::redeem_link))
        .add(SignIn, routes!(pairing::pair))
        .add(AnyCredential, routes!(sign_in::logout))
        .add(AnyCredential, routes!(account::me))
        .add(AnyCredential, routes!(account::profile))
        .add(Person, routes!(account::set_profile, account::put_profile))
        .add(Person, routes!(account::reauth))
        .add(Person, routes!(account::change_password))
        .add(Person, routes!(account::start_totp))
        .add(Person, routes!(account::confirm_totp))
        .add(Person, routes!(account::turn_off_totp))
        .add(Person, routes!(account::renew_recovery_codes))
        .add(Member, routes!(keys::list_keys, keys::create_key))
        .add(Member, routes!(keys::get_key, keys::revoke_key))
        .add(Member, routes!(keys::rotate_key))
        .add(Member, routes!(pairing::start_pairing))
        .add(Member, routes!(pairing::pairing_state))
        .add(Member, routes!(sessions::list_sessions))
        .add(Member, routes!(sessions::end_session))
        .add(Member, routes!(sessions::end_user_sessions))
        .add(Member, routes!(projects::list_projects))
        .add(Admin, routes!(projects::add_project))
        .add(Admin, routes!(projects::get_project, projects::remove_project))
        .add(Admin, routes!(projects::grant, projects::remove_grant))
        .add(Admin, routes!(users::list_users, users::add_user))
        .add(Admin, routes!(users::get_user, users::change_user, users::remove_user))
        .add(Admin, routes!(users::reset_totp))
        .add(Admin, routes!(users::create_link))
        .add(Admin, routes!(users::invite))
        .add(Admin, routes!(audit::list_audit))
        .add(Admin, routes!(audit::list_lockouts))
        .add(Admin, routes!(audit::unlock))
        .add(Admin, routes!(service::rotate_signing_key))
        .finish();
    router.layer(Extension(openapi::Document::new(spec, gate)))
}

fn ok(body: impl Serialize) -> Reply {
    Ok(Json(body).into_response())
}

fn created(body: impl Serialize) -> Reply {
    Ok((StatusCode::CREATED, Json(body)).into_response())
}

fn no_content() -> Reply {
    Ok(StatusCode::NO_CONTENT.into_response())
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct PageQuery {
    /// The `next_cursor` of the page before.
    cursor: Option<String>,
    /// 50 by default. More than 500 reads as 500.
    #[param(minimum = 1, maximum = 4294967295u32, format = Int64)]
    limit: Option<u32>,
}

fn paging(call: &crate::gate::Call) -> Result<Paging> {
    let PageQuery { cursor, limit } = call.query()?;
    Paging::new(cursor.as_deref(), limit)
}
