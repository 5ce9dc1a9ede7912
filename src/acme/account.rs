//! The account at the authority. It is made with the first order, and all nodes share it.

use instant_acme::{Account, AccountCredentials, NewAccount};

use super::failure::Failure;
use super::transport::Transport;
use crate::engine::{CaAccount, Engine};
use crate::model::error::Error;

fn contact(engine: &Engine) -> Option<String> {
    engine.settings().acme.email.as_ref().map(|email| format!("mailto:{email}"))
}

/// The stored account, if there is one, with the email that the settings now have.
pub async fn stored(engine: &Engine, transport: &Transport) -> Result<Option<Account>, Failure> {
    let Some(stored) = engine.certificates.account().await? else { return Ok(None) };
    let credentials = serde_json::from_slice(&stored.credentials).map_err(Error::internal)?;
    let (account, email) = (transport.client().from_credentials(credentials).await?, &engine.settings().acme.email);
    if stored.email != *email {
        // The email is only a courtesy, so a fault in it stops no renewal.
        match account.update_contacts(contact(engine).as_deref().as_slice()).await {
            Ok(()) => engine.certificates.keep_account(&CaAccount { email: email.clone(), ..stored }).await?,
            Err(cause) => tracing::warn!(cause = cause.to_string(), "the authority has not taken the new acme.email"),
        }
    }
    Ok(Some(account))
}

/// Whoever has the account's key can get certificates for its names, so it goes whenever an admin replaces one.
pub async fn change_key(engine: &Engine, account: &mut Account) -> Result<(), Failure> {
    match account.update_key().await.map_err(Failure::from) {
        Ok(credentials) => {
            let email = engine.certificates.account().await?.and_then(|stored| stored.email);
            keep(engine, email, &credentials).await?;
            tracing::info!("changed the key of the account at the authority");
        }
        Err(failure @ Failure::Unreachable(_)) => return Err(failure),
        Err(failure) => {
            let cause = failure.explain("the account", &engine.settings().acme.directory);
            tracing::warn!(cause, "cannot change the key of the account at the authority");
        }
    }
    Ok(())
}

async fn keep(engine: &Engine, email: Option<String>, credentials: &AccountCredentials) -> Result<(), Error> {
    let credentials = serde_json::to_vec(credentials).map_err(Error::internal)?.into();
    engine.certificates.keep_account(&CaAccount { email, credentials }).await
}

pub async fn create(engine: &Engine, transport: &Transport) -> Result<Account, Failure> {
    let (acme, contact) = (&engine.settings().acme, contact(engine));
    let contact = contact.as_deref();
    let new = NewAccount { contact: contact.as_slice(), terms_of_service_agreed: true, only_return_existing: false };
    let (account, credentials) = transport.client().create(&new, acme.directory.clone(), None).await?;
    keep(engine, acme.email.clone(), &credentials).await?;
    tracing::info!("made an account at {}, which means agreeing to its terms of service", acme.directory);
    Ok(account)
}
