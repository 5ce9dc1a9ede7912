//! The device flow (RFC 8628): a program without a browser shows a short code, and a user approves it elsewhere.

use std::sync::Arc;
use std::time::Duration;

use quick_cache::sync::Cache;

use super::consents::{approve, record};
use super::grants::{Grants, IssuedTokens};
use crate::engine::limits::{Failure, Failures, Kind, LoginLockout, PAIRING_WINDOW, refuse_if_out_of_tries};
use crate::engine::server_secret::Purpose;
use crate::engine::write::{Actor, Client, Database};
use crate::model::error::{Code, Error, Result};
use crate::model::forwarding::Bucket;
use crate::model::oauth::{DEVICE_CODE_LIFETIME, OauthClient, Terms};
use crate::model::role::Role;
use crate::model::secret::{Digest, Secret, TokenFormat, bare_code, random_bytes, spell_code};
use crate::model::time::Timestamp;
use crate::store::Db;
use crate::store::oauth::GrantCode;

pub const DEVICE_POLL_INTERVAL: Duration = Duration::from_secs(2);
const PER_ADDRESS: i64 = 20;
const MOST_WAITING: i64 = 1000;

pub struct IssuedDevice {
    pub device_code: Secret,
    pub user_code: Secret,
}

/// What the user is shown before they decide.
pub struct WaitingDevice {
    pub client: OauthClient,
    pub terms: Terms,
    pub address: String,
}

async fn require_room(db: &mut Db, address: Bucket, now: Timestamp) -> Result<()> {
    for (counted, most) in [(Some(address), PER_ADDRESS), (None, MOST_WAITING)] {
        if db.waiting_devices(counted, now).await? >= most {
            let error = Code::LockedOut.saying("Too many devices are waiting to be approved. Try again later.");
            return Err(error.retry_in(DEVICE_CODE_LIFETIME));
        }
    }
    Ok(())
}

fn wrong_code() -> Error {
    Code::WrongPairingCode.saying("That code is wrong, has expired or was already used.").about("user_code")
}

pub struct Devices {
    database: Arc<Database>,
    failures: Arc<Failures>,
    lockout: Arc<LoginLockout>,
    grants: Arc<Grants>,
    /// When each waiting code was last asked about, on this node.
    polls: Cache<Digest, Timestamp>,
}

impl Devices {
    pub(in crate::engine) fn new(
        database: &Arc<Database>,
        failures: &Arc<Failures>,
        lockout: &Arc<LoginLockout>,
        grants: &Arc<Grants>,
    ) -> Self {
        Self {
            database: database.clone(),
            failures: failures.clone(),
            lockout: lockout.clone(),
            grants: grants.clone(),
            polls: Cache::new(MOST_WAITING as usize),
        }
    }

    fn digest_of(&self, user_code: &str) -> Digest {
        self.database.context.secret.lasting_mac(Purpose::UserCode, bare_code(user_code).expose())
    }

    pub async fn start(&self, caller: Client, terms: Terms) -> Result<IssuedDevice> {
        let (address, now) = (Bucket::of(caller.address), self.database.now());
        // A flood is turned away by reads alone.
        require_room(&mut self.database.read().await?, address, now).await?;
        let mut write = self.database.begin(&Actor::stranger(caller)).await?;
        require_room(&mut write.tx, address, now).await?;
        let issued =
            IssuedDevice { device_code: TokenFormat::LINK.generate(), user_code: spell_code(&random_bytes::<8>()) };
        let code = GrantCode {
            user_code: Some(self.digest_of(issued.user_code.expose())),
            address: Some(address.to_string()),
            ..GrantCode::new(terms, issued.device_code.digest(), now + DEVICE_CODE_LIFETIME)
        };
        write.tx.save_grant_code(&code).await?;
        write.commit().await.map(|()| issued)
    }

    async fn waiting(&self, db: &mut Db, user_code: &str) -> Result<(GrantCode, OauthClient)> {
        let is_waiting =
            |code: &GrantCode| code.session_id.is_none() && !code.is_refused && self.database.now() < code.expires_at;
        let code =
            db.grant_code_shown_as(self.digest_of(user_code)).await?.filter(is_waiting).ok_or_else(wrong_code)?;
        let client = db.client(&code.terms.client_id).await?.ok_or_else(wrong_code)?;
        Ok((code, client))
    }

    /// A wrong code counts as a wrong pairing code does (RFC 8628 §5.1).
    pub async fn find(&self, actor: &Actor, user_code: &str) -> Result<WaitingDevice> {
        let (address, now) = (actor.person().and(actor.address())?, self.database.now());
        let (_turn, room) = (self.lockout.take_turn(address).await?, self.failures.room(Kind::Pairing)?);
        let unstored = self.failures.unstored(Kind::Pairing, address, now - PAIRING_WINDOW);
        refuse_if_out_of_tries(&mut self.database.read().await?, address, &unstored, now).await?;
        let found = self.waiting(&mut self.database.read().await?, user_code).await;
        match found {
            Ok((code, client)) => {
                Ok(WaitingDevice { client, terms: code.terms, address: code.address.unwrap_or_default() })
            }
            Err(error) if error.kind() == Code::WrongPairingCode => {
                let failure = Failure { author: actor.author(), name: None, account: "", action: "grant.allow", error };
                Err(self.failures.count(room, failure).await)
            }
            Err(error) => Err(error),
        }
    }

    /// For a code that [`find`](Self::find) has taken. `None` refuses it.
    pub async fn decide(&self, actor: &Actor, user_code: &str, role: Option<Role>) -> Result<()> {
        let mut write = self.database.begin(&actor.in_browser()?).await?;
        let (mut code, client) = self.waiting(&mut write.tx, user_code).await?;
        match role {
            Some(role) => {
                approve(&write, &client, &mut code, role)?;
                record(&mut write, &client, &code, false).await?;
            }
            None => code.is_refused = true,
        }
        write.tx.save_grant_code(&code).await?;
        write.commit().await
    }

    pub async fn poll(&self, caller: Client, client: &OauthClient, device_code: &Secret) -> Result<IssuedTokens> {
        let (found, now) = (self.database.read().await?.grant_code(device_code.digest()).await?, self.database.now());
        let code = found.filter(|code| code.terms.client_id == client.id && code.user_code.is_some());
        match code.ok_or(Code::InvalidGrant)? {
            code if code.is_refused => Err(Code::AccessDenied.into()),
            code if code.grant_id.is_some() => Err(Code::InvalidGrant.into()),
            code if code.expires_at <= now => Err(Code::ExpiredToken.saying("The code has expired. Start again.")),
            code if code.session_id.is_some() => self.grants.spend(caller, client, code).await,
            code => {
                // Each `slow_down` slows the client for good, so a poll that is only a little early passes.
                let is_hasty =
                    self.polls.get(&code.digest).is_some_and(|last| last.is_within(DEVICE_POLL_INTERVAL / 2, now));
                self.polls.insert(code.digest, now);
                Err(if is_hasty { Code::SlowDown } else { Code::AuthorizationPending }.into())
            }
        }
    }
}
