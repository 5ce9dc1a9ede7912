//! What every subject of the engine may read, and none can change: the settings, the clock and the server secret.

use std::time::Duration;

use super::server_secret::{Purpose, ServerSecret};
use crate::model::role::Role;
use crate::model::secret::{Secret, TokenFormat};
use crate::model::settings::Settings;
use crate::model::time::{Clock, Timestamp};

pub struct Context {
    pub settings: Settings,
    pub conventions: Conventions,
    /// The same on every node of one installation, and different between installations.
    pub instance_id: String,
    pub(super) clock: Clock,
    pub(super) secret: ServerSecret,
}

impl Context {
    pub fn now(&self) -> Timestamp {
        self.clock.timestamp()
    }

    /// Bound to the session, and derived rather than stored.
    pub fn csrf_token(&self, session_id: &str) -> Secret {
        Secret::new(self.secret.mac(Purpose::Csrf, session_id).to_hex())
    }

    /// Shows that an MCP server gave this session id to this caller.
    pub fn mcp_session_tag(&self, server: &str, caller: &str, session_id: &str) -> Secret {
        Secret::new(self.secret.mac(Purpose::McpSession, &format!("{server}\n{caller}\n{session_id}")).to_hex())
    }

    /// How long a failed login counts toward a lockout.
    pub(super) fn failure_memory(&self) -> Duration {
        self.settings.lockout.max(self.conventions.failure_memory)
    }
}

/// The choices that a dialect makes for the engine.
#[derive(Clone, Debug)]
pub struct Conventions {
    pub key_format: TokenFormat,
    pub session_format: TokenFormat,
    /// How long a spent refresh token still gets its successor, for tabs that refresh together.
    pub refresh_grace: Duration,
    /// How long failed logins keep counting toward a lockout, where that is longer than the lockout itself.
    pub failure_memory: Duration,
    /// Any admin may revoke any key, even an owner's: the product has one account and one list of keys.
    pub shared_keys: bool,
    pub configured_token: Option<ConfiguredToken>,
}

impl Default for Conventions {
    fn default() -> Self {
        Self {
            key_format: TokenFormat::KEY,
            session_format: TokenFormat::SESSION,
            refresh_grace: Duration::from_secs(10),
            failure_memory: Duration::ZERO,
            shared_keys: false,
            configured_token: None,
        }
    }
}

/// A token that comes from the environment and is never stored.
#[derive(Clone, Debug)]
pub struct ConfiguredToken {
    pub secret: Secret,
    pub name: &'static str,
    pub role: Role,
}
