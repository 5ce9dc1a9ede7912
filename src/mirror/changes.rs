//! What a dialect's routes for users ask of the product.

use std::sync::Arc;

use super::Mirror;
use crate::engine::Actor;
use crate::model::error::{Code, Error, Result};
use crate::model::record::User;

impl Mirror {
    /// Refuses a name that the product has given away. If it is down, the user's first request finds that out.
    pub async fn check_name_is_free(&self, actor: &Actor, name: &str) -> Result<()> {
        if self.engine.users.get(actor, name).await.is_ok() {
            // Adding the user says so.
            return Ok(());
        }
        let is_free = async {
            let _changing = self.changing.lock().await;
            Ok::<_, Error>(!self.is_the_product().await? || self.free_name(name, self.listed(name).await?).await?)
        };
        match is_free.await {
            Ok(false) => Err(Code::Conflict.saying(format!(
                "User '{name}' already exists in {}. Delete that account first, with all that it owns, or choose \
                 another name.",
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
        if let Err(error) = told.await {
            let product = self.directory.product();
            tracing::warn!(user = user_id, cause = error.cause(), "{product} has not learnt of a change to a user yet");
        }
    }

    /// The user with exactly this username, or else with exactly this account. Another spelling finds a user only
    /// if the product has no account that is spelled so.
    pub async fn user_called(&self, actor: &Actor, name: &str) -> Result<User> {
        let found = self.engine.users.get(actor, name).await;
        if found.as_ref().is_ok_and(|user| user.username == name) {
            return found;
        }
        match self.engine.product_accounts.named(name).await? {
            Some(holding) => holding.user.ok_or_else(|| Code::NotFound.into()),
            None if found.is_ok() && self.is_the_product().await? && self.listed(name).await?.is_some() => {
                Err(Code::NotFound.into())
            }
            None => found,
        }
    }

    async fn holder_of(&self, name: &str) -> Result<Option<User>> {
        Ok(self.engine.product_accounts.named(name).await?.and_then(|holding| holding.user))
    }

    /// Destroys the user's account with all that it owns. It comes first, so that the user stays if this fails.
    pub async fn remove_account_of(&self, actor: &Actor, user: &User) -> Result<()> {
        let _changing = self.changing.lock().await;
        let record = self.engine.product_accounts.of(&user.id).await?;
        let removal = async {
            *self.checks_callers.lock() = None;
            if !self.is_the_product().await? {
                return Ok(());
            }
            let (name, made_at) = match &record {
                Some(record) => (&record.name, record.made_at),
                None => (&user.username, Some(user.created_at.0)),
            };
            let is_theirs = |listed: &super::directory::Listed| made_at.is_none_or(|known| known == listed.made_at);
            let is_anothers = self.holder_of(name).await?.is_some_and(|holder| holder.id != user.id);
            if !is_anothers && self.listed(name).await?.is_some_and(|listed| is_theirs(&listed)) {
                self.destroy(actor, name).await?;
            }
            Ok::<_, Error>(())
        };
        match removal.await {
            // Someone who never reached the product has nothing there, and an import leaves a record.
            Err(error) if error.status().is_server_error() && record.is_none() => {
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
    pub async fn remove_left_over(&self, actor: &Actor, name: &str) -> Result<bool> {
        let _changing = self.changing.lock().await;
        let could_exist = self.directory.fault_in_name(name).is_none() && self.is_the_product().await?;
        Ok(could_exist && self.holder_of(name).await?.is_none() && self.destroy(actor, name).await?)
    }

    async fn destroy(&self, actor: &Actor, name: &str) -> Result<bool> {
        let existed = self.directory.remove(name).await?;
        if existed {
            self.engine.product_accounts.forget(actor, name, "with all that it owned").await?;
        }
        Ok(existed)
    }
}
