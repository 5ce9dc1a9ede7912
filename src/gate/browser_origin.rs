//! The origin in the browser's address bar. Passkeys and providers need it exactly, and a proxy may have hidden it.

use http::header::ORIGIN;

use super::headers::SEC_FETCH_MODE;
use super::{Gate, Visit};
use crate::model::error::Result;
use crate::model::host::Origin;
use crate::model::passkey::RelyingParty;

impl Gate {
    pub fn browser_origin(&self, visit: &Visit<'_>) -> Origin {
        let stated = visit.text(&ORIGIN).filter(|origin| self.is_own_origin(visit, origin));
        let public = || self.public_url_behind(visit).cloned();
        stated.and_then(|origin| origin.parse().ok()).or_else(public).unwrap_or_else(|| {
            // Browsers send `Sec-Fetch-*` only over https and to this machine, so it reveals a proxy that ended TLS.
            let is_local = visit.host.is_loopback() || visit.host.is_within("localhost");
            Origin::new(visit.https || (visit.headers.contains_key(SEC_FETCH_MODE) && !is_local), &visit.host)
        })
    }

    /// The error tells a person why passkeys cannot work at this address.
    pub fn relying_party(&self, visit: &Visit<'_>) -> Result<RelyingParty> {
        RelyingParty::at(self.settings(), self.browser_origin(visit))
    }

    /// Where a provider sends the browser back to. Hosts that share a cookie share it, so only one has to be registered.
    pub fn callback_origin(&self, visit: &Visit<'_>) -> Origin {
        self.central_login(visit).cloned().unwrap_or_else(|| self.browser_origin(visit))
    }
}
