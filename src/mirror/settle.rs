//! Bringing one account in step with its user. Each step can be repeated, so an attempt that breaks off loses nothing.

use std::sync::Arc;
use std::time::Duration;

use super::Mirror;
use super::directory::Listed;
use crate::engine::Actor;
use crate::model::error::{Code, Error, Result};
use crate::model::product_account::ProductAccount;
use crate::model::record::User;
use crate::model::role::Role;
use crate::model::secret::Secret;
use crate::model::text::shell_word;

const CLAIM_TRIES: usize = 50;
const CLAIM_PAUSE: Duration = Duration::from_millis(100);

/// An account that takes our key. Its role may not be its user's.
pub(super) struct Settled {
    pub name: String,
    pub role: Role,
    pub key: Secret,
}

/// For a user who has none. An import keeps the account's time of making as the user's, so this also finds the account
/// of someone who was imported before there were records.
pub(super) fn first_record(user: &User) -> ProductAccount {
    let (user_id, name) = (user.id.clone(), user.username.clone());
    ProductAccount { user_id, name, made_at: Some(user.created_at.0), ..ProductAccount::default() }
}

impl Mirror {
    /// The user's account, which is made if there is none.
    pub(super) async fn settle(self: &Arc<Self>, user: &User) -> Result<Settled> {
        if let Some(settled) = self.in_step(user).await? {
            return Ok(settled);
        }
        let (mirror, user) = (self.clone(), user.clone());
        self.in_turn(async move {
            // Requests that came together find the work done by the first.
            if let Some(settled) = mirror.in_step(&user).await? {
                return Ok(settled);
            }
            mirror.change(&mirror.record_for(&user).await?).await?.ok_or_else(|| Code::InsufficientRole.into())
        })
        .await
    }

    async fn in_step(&self, user: &User) -> Result<Option<Settled>> {
        let (role, record) = (self.role_for(user), self.engine.product_accounts.of(&user.id).await?);
        let Some(record) = record.filter(|record| record.role == Some(role) && record.shares.is_empty()) else {
            return Ok(None);
        };
        let settled = self.as_settled(&record, role);
        Ok(self.takes_key(&settled).await?.then_some(settled))
    }

    /// An account that takes the record's key is its own too, although a restored database may not know of it.
    pub(super) async fn is_account_of(&self, record: &ProductAccount, listed: &Listed) -> Result<bool> {
        Ok(record.made_at.is_none_or(|known| known == listed.made_at)
            || self.takes_key(&self.as_settled(record, listed.role)).await?)
    }

    fn as_settled(&self, record: &ProductAccount, role: Role) -> Settled {
        Settled { name: record.name.clone(), role, key: self.engine.product_accounts.key_for(record, role) }
    }

    async fn takes_key(&self, account: &Settled) -> Result<bool> {
        let holder = self.directory.holder_of(&account.key).await?;
        Ok(holder.is_some_and(|(name, role)| (&name, role) == (&account.name, account.role)))
    }

    pub(super) async fn listed(&self, name: &str) -> Result<Option<Listed>> {
        Ok(self.directory.accounts().await?.into_iter().find(|listed| listed.name == name))
    }

    /// The user's record, or the one that they are to get.
    pub(super) async fn record_for(&self, user: &User) -> Result<ProductAccount> {
        if let Some(record) = self.engine.product_accounts.of(&user.id).await? {
            return Ok(record);
        }
        let name = &user.username;
        let record = first_record(user);
        if let Some(fault) = self.directory.fault_in_name(name) {
            return Err(self.no_account(user, &format!("{} allows no such name ({fault})", self.directory.product())));
        }
        match self.listed(name).await? {
            Some(listed) if self.is_account_of(&record, &listed).await? => Ok(record),
            listed if self.free_name(name, listed.clone()).await? => Ok(ProductAccount { made_at: None, ..record }),
            _ => Err(self.name_is_taken(user, name)),
        }
    }

    /// Whether a new account can have this name. One that a removed user left empty makes way.
    pub(super) async fn free_name(&self, name: &str, listed: Option<Listed>) -> Result<bool> {
        let holding = self.engine.product_accounts.named(name).await?;
        let (left, listed) = match (holding, listed) {
            (Some(holding), _) if holding.user.is_some() => return Ok(false),
            (_, None) => return Ok(true),
            (Some(left), Some(listed)) if left.account.made_at == Some(listed.made_at) => (left.account, listed),
            _ => return Ok(false),
        };
        let mut left = self.claim(&left).await?;
        let removed = async {
            let key = self.take_key(&mut left, &listed).await?.key;
            let is_empty = !self.directory.belongings(&listed, &key).await?.owns_something;
            Ok::<_, Error>(is_empty && self.remove_empty(name).await?)
        };
        match removed.await {
            Ok(true) => {
                let why = "its user was removed, it owned nothing, and its name was needed";
                self.engine.product_accounts.forget(&Actor::server(), name, why).await.map(|()| true)
            }
            kept => self.engine.product_accounts.save(&mut left, None, true).await.and(kept),
        }
    }

    fn name_is_taken(&self, user: &User, name: &str) -> Error {
        let product = self.directory.product();
        self.no_account(user, &format!("{product} has an account {name} that is not known to be theirs"))
    }

