//! Pairing a device.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::keys::{CreatedKey, holder};
use super::policy::actor;
use super::schema::{KeyRole, Label};
use super::{Reply, created, ok};
use crate::engine::{IssuedPairing, PairingState};
use crate::gate::Call;
use crate::model::record::Key;
use crate::model::role::Role;
use crate::model::secret::Secret;
use crate::model::time::Timestamp;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct StartPairing {
    /// By default the caller's own, but at most `operator`.
    #[schema(value_type = Option<KeyRole>)]
    role: Option<Role>,
    /// Pair a device for another user. Admins only.
    user: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct CreatedPairing<'a> {
    id: &'a str,
    /// `XXXX-XXXX`.
    code: &'a str,
    role: Role,
    expires_at: Timestamp,
}

impl<'a> From<&'a IssuedPairing> for CreatedPairing<'a> {
    fn from(issued: &'a IssuedPairing) -> Self {
        Self { id: &issued.id, code: issued.code.expose(), role: issued.role, expires_at: issued.expires_at }
    }
}

/// Get a code that a device can trade for a key.
#[utoipa::path(post, path = "/api/pairings", request_body = StartPairing,
    responses((status = 201, description = "The code.", body = CreatedPairing)))]
pub async fn start_pairing(call: Call) -> Reply {
    let StartPairing { role, user } = call.json()?;
    created(CreatedPairing::from(&call.engine().pairings.start(actor(&call)?, holder(user, false)?, role).await?))
}

#[derive(Serialize, ToSchema)]
struct PairingStatus {
    /// `waiting`, `paired` or `expired`.
    state: &'static str,
    expires_at: Option<Timestamp>,
    /// The device's key, once it has paired.
    device: Option<Key>,
}

/// See whether a device has used the code.
#[utoipa::path(get, path = "/api/pairings/{id}", params(("id" = String, Path)),
    responses((status = 200, description = "The state.", body = PairingStatus)))]
pub async fn pairing_state(call: Call) -> Reply {
    ok(match call.engine().pairings.state(actor(&call)?, call.param("id")).await? {
        PairingState::Waiting { expires_at } => {
            PairingStatus { state: "waiting", expires_at: Some(expires_at), device: None }
        }
        PairingState::Paired(key) => PairingStatus { state: "paired", expires_at: None, device: Some(*key) },
        PairingState::Expired => PairingStatus { state: "expired", expires_at: None, device: None },
    })
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Pair {
    /// In any letter case, with any separator.
    code: Secret,
    /// What the device's key will be called.
    #[schema(value_type = Label)]
    name: String,
}

/// Trade a code for a key. Called by the device, without credentials.
#[utoipa::path(post, path = "/api/pair", request_body = Pair,
    responses((status = 201, description = "The device's key.", body = CreatedKey)))]
pub async fn pair(call: Call) -> Reply {
    let device: Pair = call.json()?;
    created(CreatedKey::from(&call.engine().pairings.finish(call.client()?, &device.code, &device.name).await?))
}
