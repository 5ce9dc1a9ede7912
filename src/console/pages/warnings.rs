//! Settings that are allowed but risky, as the overview points them out to admins.

use std::time::Duration;

use crate::gate::headers::X_FORWARDED_FOR;
use crate::gate::{Gate, Visit};
use crate::model::error::Result;
use crate::model::host::Origin;
use crate::model::path::{Delivery, RequestPath};
use crate::model::rule::Target;

const LONG_SESSION: Duration = Duration::from_secs(30 * 86_400);

/// The risk, and what to do about it.
pub type Warning = (&'static str, &'static str);

/// Asks the rules in force about a path that no rule would name.
fn everything_is_public(gate: &Gate, visit: &Visit<'_>) -> Result<bool> {
    let path = RequestPath::parse("/any/path/that/no/rule/names", Delivery::Normalised)?;
    let access = gate.access();
    let app = access.apps().find(&visit.host, path.decoded());
    Ok(app.rules.demands(&Target::page(&visit.host, &path, Target::FROM_AFAR)).is_public())
}

pub async fn about(gate: &Gate, visit: &Visit<'_>) -> Result<Vec<Warning>> {
    let settings = gate.settings();
    let is_plain_origin =
        |origin: &String| origin.parse::<Origin>().is_ok_and(|origin| !origin.https && !origin.host.is_loopback());
    let checks = [
        (
            gate.is_open().await?,
            "The app is open to everyone.",
            "This dialect asks for no credential until it has a token or a password. Set one.",
        ),
        (
            settings.danger_allow_open,
            "Open mode is allowed beyond this machine.",
            "Remove --danger-allow-open once a token or a password is set.",
        ),
        (
            everything_is_public(gate, visit)?,
            "Paths that no rule names are public.",
            "Narrow the catch-all public path to what needs no sign-in.",
        ),
        (
            !visit.https && !visit.host.is_loopback(),
            "Passwords and cookies travel unencrypted.",
            "Set domain, or tls.cert and tls.key. If a proxy in front already ends TLS, set public_url to its https address.",
        ),
        (
            visit.https && settings.cookie_secure == Some(false),
            "The session cookie is also sent over plain http.",
            "Set cookie.secure to auto.",
        ),
        (
            settings.max_attempts == 0,
            "Passwords can be guessed without limit.",
            "Set login.max_attempts above 0 to turn the lockout on.",
        ),
        (
            settings.trusted_proxies.0.iter().any(|network| network.prefix_len() < 7),
            "Almost anyone counts as a trusted proxy.",
            "A visitor can claim any address and dodge the lockout. Narrow trusted_proxy to your proxy.",
        ),
        (
            settings.trusted_proxies.0.is_empty() && visit.headers.contains_key(X_FORWARDED_FOR),
            "All visitors seem to share one address.",
            "One of them can lock everyone out. Name the proxy in front with trusted_proxy.",
        ),
        (
            settings.query_token,
            "WebSockets may carry a key in their address.",
            "Proxies tend to log addresses. Turn websocket.query_token off unless a client needs it.",
        ),
        (
            settings.allowed_origins.iter().any(is_plain_origin),
            "A plain-http origin may act for signed-in users.",
            "Anyone on its network can pose as it. List only https origins in cors.allowed_origins.",
        ),
        (
            settings.session_ttl > LONG_SESSION,
            "Sessions last more than 30 days.",
            "A lost laptop stays signed in for as long. Lower session.ttl.",
        ),
    ];
    Ok(checks.into_iter().filter(|(applies, ..)| *applies).map(|(_, risk, advice)| (risk, advice)).collect())
}
