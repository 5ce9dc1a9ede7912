//! Takes over a [`Batch`] in one transaction.
//!
//! What is here already wins: a user keeps their password and role, and a revoked key stays revoked. Only a
//! revocation travels from the source to a record that is here. That is what makes an import safe to repeat.

use crate::engine::accounts::take_name;
use crate::engine::server_secret::Purpose;
use crate::engine::verify::IMPORTED_HMAC_KEYS;
use crate::engine::verify::Instance;
use crate::engine::verify::is_own_token;
use crate::engine::write::Actor;
use crate::engine::write::Database;
use crate::engine::write::Write;
use crate::engine::write::find_user;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use serde::Serialize;
use zeroize::Zeroizing;

use crate::model::error::{Code, Error, Result};
use crate::model::import::{Batch, Faults, ImportedKey, ImportedUser, Material, rename};
use crate::model::name::canonical;
use crate::model::product_account::ProductAccount;
use crate::model::record::{DigestScheme, Key, User};
use crate::model::role::Role;
use crate::model::secret::{Digest, Secret, TokenFormat, random_id};
use crate::store::feed::Change;
pub use crate::store::import::ForeignDatabase;
use crate::store::import::{KnownKey, ROWS_PER_STATEMENT};
use crate::store::meta::Fact;

/// A shorter key may be one that a person chose, so it is HMACed, and guesses at it are limited.
const SHORTEST_GENERATED_KEY: usize = 32;

pub struct ImportOptions<'a> {
    /// Names the source in the audit log.
    pub format: &'a str,
    pub dry_run: bool,
    /// Told how many of the batch's keys are done.
    pub progress: &'a mut dyn FnMut(usize),
}

#[derive(Debug, Default, Serialize)]
pub struct Imported {
    pub users_added: usize,
    pub users_added_with_totp: usize,
    /// Users who were here already, or who were imported before and then removed.
    pub users_skipped: Vec<String>,
    /// The usernames of added users who had another name in the source, by that name.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub users_renamed: BTreeMap<String, String>,
    /// The user who became the first owner.
    pub owner: Option<String>,
    pub keys_added: usize,
    /// Those of the added keys that are revoked or have expired.
    pub keys_added_inactive: usize,
    pub keys_skipped: usize,
    /// Keys that were here, and that the source has revoked since.
    pub keys_revoked: usize,
    /// What was passed over because of what is here already.
    #[serde(skip)]
    pub notes: Vec<String>,
}

struct Import<'e> {
    write: Write<'e>,
    instance: Instance,
    done: Imported,
    faults: Faults,
    holders: HashMap<String, Option<User>>,
    projects: HashMap<String, bool>,
    kept_key_ids: HashSet<String>,
    /// The records that were here before, by the product's name.
    accounts: HashMap<String, ProductAccount>,
    /// The batch's usernames and those that were offered, in canonical form.
    names: HashSet<String>,
    adds_chosen_keys: bool,
}

pub struct Importer {
    database: Arc<Database>,
}

impl Importer {
    pub(in crate::engine) fn new(database: &Arc<Database>) -> Self {
        Self { database: database.clone() }
    }