    fn no_account(&self, user: &User, why: &str) -> Error {
        let (product, name) = (self.directory.product(), &user.username);
        Code::NoAccount.saying(format!(
            "{name} has no account in {product}, because {why}. \
             An admin can choose their account with `doorlatch user account {} ACCOUNT`.",
            shell_word(name)
        ))
    }

    /// Waits a while for another node.
    pub(super) async fn claim(&self, first: &ProductAccount) -> Result<ProductAccount> {
        for _ in 1..CLAIM_TRIES {
            match self.engine.product_accounts.claim(first).await {
                Err(error) if error.kind() == Code::Busy => tokio::time::sleep(CLAIM_PAUSE).await,
                claimed => return claimed,
            }
        }
        self.engine.product_accounts.claim(first).await
    }

    /// `None` if there is no account, and none is needed.
    pub(super) async fn change(&self, first: &ProductAccount) -> Result<Option<Settled>> {
        let mut record = self.claim(first).await?;
        let outcome = self.change_claimed(&mut record).await;
        self.engine.product_accounts.save(&mut record, None, true).await.and(outcome)
    }

    async fn change_claimed(&self, record: &mut ProductAccount) -> Result<Option<Settled>> {
        // Read under the claim, or a slow request could undo a later change of role.
        let user = self.engine.product_accounts.user(&record.user_id).await?;
        let wanted = user.as_ref().map(|user| (user, self.role_for(user))).filter(|(_, role)| *role > Role::None);
        let (ours, foreign) = match self.listed(&record.name).await? {
            Some(listed) if !self.is_account_of(record, &listed).await? => (None, true),
            listed => (listed, false),
        };
        let settled = match (ours, wanted) {
            (None, None) => {
                (record.role, record.key_is_replaced) = (None, true);
                return Ok(None);
            }
            (None, Some((user, _))) if foreign => return Err(self.name_is_taken(user, &record.name)),
            (None, Some((user, role))) => self.make(record, user, role).await?,
            (Some(listed), wanted) => {
                let settled = self.take_key(record, &listed).await?;
                match wanted.filter(|(_, role)| *role != listed.role) {
                    Some((user, role)) if self.make_way(record, &listed, &settled.key).await? => {
                        self.make(record, user, role).await?
                    }
                    _ => settled,
                }
            }
        };
        while let Some(share) = record.shares.last() {
            self.directory.share(&record.name, share).await?;
            record.shares.pop();
            self.engine.product_accounts.save(record, None, false).await?;
        }
        Ok(Some(settled))
    }

    /// Makes our key the only one that opens the account.
    async fn take_key(&self, record: &mut ProductAccount, listed: &Listed) -> Result<Settled> {
        let settled = self.as_settled(record, listed.role);
        let is_new = !self.takes_key(&settled).await?;
        if is_new {
            self.directory.set_key(&record.name, &settled.key).await?;
            if !self.takes_key(&settled).await? {
                let product = self.directory.product();
                return Err(
                    Code::UpstreamDown.because(format!("{product} does not take the key just set for {}", listed.name))
                );
            }
        }
        (record.made_at, record.role, record.key_is_replaced) = (Some(listed.made_at), Some(listed.role), true);
        let event = is_new.then_some(("account.key", "only Doorlatch has its key"));
        self.engine.product_accounts.save(record, event, false).await.map(|()| settled)
    }

    async fn make(&self, record: &mut ProductAccount, user: &User, role: Role) -> Result<Settled> {
        let (product, name) = (self.directory.product(), record.name.clone());
        if let Some(fault) = self.directory.fault_in_name(&name) {
            return Err(self.no_account(user, &format!("{product} allows no name such as {name} ({fault})")));
        }
        (record.made_at, record.role) = (None, None);
        self.engine.product_accounts.save(record, None, false).await?;
        self.directory.add(&name, role).await?;
        self.engine.product_accounts.save(record, Some(("account.add", role.as_str())), false).await?;
        let vanished =
            || Code::UpstreamDown.because(format!("{product} does not list the account {name} that it made"));
        self.take_key(record, &self.listed(&name).await?.ok_or_else(vanished)?).await
    }

    /// Removes an account that owns nothing, so that it can be made again with another role.
    async fn make_way(&self, record: &mut ProductAccount, listed: &Listed, key: &Secret) -> Result<bool> {
        let belongings = self.directory.belongings(listed, key).await?;
        if belongings.owns_something {
            return Ok(false);
        }
        record.shares.extend(belongings.shares);
        record.shares.sort();
        record.shares.dedup();
        self.engine.product_accounts.save(record, None, false).await?;
        self.remove_empty(&record.name).await
    }

    async fn remove_empty(&self, name: &str) -> Result<bool> {
        // Where file names ignore letter case, the other account's files would go with it.
        let accounts = self.directory.accounts().await?;
        if accounts.iter().any(|other| other.name != name && other.name.eq_ignore_ascii_case(name)) {
            return Ok(false);
        }
        match self.directory.remove(name).await {
            Err(error) if error.kind() == Code::InUse => Ok(false),
            removed => removed.map(|_| true),
        }
    }
}
