//! Clients that register themselves (RFC 7591). Anyone may, so they are throttled and capped until a user allows them.

use std::sync::Arc;
use std::time::Duration;

use super::clients::IssuedClient;
use crate::engine::write::{Actor, Client, Database};
use crate::model::error::{Code, Result};
use crate::model::forwarding::Bucket;
use crate::model::oauth::metadata;
use crate::model::secret::random_id;
use crate::model::time::Timestamp;
use crate::store::Db;

/// Within one window, no registration is pushed out. That leaves its user the time to sign in.
const WINDOW: Duration = Duration::from_secs(600);
const PER_ADDRESS: i64 = 20;
const MOST_UNUSED: i64 = 1000;

async fn require_room(db: &mut Db, address: Bucket, now: Timestamp) -> Result<()> {
    for (counted, most) in [(Some(address), PER_ADDRESS), (None, MOST_UNUSED)] {
        if db.registrations(counted, now - WINDOW).await? >= most {
            return Err(Code::LockedOut.saying("Too many clients have registered. Try again later.").retry_in(WINDOW));
        }
    }
    Ok(())
}

pub struct Registrations {
    database: Arc<Database>,
}

impl Registrations {
    pub(in crate::engine) fn new(database: &Arc<Database>) -> Self {
        Self { database: database.clone() }
    }

    /// Also returns how the client said that it will prove who it is.
    pub async fn register(&self, caller: Client, json: &[u8]) -> Result<(IssuedClient, String)> {
        let (address, now) = (Bucket::of(caller.address), self.database.now());
        let (client, method) = metadata::read_registration(json, random_id("client"), now)?;
        // A flood is turned away by reads alone.
        require_room(&mut self.database.read().await?, address, now).await?;
        let (mut write, issued) = (self.database.begin(&Actor::stranger(caller)).await?, IssuedClient::of(client));
        require_room(&mut write.tx, address, now).await?;
        write.tx.save_client(&issued.client, Some(address)).await?;
        write.tx.trim_registrations(MOST_UNUSED).await?;
        write.commit().await.map(|()| (issued, method))
    }
}