    /// An error of the kind [`Code::Invalid`] lists the records at fault.
    pub async fn import(&self, actor: &Actor, batch: Batch, options: ImportOptions<'_>) -> Result<Imported> {
        let mut write = self.database.begin(actor).await?;
        write.actor.require(Role::Owner)?;
        write.tx.expect_many_rows().await?;
        let mut import = Import {
            instance: Instance::load(&mut write.tx, &write.context.secret).await?,
            accounts: write.tx.product_accounts().await?.into_iter().map(|known| (known.name.clone(), known)).collect(),
            names: batch.users.iter().map(|user| canonical(&user.username)).collect(),
            write,
            done: Imported::default(),
            faults: Faults::default(),
            holders: HashMap::new(),
            projects: HashMap::new(),
            kept_key_ids: HashSet::new(),
            adds_chosen_keys: false,
        };
        let learnt_hmac_key = import.keep_hmac_key(batch.hmac_key.as_ref()).await?;
        for user in &batch.users {
            import.add_user(user).await?;
        }
        for (number, keys) in batch.keys.chunks(ROWS_PER_STATEMENT).enumerate() {
            import.add_keys(keys, options.dry_run).await?;
            (options.progress)(number * ROWS_PER_STATEMENT + keys.len());
        }

        let Import { mut write, mut done, faults, adds_chosen_keys, .. } = import;
        faults.into_result().map_err(|list| Code::Invalid.saying(list))?;
        if learnt_hmac_key && !done.users_skipped.is_empty() {
            done.notes.push(
                "This ADMIN_KEY is new here. The keys that were imported before are now tried with it too.".into(),
            );
        }
        if options.dry_run {
            return Ok(done);
        }
        if done.keys_added > ROWS_PER_STATEMENT {
            write.tx.note_many_keys().await?;
        }
        if adds_chosen_keys {
            write.tx.set_fact(Fact::ChosenKeys, "yes").await?;
        }
        if learnt_hmac_key || done.users_added + done.keys_added + done.keys_revoked > 0 {
            let counts = format!(
                "users added: {}, keys added: {}, keys revoked: {}",
                done.users_added, done.keys_added, done.keys_revoked
            );
            write.audit("import", options.format, &counts).await?;
            write.announce(Change::Everything).await?;
        }
        write.commit_revocation().await.map(|()| done)
    }
}

fn made_at(user: &ImportedUser) -> i64 {
    user.created_at.map_or(0, |at| at.0)
}

