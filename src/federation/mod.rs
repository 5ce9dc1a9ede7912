//! Talking to identity providers: where to send a browser, and whom the code that it brings back stands for.
//!
//! Nothing here decides who gets in. No provider is contacted until someone tries to sign in with it.

mod github;
mod id_token;
mod kept;
mod oauth;
mod openid;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::pin::Pin;
use std::time::Duration;

use tokio::sync::Semaphore;

pub use id_token::Keys;
pub use kept::Kept;
pub use oauth::Callback;

use crate::engine::{Context, Trip, Turns, unless_abandoned};
use crate::model::error::{Code, Error, Result};
use crate::model::forwarding::Bucket;
use crate::model::provider::{Kind, Person, Provider};
use crate::model::settings::Settings;
use crate::outbound::fetch::Fetcher;
use crate::outbound::tls::Trust;
use oauth::{Answered, Talk};

/// The field that a refusal is about when it came from the provider's side, and not from a rule of ours.
pub const CANCELLED: &str = "error";

/// For all the requests that one page needs, and the wait for a turn.
const PATIENCE: Duration = Duration::from_secs(10);

/// Anyone can bring a made-up code, and each one costs a request to the provider.
const AT_ONCE: usize = 32;
const AT_ONCE_FOR_AN_ADDRESS: usize = 4;

struct Line {
    fetcher: Fetcher,
    documents: openid::Documents,
    of_address: Turns,
    of_all: Semaphore,
}

pub struct Federation {
    /// By the provider's id. Each has its own queue, so that a slow one holds up no other.
    lines: BTreeMap<String, Line>,
}

fn failed(provider: &Provider, cause: &str) -> Error {
    let name = &provider.name;
    Code::ProviderFailed
        .saying(format!("{name} could not be reached, or did not answer as it should. If it happens again, an admin can find the cause in the log."))
        .because(format!("provider {} at {}: {cause}", provider.id, provider.issuer))
}

/// `talking` is boxed, or every page that could lead to a provider would hold room for it while it waits in a flood.
async fn in_time<T>(provider: &Provider, talking: Pin<Box<impl Future<Output = Answered<T>>>>) -> Result<T> {
    let answered = unless_abandoned(tokio::time::timeout(PATIENCE, talking)).await?;
    let too_slow = |_| Err(format!("it did not answer within {} seconds", PATIENCE.as_secs()));
    answered.unwrap_or_else(too_slow).map_err(|cause| failed(provider, &cause))
}

impl Federation {
    pub fn new(settings: &Settings) -> Result<Self> {
        let mut trust = Trust::default();
        let line = |provider: &Provider| {
            let fetcher = Fetcher::new(&mut trust, provider.ca_file.as_deref()).map_err(|cause| {
                let file = provider.ca_file.clone().unwrap_or_default();
                Error::config_from(format!("provider {}: ca_file: cannot use {}", provider.id, file.display()), cause)
            })?;
            let (of_address, of_all) = (Turns::new(AT_ONCE_FOR_AN_ADDRESS), Semaphore::new(AT_ONCE));
            Ok((provider.id.clone(), Line { fetcher, documents: Default::default(), of_address, of_all }))
        };
        Ok(Self { lines: settings.providers.iter().map(line).collect::<Result<_>>()? })
    }

    fn line(&self, provider: &Provider) -> Result<&Line> {
        self.lines.get(&provider.id).ok_or_else(|| Code::NotFound.into())
    }

    /// The provider's page at which this trip goes on.
    pub async fn entrance(&self, context: &Context, provider: &Provider, trip: &Trip) -> Result<String> {
        let line = self.line(provider)?;
        let talk = Talk { context, provider, trip, fetcher: &line.fetcher };
        match provider.kind {
            Kind::GitHub => Ok(github::entrance(&talk)),
            Kind::OpenId | Kind::Google => in_time(provider, Box::pin(line.documents.entrance(&talk))).await,
        }
    }

    /// Whom the provider vouches for, now that the browser at `client` is back from `trip`.
    pub async fn person(
        &self,
        context: &Context,
        provider: &Provider,
        trip: &Trip,
        callback: &Callback<'_>,
        client: IpAddr,
    ) -> Result<Person> {
        if callback.error == "access_denied" {
            let message = format!("The sign-in was cancelled, or {} did not allow it.", provider.name);
            return Err(Code::ProviderRefused
                .saying(message)
                .because(format!("provider {}: {}", provider.id, callback.refusal()))
                .about(CANCELLED));
        }
        let line = self.line(provider)?;
        let talk = Talk { context, provider, trip, fetcher: &line.fetcher };
        let asking = async {
            let _turn = (line.of_address.take(Bucket::of(client)).await, line.of_all.acquire().await);
            match provider.kind {
                Kind::GitHub => github::person(&talk, callback).await,
                Kind::OpenId | Kind::Google => line.documents.person(&talk, callback).await,
            }
        };
        in_time(provider, Box::pin(asking)).await
    }
}
