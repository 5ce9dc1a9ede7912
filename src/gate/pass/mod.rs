//! An admission that outlasts its request, as a WebSocket or a long body does, and is judged again when anything changes.

pub mod revocable;

use std::future::pending;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http::Method;

use super::access::authorize;
use super::auth_scheme::OpenMode;
use super::product::admits_products_token;
use super::{Admission, Gate, Visit};
use crate::engine::Principal;
use crate::model::app::DialectShare;
use crate::model::error::Result;
use crate::model::host::Host;
use crate::model::path::{Delivery, RequestPath};
use crate::model::role::Role;
use crate::model::rule::Target;

/// An answer that comes sooner than this needs no watch.
pub const PROMPT: Duration = Duration::from_millis(250);

/// How often a stream that open mode let in looks whether that has ended.
const OPEN_MODE_TICK: Duration = Duration::from_millis(250);

pub struct Pass {
    pub principal: Option<Principal>,
    role: Role,
    rests_on_product: bool,
    /// Of the rules that admitted it, or `None` if open mode did.
    version: Option<u64>,
    method: Method,
    overrides: Vec<Method>,
    websocket: bool,
    client: IpAddr,
    app_marks: [u32; 2],
    mcp_mark: Option<u32>,
    /// The host's name and then the path, in one allocation.
    address: String,
    delivery: Delivery,
}

impl Admission<'_> {
    pub fn into_pass(self, visit: &Visit<'_>) -> Arc<Pass> {
        let (path, delivery) = visit.sent_path;
        Arc::new(Pass {
            principal: self.principal,
            role: self.role,
            rests_on_product: self.products_token.is_some(),
            version: self.version,
            method: visit.method.clone(),
            overrides: self.overrides,
            websocket: visit.could_open_websocket(),
            client: visit.client,
            app_marks: self.app.marks,
            mcp_mark: self.mcp.map(|server| server.mark),
            address: [visit.host.name(), path].concat(),
            delivery,
        })
    }
}

impl Gate {
    /// Resolves once the credential has lost access, or the rules would no longer let the request in.
    pub async fn access_lost(self: Arc<Self>, pass: Arc<Pass>) {
        let revoked = async {
            match pass.principal.clone() {
                Some(principal) => self.engine.verifier.clone().access_lost(principal).await,
                None => pending().await,
            }
        };
        tokio::select! {
            () = revoked => {}
            () = self.rules_refuse(&pass) => {}
        }
    }

    async fn rules_refuse(&self, pass: &Pass) {
        loop {
            let reloaded = self.reloaded.notified();
            let is_open = pass.version.is_none() && Box::pin(self.is_open()).await.unwrap_or(false);
            if !self.still_admits(pass, is_open).unwrap_or(false) {
                return;
            }
            if is_open && self.auth_scheme.open == OpenMode::UntilSetup {
                Box::pin(tokio::time::sleep(OPEN_MODE_TICK)).await;
            } else {
                reloaded.await;
            }
        }
    }

    fn still_admits(&self, pass: &Pass, is_open: bool) -> Result<bool> {
        let access = self.access.load();
        if pass.version == Some(access.version) {
            return Ok(true);
        }
        let (host, path) = pass.address.split_at(pass.address.find('/').unwrap_or_default());
        let (host, path) = (Host::parse(host)?, RequestPath::parse(path, pass.delivery)?);
        let (Pass { method, overrides, websocket, client, .. }, app) =
            (pass, access.apps().find(&host, path.decoded()));
        let target = Target { method, overrides, host: &host, path: &path, websocket: *websocket, client: *client };
        let demands = access.demands(app, &target)?;
        let is_admitted = match &pass.principal {
            // The app goes on believing the role that it was told.
            Some(principal) => authorize(principal, &demands, &path)? >= pass.role,
            None if pass.rests_on_product => app.leaves_authorization_to_strangers && admits_products_token(&demands),
            None => demands.is_public() || (is_open && app.dialect == DialectShare::Whole),
        };
        let is_same_app = app.marks.iter().zip(pass.app_marks).any(|(now, then)| *now == then)
            && app.mcp_at(&path).map(|server| server.mark) == pass.mcp_mark;
        // An embedding app has no routes, and is never reloaded.
        Ok(is_admitted && is_same_app && (access.version == 0 || app.upstream().is_some()))
    }
}
