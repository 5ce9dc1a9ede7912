//! Doorlatch as an OAuth and OpenID provider: its clients, and the terms on which a user lets one in.

mod client;
pub mod metadata;
pub mod pkce;
pub mod public_address;
pub mod redirect;
mod resource;
mod scopes;
pub mod well_known;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use client::{ClientKeys, ClientKind, OauthClient, TERMINAL};
pub use resource::Resource;
pub use scopes::Scopes;

use super::record::stored_enum;
use super::role::Role;
use super::time::Timestamp;

/// No other code lasts as long.
pub const DEVICE_CODE_LIFETIME: Duration = Duration::from_secs(600);

stored_enum!(
    /// What a grant's tokens open.
    Reach {
        Userinfo = "userinfo",
        /// The apps on the resource's host, and userinfo.
        Apps = "apps",
        /// The MCP server that the resource names.
        Mcp = "mcp",
    }
);

/// What a client asks for.
#[derive(Clone, Debug)]
pub struct Terms {
    pub client_id: String,
    pub reach: Reach,
    /// `None` exactly where the reach is userinfo.
    pub resource: Option<Resource>,
    pub scopes: Scopes,
    /// As the client knows it. The token endpoint may be called under another name.
    pub issuer: String,
}

impl Terms {
    /// Whether the grant goes on after the browser session in which it was given.
    pub fn outlasts_browser(&self) -> bool {
        self.reach != Reach::Userinfo || self.scopes.contains(Scopes::OFFLINE_ACCESS)
    }
}

/// What a user has allowed a client. It belongs to a session of the kind `grant`, and ends with it.
#[derive(Clone, Debug)]
pub struct OauthGrant {
    pub terms: Terms,
    pub client_name: String,
    /// The most that any of the user's roles counts for.
    pub role: Role,
    pub browser_session_id: String,
    /// For a grant that ends with the browser session, the latest time at which that can end.
    pub ends_at: Option<Timestamp>,
    pub refreshes: i64,
}

/// A client that a user has let in.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Connection {
    #[serde(skip)]
    pub seq: i64,
    pub id: String,
    pub client_id: String,
    pub name: String,
    pub kind: ClientKind,
    /// How many of its grants are live.
    pub grants: u32,
    pub created_at: Timestamp,
    pub last_used_at: Option<Timestamp>,
}
