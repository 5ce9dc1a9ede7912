//! A program that may ask users for access.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Reach, Scopes, redirect};
use crate::model::error::{Code, Result};
use crate::model::record::stored_enum;
use crate::model::role::{Role, Roles};
use crate::model::secret::Digest;
use crate::model::time::Timestamp;

/// The id of `doorlatch login`. It is built in, and has no row.
pub const TERMINAL: &str = "doorlatch-cli";

stored_enum!(ClientKind {
    /// An admin added it.
    Managed = "managed",
    /// It registered itself.
    Registered = "registered",
    /// Its id is the address of a document that describes it.
    Document = "document",
    Terminal = "terminal",
});

/// The public keys with which a client signs its assertions (RFC 7591 §2).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ClientKeys {
    Jwks(serde_json::Value),
    JwksUri(String),
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Client)]
pub struct OauthClient {
    #[serde(skip)]
    pub seq: i64,
    #[serde(rename = "client_id")]
    pub id: String,
    pub name: String,
    pub kind: ClientKind,
    pub redirect_uris: Vec<String>,
    /// Where it may send people after signing them out, beside its redirect addresses.
    pub logout_uris: Vec<String>,
    /// Only this project's members may use it.
    pub project: Option<String>,
    /// It need not prove who it is, and so must use PKCE.
    #[serde(rename = "public")]
    pub is_public: bool,
    pub created_at: Timestamp,
    #[serde(skip)]
    pub secret: Option<Digest>,
    #[serde(skip)]
    pub keys: Option<ClientKeys>,
    /// When a user last allowed it.
    #[serde(skip)]
    pub approved_at: Option<Timestamp>,
}

impl OauthClient {
    /// A public one that is not yet stored, and has no address.
    pub fn new(id: String, name: String, kind: ClientKind, created_at: Timestamp) -> Self {
        Self {
            seq: 0,
            id,
            name,
            kind,
            redirect_uris: Vec::new(),
            logout_uris: Vec::new(),
            project: None,
            is_public: true,
            created_at,
            secret: None,
            keys: None,
            approved_at: None,
        }
    }

    pub fn terminal() -> Self {
        Self::new(TERMINAL.into(), "Doorlatch in a terminal".into(), ClientKind::Terminal, Timestamp(0))
    }

    /// Whether nobody but the client itself vouches for its name and its addresses.
    pub fn is_self_described(&self) -> bool {
        matches!(self.kind, ClientKind::Registered | ClientKind::Document)
    }

    pub fn needs_pkce(&self) -> bool {
        self.is_public || self.is_self_described()
    }

    pub fn redirects_to(&self, uri: &str) -> bool {
        self.redirect_uris.iter().any(|registered| redirect::matches(registered, uri))
    }

    pub fn logs_out_to(&self, uri: &str) -> bool {
        self.redirects_to(uri) || self.logout_uris.iter().any(|registered| redirect::matches(registered, uri))
    }

    /// Those of `asked` that it can be given. Only a client that an admin added learns who the user is.
    pub fn scopes_for(&self, reach: Reach, asked: Scopes) -> Scopes {
        let scopes = if self.kind == ClientKind::Managed { asked } else { asked.only(Scopes::OFFLINE_ACCESS) };
        if reach == Reach::Mcp { scopes.and(Scopes::MCP) } else { scopes.without(Scopes::MCP) }
    }

    /// The role that it is told.
    pub fn role_of(&self, roles: &Roles) -> Role {
        self.project.as_deref().map_or(roles.instance, |project| roles.as_member(Some(project)))
    }

    /// A sign-in opens the client's own app, so it takes a role there. Other tokens meet the rules at the gate.
    pub fn require_admits(&self, roles: &Roles, signs_in: bool) -> Result<()> {
        match &self.project {
            _ if self.role_of(roles) > Role::None => Ok(()),
            Some(project) => {
                Err(Code::InsufficientRole
                    .saying(format!("{} is for the members of the project {project}.", self.name)))
            }
            None if signs_in => Err(Code::InsufficientRole.saying(format!("{} needs the viewer role.", self.name))),
            None => Ok(()),
        }
    }
}
