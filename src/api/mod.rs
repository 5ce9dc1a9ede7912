//! The native JSON API. Each route is declared with its policy, which is both enforced and published.

mod account;
mod audit;
mod clients;
mod keys;
mod metrics;
mod openapi;
mod pairing;
mod passkeys;
mod policy;
pub mod problem;
mod projects;
mod providers;
mod routes;
mod schema;
mod service;
mod sessions;
mod sign_in;
mod users;

use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::IntoParams;

#[cfg(feature = "cli")]
pub use {keys::CreatedKey, pairing::CreatedPairing, projects::ProjectDetail, users::CreatedLink};

use crate::gate::Gate;
use crate::model::error::Result;
use crate::model::record::Paging;
use policy::Policy::{Admin, AnyCredential, Member, Person, Public, SignIn, Viewer};
use problem::Problem;
use routes::{Routes, endpoint};

type Reply = Result<Response, Problem>;

pub fn router(gate: &Arc<Gate>) -> Router<Arc<Gate>> {
    Routes::new(gate)
        .add(Public, endpoint!(service::healthz))
        .add(Public, endpoint!(service::readyz))
        .add(Public, endpoint!(service::jwks))
        .add(Public, endpoint!(openapi::document))
        .add(Viewer, endpoint!(metrics::metrics))
        .add(Public, endpoint!(sign_in::status))
        .add(SignIn, endpoint!(sign_in::setup))
        .add(SignIn, endpoint!(sign_in::login))
        .add(SignIn, endpoint!(passkeys::passkey_login_options))
        .add(SignIn, endpoint!(passkeys::passkey_login))
        .add(SignIn, endpoint!(sign_in::token))
        .add(SignIn, endpoint!(sign_in::refresh))
        .add(SignIn, endpoint!(sign_in::redeem_link))
        .add(SignIn, endpoint!(pairing::pair))
        .add(AnyCredential, endpoint!(sign_in::logout))
        .add(AnyCredential, endpoint!(account::me))
        .add(AnyCredential, endpoint!(account::profile))
        .add(Person, endpoint!(account::set_profile))
        .add(Person, endpoint!(account::put_profile))
        .add(Person, endpoint!(account::reauth))
        .add(Person, endpoint!(passkeys::reauth_options))
        .add(Person, endpoint!(account::change_password))
        .add(Person, endpoint!(account::remove_password))
        .add(Person, endpoint!(passkeys::list_own_passkeys))
        .add(Person, endpoint!(passkeys::new_passkey_options))
        .add(Person, endpoint!(passkeys::add_passkey))
        .add(Person, endpoint!(passkeys::rename_passkey))
        .add(Person, endpoint!(passkeys::remove_own_passkey))
        .add(Person, endpoint!(providers::list_own_providers))
        .add(Person, endpoint!(providers::unlink_own_provider))
        .add(Person, endpoint!(clients::list_connections))
        .add(Person, endpoint!(clients::disconnect))
        .add(Person, endpoint!(account::start_totp))
        .add(Person, endpoint!(account::confirm_totp))
        .add(Person, endpoint!(account::turn_off_totp))
        .add(Person, endpoint!(account::renew_recovery_codes))
        .add(Member, endpoint!(keys::list_keys))
        .add(Member, endpoint!(keys::create_key))
        .add(Member, endpoint!(keys::get_key))
        .add(Member, endpoint!(keys::revoke_key))
        .add(Member, endpoint!(keys::rotate_key))
        .add(Member, endpoint!(pairing::start_pairing))
        .add(Member, endpoint!(pairing::pairing_state))
        .add(Member, endpoint!(sessions::list_sessions))
        .add(Member, endpoint!(sessions::end_session))
        .add(Member, endpoint!(sessions::end_user_sessions))
        .add(Member, endpoint!(projects::list_projects))
        .add(Admin, endpoint!(projects::add_project))
        .add(Admin, endpoint!(projects::get_project))
        .add(Admin, endpoint!(projects::remove_project))
        .add(Admin, endpoint!(projects::list_grants))
        .add(Admin, endpoint!(projects::grant))
        .add(Admin, endpoint!(projects::remove_grant))
        .add(Admin, endpoint!(clients::list_clients))
        .add(Admin, endpoint!(clients::add_client))
        .add(Admin, endpoint!(clients::get_client))
        .add(Admin, endpoint!(clients::change_client))
        .add(Admin, endpoint!(clients::rotate_client))
        .add(Admin, endpoint!(clients::remove_client))
        .add(Admin, endpoint!(users::list_users))
        .add(Admin, endpoint!(users::add_user))
        .add(Admin, endpoint!(users::get_user))
        .add(Admin, endpoint!(users::list_user_projects))
        .add(Admin, endpoint!(users::change_user))
        .add(Admin, endpoint!(users::remove_user))
        .add(Admin, endpoint!(users::reset_totp))
        .add(Admin, endpoint!(passkeys::list_passkeys))
        .add(Admin, endpoint!(passkeys::remove_passkey))
        .add(Admin, endpoint!(providers::unlink_provider))
        .add(Admin, endpoint!(users::create_link))
        .add(Admin, endpoint!(users::invite))
        .add(Admin, endpoint!(audit::list_audit))
        .add(Admin, endpoint!(audit::list_lockouts))
        .add(Admin, endpoint!(audit::unlock))
        .add(Admin, endpoint!(service::rotate_signing_key))
        .finish()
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
