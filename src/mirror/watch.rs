//! Following changes that were made where the product cannot be told: in the console, on the command line, on another
//! node, or while it was down. The product is asked when a record shows that something is due, and once a minute
//! for the roles of the accounts that are in use.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::Mirror;
use crate::engine::Holding;
use crate::model::error::Result;
use crate::model::role::Role;

const TICK: Duration = Duration::from_secs(1);
const TICKS_BETWEEN_RETRIES: u32 = 3;
const TICKS_BETWEEN_CHECKS: u32 = 60;

#[derive(Default)]
struct Watch {
    /// The verifier's generation at the last whole round.
    seen: Option<u64>,
    is_behind: bool,
    /// The notes of the last round, so that each is logged once for as long as it holds.
    said: HashSet<String>,
    /// Accounts whose role cannot follow, with the role that is wanted. Their users' requests try again.
    stuck: HashMap<String, Role>,
}

pub(super) async fn run(mirror: Weak<Mirror>) {
    let mut watch = Watch::default();
    for tick in (0..TICKS_BETWEEN_CHECKS).cycle() {
        let Some(mirror) = mirror.upgrade() else { return };
        if !watch.is_behind || tick % TICKS_BETWEEN_RETRIES == 0 {
            watch.follow(&mirror).await;
        }
        if tick == 0 {
            // While the product is down, it lets nobody in anyway.
            let _ = mirror.check_passports().await;
        }
        drop(mirror);
        tokio::time::sleep(TICK).await;
    }
}

impl Watch {
    async fn follow(&mut self, mirror: &Mirror) {
        let generation = mirror.engine.verifier.generation().await.ok();
        if generation.is_none() || generation == self.seen {
            return;
        }
        let (outcome, product) = (self.catch_up(mirror).await, mirror.directory.product());
        match &outcome {
            Ok(()) if self.is_behind => tracing::info!("{product} has caught up with the changes to users"),
            Err(error) if !self.is_behind => {
                tracing::warn!(
                    cause = error.cause(),
                    "{product} is behind on changes to users; trying until it answers"
                );
            }
            _ => {}
        }
        (self.seen, self.is_behind) = (generation.filter(|_| outcome.is_ok()), outcome.is_err());
    }

    /// An imported user's own key stays in the product until they come through, or it ends here.
    async fn is_due(&self, mirror: &Mirror, Holding { account, user }: &Holding) -> Result<bool> {
        let role = user.as_ref().map_or(Role::None, |user| mirror.role_for(user));
        let Some(user) = user.as_ref().filter(|_| role > Role::None) else { return Ok(!account.key_is_replaced) };
        let lags = account.role != Some(role) && self.stuck.get(&account.name) != Some(&role);
        Ok(lags
            || !account.shares.is_empty()
            || (!account.key_is_replaced && !mirror.engine.product_accounts.has_imported_key(user).await?))
    }

    /// One account that fails holds up no other.
    async fn catch_up(&mut self, mirror: &Mirror) -> Result<()> {
        let (mut notes, mut outcome, mut answers) = (HashSet::new(), Ok(()), false);
        for mut holding in mirror.engine.product_accounts.all().await?.0 {
            if self.is_due(mirror, &holding).await? && mirror.is_the_product().await? {
                // Before the first claim, which is a write.
                answers = answers || mirror.directory.accounts().await.map(|_| true)?;
                let _turn = mirror.changing.lock().await;
                match mirror.change(&holding.account).await {
                    Err(error) if error.status().is_server_error() => {
                        outcome = Err(error);
                        continue;
                    }
                    Err(error) => {
                        notes.insert(error.cause());
                        continue;
                    }
                    Ok(settled) => {
                        (holding.account.role, holding.account.key_is_replaced) =
                            (settled.map(|found| found.role), true)
                    }
                }
            }
            notes.extend(self.note_on(mirror, &holding));
        }
        notes.difference(&self.said).for_each(|note| tracing::warn!("{note}"));
        self.said = notes;
        outcome
    }

    /// What cannot be mirrored about an account that is otherwise up to date.
    fn note_on(&mut self, mirror: &Mirror, Holding { account, user }: &Holding) -> Option<String> {
        let (product, name) = (mirror.directory.product(), &account.name);
        self.stuck.remove(name);
        let theirs = account.role.filter(|_| account.key_is_replaced)?;
        let Some(user) = user else {
            return Some(format!(
                "{product} still has the account {name}, which is no user's any more, with all that it owns"
            ));
        };
        let role = Some(mirror.role_for(user)).filter(|role| *role > Role::None && *role != theirs)?;
        self.stuck.insert(name.clone(), role);
        Some(format!(
            "{name} is now {role} here, but stays {theirs} in {product}, which cannot change a role without deleting \
             what the account owns; docs/dialects.md says what follows"
        ))
    }
}

impl Mirror {
    /// Before a request that names other users. One who can have no account is passed over.
    pub(super) async fn settle_everyone(self: &Arc<Self>) -> Result<()> {
        let (holdings, without_records) = self.engine.product_accounts.all().await?;
        let is_unfinished = |holding: &Holding| holding.account.role.is_none() || !holding.account.shares.is_empty();
        let unfinished = holdings.into_iter().filter(is_unfinished).filter_map(|holding| holding.user);
        for user in unfinished.chain(without_records) {
            if self.role_for(&user) > Role::None && !self.is_built_in(&user.username) {
                self.settle(&user).await.err().filter(|error| error.status().is_server_error()).map_or(Ok(()), Err)?;
            }
        }
        Ok(())
    }
}
