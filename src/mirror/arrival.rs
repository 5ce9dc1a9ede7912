//! With which credential an admitted request reaches the product. A warm request costs one lookup in memory.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use http::header::{AUTHORIZATION, COOKIE};
use http::{HeaderValue, StatusCode};
use quick_cache::sync::Cache;
use tokio::time::Instant;

use super::Mirror;
use super::directory::Concern;
use super::nature::Nature;
use super::settle::Settled;
use crate::engine::Principal;
use crate::gate::product::Introduction;
use crate::gate::{Admission, Visit};
use crate::model::error::{Code, Error, Result};
use crate::model::path::past;
use crate::model::role::Role;
use crate::model::rule::only_reads;

const MOST_PASSPORTS: usize = 10_000;

/// Someone who is refused waits this long for a repair to count, and costs the product little meanwhile.
const REFUSAL_KEPT: Duration = Duration::from_secs(2);

/// What is shown for one account.
struct Passport {
    account: Settled,
    /// The role that its user has in the product's app.
    users_role: Role,
    bearer: Introduction,
    cookie: ArcSwapOption<Introduction>,
}

impl Passport {
    fn new(account: Settled, users_role: Role) -> Arc<Self> {
        Arc::new(Self {
            bearer: Introduction::bearer(&account.key),
            account,
            users_role,
            cookie: ArcSwapOption::empty(),
        })
    }
}

/// It counts only while the verifier still hands out this very principal, so any change to the user ends it.
struct Entry {
    principal: Principal,
    outcome: Result<Arc<Passport>>,
    made_at: Instant,
}

pub(super) struct Passports {
    /// By the id of the credential.
    of_users: Cache<String, Arc<Entry>>,
    of_built_in: ArcSwapOption<Passport>,
}

impl Default for Passports {
    fn default() -> Self {
        Self { of_users: Cache::new(MOST_PASSPORTS), of_built_in: ArcSwapOption::empty() }
    }
}

/// One request on its way, with what it takes to choose its credential again.
pub struct Arrival {
    mirror: Arc<Mirror>,
    principal: Principal,
    role: Role,
    concern: Concern,
    writes: bool,
    is_handshake: bool,
    /// `None` if the server was not taken for the product.
    shown: Option<HeaderValue>,
}

impl Mirror {
    /// Sets the admission's introduction. The arrival is to be told if the product [refuses](Arrival::is_refusal) it.
    pub async fn introduce(
        self: Arc<Self>,
        visit: &Visit<'_>,
        admission: &mut Admission<'_>,
    ) -> Result<Option<Arrival>> {
        let Some(principal) = admission.principal.clone() else {
            // The product may still take a key that has ended here.
            let may_hold_a_key = visit.headers.contains_key(AUTHORIZATION) || visit.could_open_websocket();
            if may_hold_a_key && !matches!(self.nature().await, Ok(Nature::StandIn)) {
                admission.introduction = Introduction::Only(None);
            }
            return Ok(None);
        };
        let mut arrival = Arrival {
            concern: self.directory.concern(visit.method, past(&admission.app.dialect_mount, visit.path.decoded())),
            mirror: self,
            principal,
            role: admission.role,
            writes: !only_reads(visit.method),
            is_handshake: visit.could_open_websocket(),
            shown: None,
        };
        let found = match arrival.mirror.nature().await {
            Ok(Nature::StandIn) => return Ok(Some(arrival)),
            Ok(Nature::Product) if admission.is_left_to_product() => Err(Code::InsufficientRole.into()),
            Ok(Nature::Product) => match arrival.introduction().await {
                // The product has forgotten the key with which it was asked for a cookie.
                Err(error) if error.kind() == Code::InvalidToken => Box::pin(arrival.introduction_anew()).await,
                found => found,
            },
            Err(error) if error.kind() != Code::UpstreamDown => Err(error),
            // An app that stands in for the product need not understand the question.
            _ => {
                admission.introduction = Introduction::Only(None);
                return Ok(Some(arrival));
            }
        };
        match found {
            Ok(introduction) => admission.introduction = introduction,
            // The login page must load for someone who is refused, too.
            Err(_) if admission.is_public => {
                admission.introduction = Introduction::Only(None);
                return Ok(None);
            }
            Err(error) => return Err(error),
        }
        arrival.shown = admission.introduction.credential().map(|(_, value)| value.clone());
        Ok(Some(arrival))
    }

    /// Drops the passports of accounts whose role was changed in the product itself. Their keys would still work.
    pub(super) async fn check_passports(&self) -> Result<()> {
        if self.passports.of_users.is_empty() {
            return Ok(());
        }
        let roles: HashMap<_, _> =
            self.directory.accounts().await?.into_iter().map(|listed| (listed.name, listed.role)).collect();
        let is_right = |passport: &Arc<Passport>| roles.get(&passport.account.name) == Some(&passport.account.role);
        self.passports.of_users.retain(|_, entry| entry.outcome.as_ref().is_ok_and(is_right));
        Ok(())
    }

    async fn built_in_passport(&self) -> Result<Arc<Passport>> {
        if let Some(passport) = self.passports.of_built_in.load_full() {
            return Ok(passport);
        }
        // This names the cause if the product has another key.
        self.directory.accounts().await?;
        let (name, key) = self.directory.built_in_admin();
        let passport = Passport::new(Settled { name: name.into(), role: Role::Admin, key: key.clone() }, Role::Admin);
        self.passports.of_built_in.store(Some(passport.clone()));
        Ok(passport)
    }
}

