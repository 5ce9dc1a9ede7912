//! Who may reach which of Snippbot's paths. What it serves without a login follows its release 0.12.0.

use http::Method;

use super::NAME;
use crate::dialect::vocabulary::{checked_by_product, public_pages, rule, websocket_for_any_role};
use crate::model::role::Role;
use crate::model::rule::{Need, ProductCheck, Rule};

const ANY: &[Method] = &[];
const GET: &[Method] = &[Method::GET];
const POST: &[Method] = &[Method::POST];

/// They are tried before [`FOR_ADMINS`].
const CLAIMS: [&str; 2] = ["/api/devices/pair/claim", "/api/devices/pair/qr/claim"];

/// A device's token outlasts whoever paired it, and Doorlatch cannot end it.
const FOR_ADMINS: [&str; 3] = ["/api/devices/pair/**", "/api/auth/device/tokens", "/api/auth/device/revoke"];

const CHECKED_BY_SNIPPBOT: [(&[Method], &str); 17] = [
    // Devices bring a code or a token of Snippbot's.
    (ANY, "/api/auth/device/**"),
    // Senders sign these.
    (POST, "/api/webhooks/*/receive"),
    (POST, "/api/loops/events/*"),
    // Images, players and frames cannot send a header. Their addresses are random or signed.
    (ANY, "/api/avatars/*/**"),
    (ANY, "/api/game-images/*/**"),
    (GET, "/api/assets/*/stream"),
    (GET, "/api/chat-files/*/stream/*/*/**"),
    (GET, "/api/pageforge/view/*/**"),
    (ANY, "/api/apps/*/k/*/**"),
    (GET, "/api/channels/google_chat/listen/oauth/callback"),
    // Its UI calls these with no token, some of them before there is an account.
    (ANY, "/api/setup/*/**"),
    (GET, "/api/marketplace/*/**"),
    (POST, "/api/auth/overlord"),
    // Monitors have no account.
    (GET, "/api/metrics/prometheus"),
    (ANY, "/health"),
    (ANY, "/health/ready"),
    (ANY, "/health/live"),
];

pub fn all() -> Vec<Rule> {
    let request = |methods, path| Rule { websocket: Some(false), ..checked_by_product(NAME, methods, path) };
    let pairing_by_key =
        Rule { product_check: Some(ProductCheck::KeyInBody("api_key")), ..request(POST, "/api/auth/device/pair") };
    let mut rules = vec![pairing_by_key];
    rules.extend(CLAIMS.map(|path| request(POST, path)));
    rules.extend(FOR_ADMINS.map(|path| rule(NAME, path, Need::Role(Role::Admin))));
    rules.extend(CHECKED_BY_SNIPPBOT.map(|(methods, path)| request(methods, path)));
    rules.extend([
        rule(NAME, "/api/**", Need::ByMethod),
        websocket_for_any_role(NAME, "/ws/**"),
        rule(NAME, "/ws/**", Need::ByMethod),
        // A device shows its token in its first message.
        checked_by_product(NAME, GET, "/device/ws"),
        request(GET, "/gateway/api/agents/*/avatar"),
        rule(NAME, "/gateway/**", Need::ByMethod),
        public_pages(NAME),
    ]);
    rules
}
