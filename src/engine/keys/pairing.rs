//! Pairing: a short code that a device trades for a key of its own.

use std::sync::Arc;

use super::issue::{IssuedKey, KeyHolder, check_key_role, describe, draft_key, holder_for, inherit_limits, store_key};
use super::service_names::keep_apart_from_other_services;
use crate::engine::limits::{Failure, Failures, Kind, LoginLockout, PAIRING_WINDOW, refuse_if_out_of_tries};
use crate::engine::server_secret::Purpose;
use crate::engine::verify::{Identity, Verifier};
use crate::engine::write::{Actor, Client, Database, Write, find_user, not_allowed};
use crate::model::error::{Code, Result};
use crate::model::forwarding::Bucket;
use crate::model::name;
use crate::model::record::{Key, KeyKind, Outcome, User};
use crate::model::role::Role;
use crate::model::secret::{Digest, Secret, bare_code, random_bytes, random_id, spell_code};
use crate::model::time::Timestamp;
use crate::store::Db;
use crate::store::bars::Heir;
use crate::store::one_time::{Issuer, Pairing};

pub fn new_code() -> Secret {
    spell_code(&random_bytes::<8>())
}

pub struct IssuedPairing {
    pub id: String,
    pub code: Secret,
    pub role: Role,
    pub expires_at: Timestamp,
}

pub enum PairingState {
    Waiting { expires_at: Timestamp },
    Paired(Box<Key>),
    Expired,
}

fn issuer(actor: &Actor) -> Option<Issuer> {
    let key = actor.key().and_then(Identity::key_id).map(|id| Issuer::Key(id.to_owned()));
    key.or_else(|| actor.user_id().map(|id| Issuer::User(id.to_owned())))
}

/// A code for someone else holds only while whoever gave it out could still do so.
fn check_outranks(issuer: Role, user: Option<&User>) -> Result<()> {
    if user.is_some_and(|user| issuer < user.roles().highest().max(Role::Admin)) {
        return Err(Code::PairingExpired.because("the user now outranks whoever gave out the code"));
    }
    Ok(())
}

pub struct Pairings {
    database: Arc<Database>,
    verifier: Arc<Verifier>,
    failures: Arc<Failures>,
    lockout: Arc<LoginLockout>,
}

impl Pairings {
    pub(in crate::engine) fn new(
        database: &Arc<Database>,
        verifier: &Arc<Verifier>,
        failures: &Arc<Failures>,
        lockout: &Arc<LoginLockout>,
    ) -> Self {
        Self {
            database: database.clone(),
            verifier: verifier.clone(),
            failures: failures.clone(),
            lockout: lockout.clone(),
        }
    }

    /// A code has only 40 bits, so a plain hash of it could be reversed from a copy of the database.
    fn pairing_digest(&self, code: &str) -> Digest {
        self.database.context.secret.lasting_mac(Purpose::PairingCode, bare_code(code).expose())
    }

    /// The role defaults to the user's own, but at most `operator`.
    pub async fn start(&self, actor: &Actor, holder: KeyHolder, role: Option<Role>) -> Result<IssuedPairing> {
        let mut write = self.database.begin(actor).await?;
        write.actor.require(Role::None)?;
        role.into_iter().try_for_each(check_key_role)?;
        let user = holder_for(&mut write, &holder).await?;
        // A paired key follows its user's roles, so someone who has only project roles can pair too.
        let reach = write.actor.identity().map_or(Role::Owner, |identity| identity.roles.highest());
        let ceiling = user.as_ref().map_or(reach, |user| reach.min(user.roles().highest()));
        let role = role.unwrap_or(ceiling.min(Role::Operator));
        if role > ceiling || role == Role::None {
            return Err(not_allowed("A device cannot get a role that its user does not have.").about("role"));
        }
        write.require_recent_password().await?;
        let (code, expires_at) = (new_code(), write.now + self.database.context.settings.pairing_ttl);
        let detail = format!("{role} for {}", user.as_ref().map_or("a service", |user| &user.username));
        let pairing = Pairing {
            id: random_id("pair"),
            user_id: user.map(|user| user.id),
            issuer: issuer(&write.actor),
            role,
            expires_at,
            paired_key_id: None,
        };
        write.tx.insert_pairing(&pairing, self.pairing_digest(code.expose())).await?;
        write.audit("pairing.start", &pairing.id, &detail).await?;
        write.commit().await.map(|()| IssuedPairing { id: pairing.id, code, role, expires_at })
    }