impl Arrival {
    fn credential_id(&self) -> &str {
        self.principal.credential.id().unwrap_or_default()
    }

    fn listens(&self) -> bool {
        self.is_handshake && self.concern == Concern::Listening
    }

    async fn introduction(&self) -> Result<Introduction> {
        let passport = self.choose_passport().await?;
        if self.concern == Concern::Sharing && self.role >= Role::Admin {
            Box::pin(self.mirror.settle_everyone()).await?;
        }
        if !self.listens() {
            return Ok(passport.bearer.clone());
        }
        if let Some(cookie) = passport.cookie.load_full() {
            return Ok((*cookie).clone());
        }
        let cookie = self.mirror.directory.sign_in(&passport.account.name, &passport.account.key).await?;
        let cookie = Introduction::by(COOKIE, cookie.expose().to_owned());
        passport.cookie.store(Some(Arc::new(cookie.clone())));
        Ok(cookie)
    }

    async fn introduction_anew(&self) -> Result<Introduction> {
        self.mirror.passports.of_users.remove(self.credential_id());
        self.mirror.passports.of_built_in.store(None);
        self.introduction().await
    }

    async fn choose_passport(&self) -> Result<Arc<Passport>> {
        let (mirror, product, caller) = (&self.mirror, self.mirror.directory.product(), self.principal.name());
        let refuse = |why: String| Err(Code::NoAccount.saying(why));
        let Some(user_id) = self.principal.user_id().filter(|_| !mirror.is_built_in(caller)) else {
            return match self.role >= Role::Admin {
                true => mirror.built_in_passport().await,
                false => refuse(format!(
                    "{caller} has no account in {product}, and only an admin may use the built-in one. \
                     Use a key that belongs to a user."
                )),
            };
        };
        let passport = self.own_passport(user_id).await?;
        let (role, Settled { name, role: theirs, .. }) = (self.role.min(passport.users_role), &passport.account);
        let is_stuck = |was: &str| {
            format!(
                "{product} has {name} as {was}, and cannot change that role without deleting what {name} owns. \
                 An admin must change it in {product}'s database, as Doorlatch's docs/dialects.md shows."
            )
        };
        match (role, *theirs) {
            (Role::Admin, Role::Admin) => Ok(passport),
            (_, Role::Admin) if passport.users_role < Role::Admin => refuse(is_stuck("an admin")),
            (_, Role::Admin) => refuse(format!(
                "{name} is an admin in {product}, and this credential is not an admin's. Use one that is."
            )),
            // The built-in admin may do all that another can, but would own what it made.
            (Role::Admin, _) if self.concern != Concern::Owning => mirror.built_in_passport().await,
            (_, Role::Viewer) if self.writes && role > Role::Viewer => refuse(is_stuck("a viewer")),
            _ => Ok(passport),
        }
        .inspect_err(|_| self.look_again_soon())
    }

    /// A role that is mended in the product is noticed without a restart.
    fn look_again_soon(&self) {
        let entries = &self.mirror.passports.of_users;
        if entries.get(self.credential_id()).is_some_and(|entry| entry.made_at.elapsed() > REFUSAL_KEPT) {
            entries.remove(self.credential_id());
        }
    }

    async fn own_passport(&self, user_id: &str) -> Result<Arc<Passport>> {
        let (mirror, entries) = (&self.mirror, &self.mirror.passports.of_users);
        let is_current = |entry: &Arc<Entry>| {
            entry.principal.is_same_as(&self.principal)
                && (entry.outcome.is_ok() || entry.made_at.elapsed() < REFUSAL_KEPT)
        };
        if let Some(entry) = entries.get(self.credential_id()).filter(is_current) {
            return entry.outcome.clone();
        }
        let outcome = Box::pin(async {
            let user = mirror.engine.product_accounts.user(user_id).await?.ok_or(Code::InvalidToken)?;
            let role = Some(mirror.role_for(&user)).filter(|role| *role > Role::None).ok_or(Code::InsufficientRole)?;
            Ok(Passport::new(mirror.settle(&user).await?, role))
        })
        .await;
        if outcome.as_ref().err().is_none_or(|error: &Error| !error.status().is_server_error()) {
            let entry = Entry { principal: self.principal.clone(), outcome: outcome.clone(), made_at: Instant::now() };
            entries.insert(self.credential_id().to_owned(), Arc::new(entry));
        }
        outcome
    }

    /// Whether the answer says that the product does not know the credential. If it was shown none, it may have
    /// taken another app's place since it was asked, and so is asked again.
    pub fn is_refusal(&self, status: StatusCode) -> bool {
        let is_refusal = status == StatusCode::UNAUTHORIZED || (self.listens() && status == StatusCode::FORBIDDEN);
        if is_refusal && self.shown.is_none() {
            self.mirror.forget_nature();
        }
        is_refusal && self.shown.is_some()
    }

    /// After a refusal, as when the product's database was restored: the value that was shown, and the one to show now.
    pub async fn renew(&self) -> Result<(HeaderValue, HeaderValue)> {
        let renewed = self.introduction_anew().await?.credential().map(|(_, value)| value.clone());
        self.shown.clone().zip(renewed).ok_or_else(|| Error::internal("a refusal came for no credential"))
    }
}
