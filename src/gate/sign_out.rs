//! Signing a browser out.

use http::StatusCode;

use super::auth_scheme::Carrier;
use super::credentials::MOST_TOKENS;
use super::{Call, cookie};
use crate::engine::{Accept, Actor, Client, Offer, SignedIn};
use crate::model::error::Result;

impl Call {
    /// Ends the session of every cookie that would open the app or the console from here. A browser can hold several:
    /// one for this host and one shared under `cookie.domain`, or the console's beside a dialect's.
    pub async fn end_cookie_sessions(&self) -> Result<()> {
        self.end_cookie_sessions_as(Self::same_origin_client).await
    }

    /// The same, where `caller` says whether the request may.
    pub async fn end_cookie_sessions_as(&self, caller: fn(&Self) -> Result<Client>) -> Result<()> {
        let (visit, engine) = (self.visit()?, self.engine());
        for source in &self.gate.app_sources {
            let Carrier::Cookie(name) = &source.carrier else { continue };
            for token in cookie::all(visit.headers, name).take(MOST_TOKENS) {
                let offer = Offer { token, accept: source.accept, client: visit.client, may_be_chosen: false };
                match engine.verifier.verify(&offer).await {
                    Ok(principal) => engine.sessions.logout(&Actor::holder(&principal, caller(self)?)).await?,
                    Err(error) if error.status() == StatusCode::UNAUTHORIZED => {}
                    Err(error) => return Err(error),
                }
            }
        }
        // Whoever ended one of them a moment ago may still be waiting for the other nodes.
        engine.sessions.logout(&Actor::stranger(self.client()?)).await
    }

    /// For a browser that signs in anew because a client asked. Its old session would be left where nobody can sign
    /// out of it.
    pub async fn retire_cookie_session(&self, successor: &SignedIn) -> Result<()> {
        let (visit, engine) = (self.visit()?, self.engine());
        for token in cookie::all(visit.headers, self.gate.cookie_name()).take(MOST_TOKENS) {
            let offer = Offer { token, accept: Accept::SESSIONS, client: visit.client, may_be_chosen: false };
            if let Ok(principal) = engine.verifier.verify(&offer).await {
                engine.grants.move_on(&Actor::holder(&principal, self.client()?), successor).await?;
            }
        }
        Ok(())
    }
}
