//! Calls that make the first account or key without credentials, and open mode.

use http::Version;
use http::header::ORIGIN;

use super::headers::{SEC_FETCH_SITE, X_SETUP_CODE, is_spelled};
use super::{Call, Gate, Peer, Visit};
use crate::engine::{Actor, FirstRun};
use crate::model::error::{Code, Result};

/// Headers that proxies, tunnels and CDNs add. One that ends in a dash stands for every name it begins.
const FORWARDING: [&str; 17] = [
    "cdn-loop",
    "cf-",
    "client-ip",
    "fastly-client-ip",
    "fly-client-ip",
    "forwarded",
    "forwarded-for",
    "tailscale-",
    "true-client-ip",
    "via",
    "x-client-ip",
    "x-cluster-client-ip",
    "x-envoy-",
    "x-forwarded",
    "x-forwarded-",
    "x-original-",
    "x-real-ip",
];

impl Gate {
    /// A proxy on the same machine makes every visitor look local, so any sign of one counts against.
    fn is_direct_and_local(&self, call: &Call, visit: &Visit<'_>) -> bool {
        let settings = self.settings();
        Peer::of(&call.parts).address.to_canonical().is_loopback()
            && visit.host.is_loopback()
            && call.parts.version != Version::HTTP_10
            && settings.public_url.is_none()
            && settings.trusted_proxies.0.is_empty()
            && !visit.headers.keys().any(|name| FORWARDING.iter().any(|known| is_spelled(name.as_str(), known)))
            && visit.text(&ORIGIN).is_none_or(|origin| self.is_own_origin(visit, origin))
            && visit.text(&SEC_FETCH_SITE).is_none_or(|site| matches!(site, "same-origin" | "none"))
    }

    /// A DNS name that an attacker points at 127.0.0.1 would otherwise reach an open app through a browser.
    /// And behind a proxy, or in an embedding app, anyone can name `localhost`.
    pub(super) fn check_open_host(&self, visit: &Visit<'_>) -> Result<()> {
        if (visit.host.is_loopback() && visit.client.is_loopback()) || self.settings().danger_allow_open {
            return Ok(());
        }
        Err(Code::WrongHost.saying(
            "No secret is set, so this server answers only on localhost. Set one, or pass --danger-allow-open.",
        ))
    }
}

impl Call {
    /// The actor for a first-run call: a direct local caller, or one who sends the setup code.
    pub async fn first_run(&self, window: FirstRun) -> Result<Actor> {
        let (gate, visit) = (&self.gate, self.visit()?);
        gate.engine.setup.is_open(window).await?;
        if gate.is_direct_and_local(self, &visit) {
            return Ok(Actor::first_run(window, self.client()?));
        }
        let advice = "This call comes from another machine or through a proxy. \
                      Send the setup code that the server printed in the X-Setup-Code header.";
        let code = visit.text(&X_SETUP_CODE).ok_or_else(|| Code::WrongSetupCode.saying(advice))?;
        let redeemed = gate.engine.setup.redeem_code(self.client()?, code, window).await;
        redeemed.map_err(|error| {
            if error.kind() == Code::WrongSetupCode {
                Code::WrongSetupCode.saying("The X-Setup-Code header is wrong.")
            } else {
                error
            }
        })
    }
}
