//! The endpoints that OAuth and OpenID clients call, and the reading of what they send through a browser.
//!
//! The pages on which a user answers are in the console. What is granted is decided by the engine.

mod answer;
pub mod authorization;
mod client_proof;
pub mod discovery;
mod documents;
pub mod logout;
mod params;
mod registration;
mod target;
mod tokens;
mod userinfo;

use std::sync::Arc;

use axum::routing::{get, post};
use axum::{Extension, Router};

pub use documents::Documents;
pub use params::Params;
pub use target::grantable_roles;

use crate::gate::Gate;

pub const AUTHORIZE: &str = "/oauth/authorize";
pub const LOGOUT: &str = "/oauth/logout";
pub const ACTIVATE: &str = "/activate";
pub const DISCOVERY: &str = "/.well-known/openid-configuration";
pub const TOKEN: &str = "/oauth/token";
pub const DEVICE: &str = "/oauth/device";
pub const REVOKE: &str = "/oauth/revoke";
pub const USERINFO: &str = "/oauth/userinfo";
pub const KEYS: &str = "/oauth/jwks";
const INTROSPECT: &str = "/oauth/introspect";
const REGISTER: &str = "/oauth/register";

pub const DEVICE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";

/// They read no cookie, so a page of any origin may call them.
pub fn is_for_any_origin(route: &str) -> bool {
    [DISCOVERY, KEYS, TOKEN, DEVICE, REVOKE, USERINFO, REGISTER].contains(&route)
}

pub fn router(documents: &Arc<Documents>) -> Router<Arc<Gate>> {
    Router::new()
        .route(DISCOVERY, get(discovery::show_provider))
        .route(KEYS, get(discovery::show_keys))
        .route(TOKEN, post(tokens::issue))
        .route(DEVICE, post(tokens::start_device))
        .route(REVOKE, post(tokens::revoke))
        .route(INTROSPECT, post(tokens::introspect))
        .route(USERINFO, get(userinfo::show).post(userinfo::show))
        .route(REGISTER, post(registration::register))
        .layer(Extension(documents.clone()))
}
