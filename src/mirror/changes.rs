//! What a dialect's routes for users ask of the product. Those routes know a user by the name of their account, as
//! the product's other routes do.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use super::Mirror;
use super::nature::Nature;
use super::settle::first_record;
use crate::engine::Actor;
use crate::model::error::{Code, Error, Result};
use crate::model::record::User;

/// The answer may hold a key that is shown only once, so it must not outwait the client.
const BRIEFLY: Duration = Duration::from_secs(4);

impl Mirror {
    /// Refuses a name that the product has given away. If it is down, the user's first request finds that out.
    pub async fn check_name_is_free(self: &Arc<Self>, actor: &Actor, name: &str) -> Result<()> {
        if self.engine.users.get(actor, name).await.is_ok() {
            // Adding the user says so.
            return Ok(());
        }
        let (mirror, wanted) = (self.clone(), name.to_owned());
        let is_free = self.in_turn(async move {
            Ok(!mirror.is_the_product().await? || mirror.free_name(&wanted, mirror.listed(&wanted).await?).await?)
        });
        match tokio::time::timeout(BRIEFLY, is_free).await {
            Ok(Ok(false)) => Err(Code::Conflict.saying(format!(
                "User '{name}' already exists in {}. Choose another name, or delete that account with all that it \
                 owns. To give it to someone, use `doorlatch user add` and `doorlatch user account`.",
                self.directory.product()
            ))),
            _ => Ok(()),
        }
    }

    /// Tells the product of a change that stands whether or not it hears of it now.
    pub async fn tell_of(self: &Arc<Self>, user_id: &str) {
        let told = async {
            let user = self.engine.product_accounts.user(user_id).await?;
            match user.filter(|user| !self.is_built_in(&user.username)) {
                Some(user) if self.is_the_product().await? => self.settle(&user).await.map(drop),
                _ => Ok(()),
            }
        };
        if let Err(error) = tokio::time::timeout(BRIEFLY, told).await.unwrap_or(Err(Code::UpstreamTimeout.into())) {
            let product = self.directory.product();
            let cause = error.cause();
            tracing::warn!(user = user_id, cause, "{product} will learn of a change to a user with their next request");
        }
    }

    /// The users under their accounts' names. One whose name is another's account has none, and is left out.
    pub async fn by_account_names(&self, mut users: Vec<User>) -> Result<Vec<User>> {
        let holdings = self.engine.product_accounts.all().await?.0;
        let held = holdings.into_iter().filter_map(|holding| Some((holding.user?, holding.account.name)));
        let renamed = held.filter(|(user, account)| user.username != *account);
        let accounts: HashMap<String, String> = renamed.map(|(user, account)| (user.id, account)).collect();
        if accounts.is_empty() || matches!(self.nature().await, Ok(Nature::StandIn)) {
            return Ok(users);
        }
        let taken: HashSet<&String> = accounts.values().collect();
        users.retain(|user| accounts.contains_key(&user.id) || !taken.contains(&user.username));
        for user in &mut users {
            accounts.get(&user.id).into_iter().for_each(|account| user.username.clone_from(account));
        }
        Ok(users)
    }

    /// The user whose account has this name. Failing that, it is the user of that name, unless that would pass over an
    /// account that is spelled exactly so.
    pub async fn user_called(&self, actor: &Actor, name: &str) -> Result<User> {
        let found = self.engine.users.get(actor, name).await;
        let holding = self.engine.product_accounts.named(name).await?;
        if let Some(user) = holding.as_ref().and_then(|holding| holding.user.clone()) {
            let is_another = found.as_ref().is_ok_and(|found| found.username == name && found.id != user.id);
            return if is_another && !self.is_the_product().await.unwrap_or(true) { found } else { Ok(user) };
        }
        let user = found?;
        let has_no_account = user.username == name && self.engine.product_accounts.of(&user.id).await?.is_none();
        let is_an_account = async || Ok::<_, Error>(self.is_the_product().await? && self.listed(name).await?.is_some());
        if has_no_account || !is_an_account().await.unwrap_or(holding.is_some()) {
            Ok(user)
        } else {
            Err(Code::NotFound.into())
        }
    }

    async fn holder_of(&self, name: &str) -> Result<Option<User>> {
        Ok(self.engine.product_accounts.named(name).await?.and_then(|holding| holding.user))
    }

    /// Destroys the user's account with all that it owns. It comes first, so that the user stays if this fails.
    pub async fn remove_account_of(self: &Arc<Self>, actor: &Actor, user: &User) -> Result<()> {
        let known = self.engine.product_accounts.of(&user.id).await?;
        let (mirror, actor, record) =
            (self.clone(), actor.clone(), known.clone().unwrap_or_else(|| first_record(user)));
        let removal = self.in_turn(async move {
            // What was taken for a stand-in may have been a page in the product's place.
            let asked = mirror.ask_nature().await;
            if record.key_is_replaced && asked? != Nature::Product {
                return Err(Code::UpstreamDown.because(format!("{} does not answer as it used to", mirror.address)));
            }
            if mirror.is_the_product().await?
                && mirror.holder_of(&record.name).await?.is_none_or(|holder| holder.id == record.user_id)
                && let Some(listed) = mirror.listed(&record.name).await?
                && mirror.is_account_of(&record, &listed).await?
            {
                mirror.destroy(&actor, &record.name).await?;
            }
            Ok(())
        });
        match removal.await {
            // Someone who never reached the product has nothing there, and an import leaves a record.
            Err(error) if error.status().is_server_error() && known.is_none() => {
                tracing::warn!(user = user.username, cause = error.cause(), "any account in the app is left as it is");
                Ok(())
            }
            Err(error) if error.status().is_server_error() => Err(error.reworded(format!(
                "{} could not be asked to delete {}, so the user was not removed. Try again, or shut them out now with \
                 `doorlatch user disable`.",
                self.directory.product(),
                user.username
            ))),
            removed => removed,
        }
    }

    /// Destroys an account that is no user's, and returns whether there was one.
    pub async fn remove_left_over(self: &Arc<Self>, actor: &Actor, name: &str) -> Result<bool> {
        let (mirror, actor, name) = (self.clone(), actor.clone(), name.to_owned());
        self.in_turn(async move {
            let could_exist = mirror.directory.fault_in_name(&name).is_none() && mirror.is_the_product().await?;
            Ok(could_exist && mirror.holder_of(&name).await?.is_none() && mirror.destroy(&actor, &name).await?)
        })
        .await
    }

    async fn destroy(&self, actor: &Actor, name: &str) -> Result<bool> {
        let existed = self.directory.remove(name).await?;
        if existed {
            self.engine.product_accounts.forget(actor, name, "with all that it owned").await?;
        }
        Ok(existed)
    }
}
