//! Which account in a dialect's product is whose. No two users have the same one.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use crate::engine::server_secret::Purpose;
use crate::engine::write::{Actor, Database, Write, find_user};
use crate::model::error::{Code, Result};
use crate::model::name;
use crate::model::product_account::ProductAccount;
use crate::model::record::{Paging, User};
use crate::model::role::Role;
use crate::model::secret::{Secret, random_id};
use crate::model::time::Timestamp;
use crate::store::feed::Change;

/// A record, and its user unless they were removed.
pub struct Holding {
    pub account: ProductAccount,
    pub user: Option<User>,
}

pub struct ProductAccounts {
    database: Arc<Database>,
}

fn is_claimed(account: &ProductAccount, now: Timestamp) -> bool {
    // A claim that a fast clock made would otherwise hold until this one caught up.
    account.claimed_until.map(Timestamp).is_some_and(|end| now < end && !end.is_ahead_of(now + ProductAccounts::CLAIM))
}

fn being_changed() -> crate::model::error::Error {
    Code::Busy
        .saying("This account is being changed in the app. Try again in a moment.")
        .retry_in(Duration::from_secs(1))
}

/// Stores a record under a name that may be new to it. A removed user's record of that name makes way.
pub async fn take_name(write: &mut Write<'_>, account: &ProductAccount) -> Result<()> {
    let all = write.tx.product_accounts().await?;
    for other in all.iter().filter(|other| other.name == account.name && other.user_id != account.user_id) {
        if let Some(user) = write.tx.user_by_id(&other.user_id).await? {
            return Err(Code::Conflict.saying(format!("The account {} is that of {}.", other.name, user.username)));
        }
        if is_claimed(other, write.now) {
            return Err(being_changed());
        }
        write.tx.delete_product_account(&other.user_id).await?;
    }
    write.tx.put_product_account(account).await
}

impl ProductAccounts {
    /// How long a process that died in the middle of a change holds up the next.
    pub const CLAIM: Duration = Duration::from_secs(20);

    pub(in crate::engine) fn new(database: &Arc<Database>) -> Self {
        Self { database: database.clone() }
    }

    /// The key that the product is to have for this account. It is derived, so every node has it and none stores it.
    /// It depends on the role, so a node that has missed a promotion cannot bring anyone in as an admin.
    pub fn key_for(&self, account: &ProductAccount, role: Role) -> Secret {
        let context = &self.database.context;
        let subject = format!("{}\n{}\n{role}", account.user_id, account.name);
        context.conventions.key_format.spell(&context.secret.mac(Purpose::ProductKey, &subject).0)
    }

    pub async fn user(&self, id: &str) -> Result<Option<User>> {
        self.database.read().await?.user_by_id(id).await
    }

    pub async fn of(&self, user_id: &str) -> Result<Option<ProductAccount>> {
        self.database.read().await?.product_account(user_id).await
    }

    /// Every record, and then the users who have none.
    pub async fn all(&self) -> Result<(Vec<Holding>, Vec<User>)> {
        let mut db = self.database.read().await?;
        // In this order, no user who is added meanwhile seems to have been removed.
        let (accounts, users) = (db.product_accounts().await?, db.users(None, Paging::everything()).await?.items);
        let mut users: HashMap<String, User> = users.into_iter().map(|user| (user.id.clone(), user)).collect();
        let holding = |account: ProductAccount| Holding { user: users.remove(&account.user_id), account };
        Ok((accounts.into_iter().map(holding).collect(), users.into_values().collect()))
    }

    pub async fn named(&self, name: &str) -> Result<Option<Holding>> {
        let mut db = self.database.read().await?;
        let found = db.product_accounts().await?.into_iter().find(|account| account.name == name);
        let Some(account) = found else { return Ok(None) };
        Ok(Some(Holding { user: db.user_by_id(&account.user_id).await?, account }))
    }

    /// Whether the login key that the user was imported with still lets them in.
    pub async fn has_imported_key(&self, user: &User) -> Result<bool> {
        let key = self.database.read().await?.login_key(&user.id).await?;
        Ok(key.is_some_and(|key| key.created_at == user.created_at))
    }

    /// Gives a user the account `name`, whether the product has it already or is still to make it.
    pub async fn assign(&self, actor: &Actor, reference: &str, name: &str) -> Result<(User, ProductAccount)> {
        let name = name::label("account", name)?;
        let mut write = self.database.begin(actor).await?;
        write.actor.require(Role::Owner)?;
        let user = find_user(&mut write.tx, reference).await?;
        let before = write.tx.product_account(&user.id).await?;
        if before.as_ref().is_some_and(|before| is_claimed(before, write.now)) {
            return Err(being_changed());
        }
        // The account that they leave is nobody's now, and may still take the key that they were imported with.
        if let Some(left) = before.clone().filter(|before| before.name != name && before.made_at.is_some()) {
            let (user_id, key_is_replaced) = (random_id("left"), false);
            write.tx.put_product_account(&ProductAccount { user_id, key_is_replaced, ..left }).await?;
        }
        let shares = before.filter(|before| before.name == name).map(|before| before.shares).unwrap_or_default();
        let account = ProductAccount { user_id: user.id.clone(), name, shares, ..ProductAccount::default() };
        take_name(&mut write, &account).await?;
        write.audit("user.account", &user.username, &account.name).await?;
        write.announce(Change::User(user.id.clone())).await?;
        write.commit().await.map(|()| (user, account))
    }

    /// Reserves an account for this process, and returns its record. `first` is stored if the user has none.
    pub async fn claim(&self, first: &ProductAccount) -> Result<ProductAccount> {
        let mut write = self.database.begin(&Actor::server()).await?;
        let known = write.tx.product_account(&first.user_id).await?;
        if known.as_ref().is_some_and(|known| is_claimed(known, write.now)) {
            return Err(being_changed());
        }
        let claimed_until = Some((write.now + Self::CLAIM).0);
        let account = ProductAccount { claimed_until, ..known.clone().unwrap_or_else(|| first.clone()) };
        match known {
            Some(_) => write.tx.put_product_account(&account).await?,
            None => take_name(&mut write, &account).await?,
        }
        write.commit().await.map(|()| account)
    }

    /// Stores a claimed record and renews the claim, or with `is_last` ends it. It fails if the claim was lost.
    /// `event` is an action and its detail, for the audit log.
    pub async fn save(
        &self,
        account: &mut ProductAccount,
        event: Option<(&'static str, &str)>,
        is_last: bool,
    ) -> Result<()> {
        let mut write = self.database.begin(&Actor::server()).await?;
        let stored = write.tx.product_account(&account.user_id).await?;
        if stored.is_none_or(|stored| stored.claimed_until != account.claimed_until) {
            return Err(being_changed());
        }
        let saved =
            ProductAccount { claimed_until: (!is_last).then(|| (write.now + Self::CLAIM).0), ..account.clone() };
        write.tx.put_product_account(&saved).await?;
        if let Some((action, detail)) = event {
            write.audit(action, &account.name, detail).await?;
        }
        write.commit().await.map(|()| *account = saved)
    }

    /// Notes that the product no longer has the account `name`.
    pub async fn forget(&self, actor: &Actor, name: &str, why: &str) -> Result<()> {
        let mut write = self.database.begin(&Actor::server()).await?;
        write.author = actor.author();
        for account in write.tx.product_accounts().await?.iter().filter(|account| account.name == name) {
            write.tx.delete_product_account(&account.user_id).await?;
        }
        write.audit("account.remove", name, why).await?;
        write.commit().await
    }
}
