//! Following changes that were made where the product cannot be told: in the console, on the command line, on another
//! node, or while it was down. The product is asked only when a record shows that something is due.

use std::collections::HashSet;
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::Mirror;
use crate::engine::Holding;
use crate::model::error::Result;
use crate::model::role::Role;

const TICK: Duration = Duration::from_secs(1);

/// The notes of the last round, so that each is logged once for as long as it holds.
#[derive(Default)]
struct Notes {
    said: HashSet<String>,
    /// Accounts whose role cannot follow, with the role that is wanted. Their users' requests try again.
    stuck: HashSet<(String, Role)>,
}

pub(super) async fn run(mirror: Weak<Mirror>) {
    let (mut notes, mut seen, mut is_failing) = (Notes::default(), None, false);
    while let Some(mirror) = mirror.upgrade() {
        if let Ok(generation) = mirror.engine.verifier.generation().await
            && seen != Some(generation)
        {
            let outcome = mirror.catch_up(&mut notes).await;
            let product = mirror.directory.product();
            match &outcome {
                Ok(()) if is_failing => tracing::info!("{product} has caught up with the changes to users"),
                Err(error) if !is_failing => {
                    tracing::warn!(
                        cause = error.cause(),
                        "{product} is behind on changes to users; trying until it answers"
                    );
                }
                _ => {}
            }
            (seen, is_failing) = (outcome.is_ok().then_some(generation), outcome.is_err());
        }
        drop(mirror);
        tokio::time::sleep(TICK).await;
    }
}

impl Mirror {
    /// An imported user's own key stays in the product until they come through, or it ends here.
    async fn is_due(&self, Holding { account, user }: &Holding, stuck: &HashSet<(String, Role)>) -> Result<bool> {
        let Some(user) = user else { return Ok(!account.key_is_replaced) };
        let role = self.role_for(user);
        let lags = role > Role::None && account.role != Some(role) && !stuck.contains(&(account.name.clone(), role));
        Ok(lags
            || !account.shares.is_empty()
            || (!account.key_is_replaced && !self.engine.product_accounts.has_imported_key(user).await?))
    }

    async fn catch_up(&self, notes: &mut Notes) -> Result<()> {
        let (product, mut now) = (self.directory.product(), HashSet::new());
        for holding in self.engine.product_accounts.all().await?.0 {
            let (name, role) = (&holding.account.name, holding.user.as_ref().map(|user| self.role_for(user)));
            if self.is_due(&holding, &notes.stuck).await? && self.is_the_product().await? {
                let _changing = self.changing.lock().await;
                match self.change(&holding.account).await {
                    Err(error) if error.status().is_server_error() => return Err(error),
                    Err(error) => _ = now.insert(error.cause()),
                    Ok(Some(settled)) if holding.user.is_none() => {
                        now.insert(left_over(product, &settled.name));
                    }
                    Ok(Some(settled)) => match role.filter(|role| *role > Role::None && *role != settled.role) {
                        Some(role) => {
                            notes.stuck.insert((name.clone(), role));
                            now.insert(format!(
                                "{name} is now {role} here, but stays {} in {product}, which cannot change a role \
                                 without deleting what the account owns; docs/dialects.md says what follows",
                                settled.role
                            ));
                        }
                        None => notes.stuck.retain(|(stuck, _)| stuck != name),
                    },
                    Ok(None) => {}
                }
            } else if holding.user.is_none() && holding.account.role.is_some() {
                now.insert(left_over(product, name));
            }
        }
        now.difference(&notes.said).for_each(|note| tracing::warn!("{note}"));
        notes.said = now;
        Ok(())
    }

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

fn left_over(product: &str, name: &str) -> String {
    format!("{product} still has the account {name} of a removed user, with all that it owns; nobody can use it")
}
