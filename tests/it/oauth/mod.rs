//! Doorlatch as an OAuth and OpenID provider. `e2e/oauth` has the real clients.

mod authorizing;
mod clients;
mod codes;
mod deployments;
mod devices;
mod documents;
mod logout;
mod prompts;
mod registration;
mod terminal;
mod tokens;

use doorlatch::{Builder, Doorlatch};

use crate::support::oauth::OauthApp;
use crate::support::steps::site_with;
use crate::support::*;

/// An instance, its owner, and a confidential client.
async fn provider() -> (Embedded, Client, OauthApp) {
    provider_with(Doorlatch::builder()).await
}

async fn provider_with(builder: Builder) -> (Embedded, Client, OauthApp) {
    let (site, owner) = site_with(builder).await;
    let app = OauthApp::add(&owner, json!({})).await;
    (site, owner, app)
}

fn with_mcp() -> Builder {
    Doorlatch::builder().set("mcp", "/mcp")
}

fn issuer_of(site: &Embedded) -> String {
    format!("http://{}/_latch", site.address)
}