    pub async fn state(&self, actor: &Actor, id: &str) -> Result<PairingState> {
        actor.require(Role::None)?;
        let mut db = self.database.read().await?;
        let is_own = |pairing: &Pairing| match actor.user_id() {
            Some(id) => pairing.user_id.as_deref() == Some(id),
            None => pairing.issuer.is_some() && pairing.issuer == issuer(actor),
        };
        let pairing = db
            .pairing_by_id(id)
            .await?
            .filter(|pairing| actor.is_admin() || is_own(pairing))
            .ok_or_else(|| Code::NotFound.saying("There is no such pairing."))?;
        Ok(match db.key_by_id(pairing.paired_key_id.as_deref().unwrap_or_default()).await? {
            Some(key) => PairingState::Paired(Box::new(key)),
            None if self.database.now() < pairing.expires_at => {
                PairingState::Waiting { expires_at: pairing.expires_at }
            }
            None => PairingState::Expired,
        })
    }

    pub async fn finish(&self, client: Client, code: &Secret, device_name: &str) -> Result<IssuedKey> {
        name::label("name", device_name)?;
        let address = Bucket::of(client.address);
        let (_turn, actor) = (self.lockout.take_turn(address).await?, Actor::stranger(client));
        let room = self.failures.room(Kind::Pairing)?;
        let paired = async {
            self.usable_pairing(&mut self.database.read().await?, address, code).await?;
            let mut write = self.database.begin(&actor).await?;
            let pairing = self.usable_pairing(&mut write.tx, address, code).await?;
            let issued = issue_device_key(&mut write, &self.verifier, &pairing, device_name).await?;
            write.commit().await.map(|()| issued)
        };
        match paired.await {
            Err(error) if matches!(error.kind(), Code::WrongPairingCode | Code::PairingExpired) => {
                let error = error.about("code");
                let failure =
                    Failure { author: actor.author(), name: None, account: "", action: "pairing.finish", error };
                Err(self.failures.count(room, failure).await)
            }
            paired => paired,
        }
    }

    async fn usable_pairing(&self, db: &mut Db, address: Bucket, code: &Secret) -> Result<Pairing> {
        let now = self.database.now();
        let unstored = self.failures.unstored(Kind::Pairing, address, now - PAIRING_WINDOW);
        refuse_if_out_of_tries(db, address, &unstored, now).await?;
        let found = db.pairing_by_digest(self.pairing_digest(code.expose())).await?;
        let pairing = found.filter(|pairing| pairing.paired_key_id.is_none()).ok_or(Code::WrongPairingCode)?;
        let is_good = now < pairing.expires_at && self.still_has_access(db, pairing.issuer.as_ref(), now).await?;
        if is_good { Ok(pairing) } else { Err(Code::PairingExpired.into()) }
    }

    /// Access that ends by the clock cancels no code, so it is looked at when the code is used.
    async fn still_has_access(&self, db: &mut Db, issuer: Option<&Issuer>, now: Timestamp) -> Result<bool> {
        let user_id = match issuer {
            Some(Issuer::Key(id)) => match db.key_by_id(id).await?.filter(|key| key.is_live(now)) {
                Some(key) => key.user_id,
                None => return Ok(false),
            },
            Some(Issuer::User(id)) => Some(id.clone()),
            None => None,
        };
        let Some(user_id) = user_id else { return Ok(true) };
        let settings = &self.database.context.settings;
        Ok(db.user_by_id(&user_id).await?.is_some_and(|user| settings.require_vouched_for(&user, now).is_ok()))
    }
}

async fn issue_device_key(
    write: &mut Write<'_>,
    verifier: &Verifier,
    pairing: &Pairing,
    device_name: &str,
) -> Result<IssuedKey> {
    let user = match &pairing.user_id {
        Some(id) => Some(find_user(&mut write.tx, id).await?),
        None => None,
    };
    let mut issued = draft_key(write, device_name, pairing.role, KeyKind::Device, user.as_ref())?;
    let key = &mut issued.key;
    match &pairing.issuer {
        Some(Issuer::Key(id)) => {
            let maker =
                write.tx.key_by_id(id).await?.filter(|key| key.is_live(write.now)).ok_or(Code::PairingExpired)?;
            let digest = maker.digest;
            let maker = verifier.lookup.key_identity(&mut write.tx, maker, digest).await?;
            check_outranks(maker.roles.instance, user.as_ref().filter(|user| maker.user_id() != Some(&user.id)))?;
            inherit_limits(&maker, key)?;
            let bars = write.tx.bars(Heir::Key(id)).await?;
            write.tx.set_bars(Heir::Key(&key.id), &bars).await?;
            if maker.roles.instance >= Role::Admin {
                keep_apart_from_other_services(write, key).await?;
            }
        }
        Some(Issuer::User(id)) => {
            check_outranks(find_user(&mut write.tx, id).await?.role, user.as_ref().filter(|user| user.id != *id))?;
        }
        None => keep_apart_from_other_services(write, key).await?,
    }
    store_key(write, key).await?;
    write.tx.spend_pairing(&pairing.id, &key.id).await?;
    write.record(key.username.as_deref(), "pairing.finish", Outcome::Success, &key.id, &describe(key)).await?;
    Ok(issued)
}