impl Import<'_> {
    /// Whether the key is new here. Earlier ones stay, so an import with a mistyped key is mended by repeating it.
    async fn keep_hmac_key(&mut self, key: Option<&Secret>) -> Result<bool> {
        let known = &self.instance.imported_hmac_keys;
        let Some(key) = key.filter(|key| !known.iter().any(|known| known.matches(key.expose()))) else {
            return Ok(false);
        };
        let all: Vec<&str> = known.iter().chain([key]).map(Secret::expose).collect();
        let json = Zeroizing::new(serde_json::to_vec(&all).map_err(Error::internal)?);
        let sealed = self.write.context.secret.seal(IMPORTED_HMAC_KEYS, &json)?;
        self.write.tx.set_fact(Fact::ImportedHmacKeys, &sealed).await.map(|()| true)
    }

    async fn add_user(&mut self, new: &ImportedUser) -> Result<()> {
        let tx = &mut self.write.tx;
        let login_digests: Vec<Digest> = new.login_key.iter().map(|key| key.material.digest()).collect();
        let here = tx.user_by_name(&new.username).await?;
        // The product's key for an account changes once it is mirrored, so only its record shows that it was imported.
        let is_recorded =
            |account: &ProductAccount| new.keeps_account && account.made_at.is_none_or(|at| at == made_at(new));
        let was_imported = self.accounts.get(&new.source_name).is_some_and(is_recorded)
            || !tx.known_keys(&login_digests).await?.is_empty();
        if here.is_some() || was_imported {
            self.done.users_skipped.push(new.username.clone());
            match &here {
                Some(here) if Some(here.created_at) == new.created_at => self.record_account(new, here).await?,
                Some(here) if !was_imported => self.note_namesake(new, here).await?,
                _ => {}
            }
            return self.note_unused_seed(new, here).await;
        }
        let id = match &new.id {
            Some(id) if tx.user_by_id(id).await?.is_none() => id.clone(),
            _ => random_id("usr"),
        };
        let becomes_owner = new.owner_if_there_is_none && tx.first_owner().await?.is_none();
        let role = if becomes_owner { Role::Owner } else { new.role };
        let mut user = User::new(id, new.username.clone(), role, new.created_at.unwrap_or(self.write.now));
        user.last_login_at = new.last_login_at;
        tx.insert_user(&mut user, new.password_hash.as_deref()).await?;
        if let Some(seed) = &new.totp_seed {
            tx.set_totp(&user.id, Some(&self.write.context.secret.seal(&user.id, &seed.0)?), 0).await?;
            self.done.users_added_with_totp += 1;
        }
        self.write.audit("user.add", &user.username, &format!("{}, imported", user.role)).await?;
        self.record_account(new, &user).await?;
        self.done
            .users_renamed
            .extend(new.is_renamed.then(|| (rename::typed(&new.source_name), user.username.clone())));
        if let Some(key) = &new.login_key {
            let key = self.record(key, Some(user.id)).await?;
            self.write.tx.insert_imported_keys(&[key]).await?;
        }
        if user.role == Role::Owner && self.instance.setup_required {
            self.done.owner.get_or_insert(user.username);
        }
        self.done.users_added += 1;
        Ok(())
    }

    async fn record_account(&mut self, new: &ImportedUser, user: &User) -> Result<()> {
        if !new.keeps_account || self.write.tx.product_account(&user.id).await?.is_some() {
            return Ok(());
        }
        let (user_id, name, made_at) = (user.id.clone(), new.source_name.clone(), Some(made_at(new)));
        let account = ProductAccount { user_id, name, made_at, role: Some(new.role), ..ProductAccount::default() };
        if !self.accounts.contains_key(&account.name) {
            return self.write.tx.put_product_account(&account).await;
        }
        match take_name(&mut self.write, &account).await {
            Err(error) if error.kind() == Code::Conflict => self.done.notes.push(format!("{}: {error}", new.place)),
            taken => taken?,
        }
        Ok(())
    }

    /// Someone else may have the name here. Where the source has no times, that cannot be told from a repeat.
    async fn note_namesake(&mut self, new: &ImportedUser, here: &User) -> Result<()> {
        if new.created_at.is_none() && !new.is_renamed {
            return Ok(());
        }
        let mut unused = String::new();
        for name in rename::candidates(&new.source_name) {
            if self.write.tx.user_by_name(&name).await?.is_none() && self.names.insert(canonical(&name)) {
                unused = name;
                break;
            }
        }
        let (option, why) = (rename::option(&new.source_name, &unused), format!("{} is here already.", here.username));
        match new.is_renamed && new.created_at.is_some() {
            true => self.faults.add_with_rename(new.place, &why, option),
            false => self
                .done
                .notes
                .push(format!("{}: {why} If this is someone else, import again with {option}", new.place)),
        }
        Ok(())
    }

    /// The name may be another person's here, so a seed is never put on an account that exists.
    async fn note_unused_seed(&mut self, new: &ImportedUser, here: Option<User>) -> Result<()> {
        let (Some(seed), Some(here)) = (&new.totp_seed, here) else { return Ok(()) };
        let state = match self.write.tx.proofs(&here.id).await?.and_then(|proofs| proofs.totp_seed) {
            Some(sealed) if self.write.context.secret.unseal(&here.id, &sealed)? == seed.0 => return Ok(()),
            Some(_) => "They keep the one that they have",
            None => "Their password alone signs them in until they turn on two-step sign-in",
        };
        let (place, name) = (new.place, here.username);
        self.done.notes.push(format!("{place}: {name} is already here, so the TOTP seed is not imported. {state}."));
        Ok(())
    }

    async fn add_keys(&mut self, keys: &[ImportedKey], dry_run: bool) -> Result<()> {
        let digests: Vec<Vec<Digest>> = keys.iter().map(|key| self.possible_digests(&key.material)).collect();
        let known: HashMap<Digest, KnownKey> = self.write.tx.known_keys(&digests.concat()).await?.into_iter().collect();
        let mut records = Vec::with_capacity(keys.len());
        for (key, digests) in keys.iter().zip(digests) {
            match digests.iter().find_map(|digest| known.get(digest)) {
                Some(here) if key.revoked && !here.revoked => {
                    self.write.tx.revoke_key(&here.id, self.write.now).await?;
                    self.write.audit("key.revoke", &here.id, &format!("{}, revoked at its source", key.name)).await?;
                    self.done.keys_revoked += 1;
                }
                Some(_) => self.done.keys_skipped += 1,
                None => {
                    let holder = self.check(key).await?;
                    if let Some(user_id) = self.faults.keep(key.place, holder) {
                        records.push(self.record(key, user_id).await?);
                    }
                }
            }
        }
        if dry_run || !self.faults.is_empty() { Ok(()) } else { self.write.tx.insert_imported_keys(&records).await }
    }

    /// Every digest under which this key could be stored already.
    fn possible_digests(&self, material: &Material) -> Vec<Digest> {
        let secret = &self.write.context.secret;
        let mut digests = vec![match material {
            Material::Hmac(digest) => secret.as_stored(*digest),
            other => other.digest(),
        }];
        if let Material::Plain(key) = material {
            digests.extend(self.instance.keyed_digests(secret, key.expose()));
        }
        digests
    }

    /// The id of the key's user if it has one, or why the key cannot be taken.
    async fn check(&mut self, key: &ImportedKey) -> Result<Result<Option<String>, String>> {
        if let Material::Plain(plain) = &key.material
            && is_own_token(plain.expose())
            && !TokenFormat::KEY.fits(plain.expose())
        {
            return Ok(Err("The key starts like one of Doorlatch's own but is none, so it could never work.".into()));
        }
        if let Some(id) = &key.project {
            if !self.projects.contains_key(id) {
                self.projects.insert(id.clone(), self.write.tx.project(id).await?.is_some());
            }
            if self.projects.get(id) != Some(&true) {
                return Ok(Err("There is no such project. Add it first, with `doorlatch project add`.".into()));
            }
        }
        let Some(reference) = &key.user else { return Ok(Ok(None)) };
        if !self.holders.contains_key(reference) {
            let found = match find_user(&mut self.write.tx, reference).await {
                Err(error) if error.kind() == Code::NotFound => None,
                found => Some(found?),
            };
            self.holders.insert(reference.clone(), found);
        }
        Ok(match self.holders.get(reference).and_then(Option::as_ref) {
            None => Err("There is no such user. Add or import the user first.".into()),
            Some(user) if user.roles().within(key.project.as_deref()) < key.role => {
                Err(format!("A key cannot outrank its user, and {} is not {}.", user.username, key.role))
            }
            Some(user) => Ok(Some(user.id.clone())),
        })
    }

    /// Turns a new key into its record, and counts it.
    async fn record(&mut self, key: &ImportedKey, user_id: Option<String>) -> Result<Key> {
        let now = self.write.now;
        let (scheme, digest) = match &key.material {
            Material::Plain(plain) if plain.expose().len() < SHORTEST_GENERATED_KEY => {
                (DigestScheme::Hmac, self.write.context.secret.lasting_mac(Purpose::ChosenKey, plain.expose()))
            }
            Material::Hmac(digest) => (DigestScheme::Hmac, self.write.context.secret.as_stored(*digest)),
            generated => (DigestScheme::Sha256, generated.digest()),
        };
        let id = match &key.id {
            Some(id) if self.write.tx.key_by_id(id).await?.is_none() && self.kept_key_ids.insert(id.clone()) => {
                id.clone()
            }
            _ => random_id("key"),
        };
        let record = Key {
            seq: 0,
            id,
            name: key.name.clone(),
            prefix: key.prefix.clone(),
            kind: key.kind,
            role: key.role,
            user_id,
            username: None,
            project: key.project.clone(),
            paths: None,
            rate_limit: None,
            created_at: key.created_at.unwrap_or(now),
            expires_at: key.expires_at,
            last_used_at: key.last_used_at,
            revoked_at: key.revoked.then(|| key.revoked_at.unwrap_or(now)),
            digest,
            scheme,
            budget: None,
        };
        self.adds_chosen_keys |= scheme == DigestScheme::Hmac;
        self.done.keys_added += 1;
        self.done.keys_added_inactive += usize::from(!record.is_live(now));
        Ok(record)
    }
}
