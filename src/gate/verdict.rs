//! The one function that admits a request to an app, and what it says of one that it admits.

use http::{HeaderValue, Method};

use super::access::advice::{self, Refused};
use super::access::traffic::Notice;
use super::access::{Access, authorize};
use super::credentials::Place;
use super::product::{Introduction, admits_products_token};
use super::visit::upgrade::Upgrade;
use super::{Gate, Visit, headers};
use crate::engine::Principal;
use crate::model::app::{App, DialectShare};
use crate::model::error::{Code, Result};
use crate::model::mcp::McpServer;
use crate::model::path::RequestPath;
use crate::model::role::Role;
use crate::model::rule::{Demands, ProductCheck, Target, only_reads};
use crate::model::secret::Secret;

/// A request that may go on to the app.
pub struct Admission<'a> {
    pub app: &'a App,
    /// `None` on a public path without a usable credential, in open mode, and for a token of the product's own.
    pub principal: Option<Principal>,
    /// The principal's lowest role wherever the request may be going.
    pub role: Role,
    /// Whether it is for a dialect's product, and the rules would have let in anyone.
    pub is_public: bool,
    pub introduction: Introduction,
    /// The request might reach this server, so its body must be screened before it goes on.
    pub mcp: Option<&'a McpServer>,
    pub(super) product_check: Option<ProductCheck>,
    /// It is let in for this token of the product's own, on which the gateway must still ask the product.
    pub products_token: Option<Box<Secret>>,
    /// The principal's credential is none that a browser sends by itself.
    pub(super) sent_a_token: bool,
    /// From [`other_groups`].
    groups: Option<Box<HeaderValue>>,
    /// Only the client's address lets it in.
    rests_on_address: bool,
    /// Where a credential of ours was found, so that it is removed even if its format is not ours.
    pub(super) recognised: Option<Place>,
    pub(super) upgrade: Upgrade,
    pub(super) is_vouched_for: bool,
    pub(super) overrides: Vec<Method>,
    /// Of the rules that admitted it, or `None` if open mode did.
    pub(super) version: Option<u64>,
}

impl Gate {
    /// The verdict on a request for `app`, which is the one of `access` that the visit finds.
    pub async fn decide<'a>(&self, access: &Access, app: &'a App, visit: &Visit<'_>) -> Result<Admission<'a>> {
        visit.upgrade.check_has_no_body(visit.headers)?;
        let mut admission = Admission::anonymous(app, visit);
        let is_on_token_path = self.is_on_token_path(app, visit);
        let mcp = admission.mcp;
        let is_open =
            app.dialect == DialectShare::Whole && !is_on_token_path && mcp.is_none() && self.is_open().await?;
        if is_open {
            access.apps().check_stays_in(app, &visit.host, &visit.path)?;
            return self.check_open_host(visit).map(|()| admission);
        }
        let (scheme, sources) = self.reading_for(app);
        let sources = if is_on_token_path { &self.token_path_sources } else { sources };
        let products_token = self.products_token(app, visit).filter(|_| mcp.is_none());
        let presented = match products_token.is_some() {
            true => Err(Code::InvalidToken.because("the rules leave this path to no token of the product's own")),
            false => self.authenticate(visit, scheme, sources, &mut admission.recognised).await,
        };
        let overrides = visit.method_overrides()?;
        let Visit { method, host, path, client, .. } = visit;
        let websocket = visit.could_open_websocket();
        let target = Target { method, overrides: &overrides, host, path, websocket, client: *client };
        let demands = access.demands(app, &target)?;
        if has_destination(method) || overrides.iter().any(has_destination) {
            check_destination(access, app, visit)?;
        }
        if app.upstream().is_none() {
            notice_a_check_with_no_app(access, app, visit);
        }
        let refused = Refused { app, target: &target, demands: &demands, presets: &self.settings().presets };
        let admitted = presented.map_err(|error| (error, None)).and_then(|presented| {
            admission.sent_a_token = !presented.is_ambient();
            self.check_reach(access, app, visit, &presented.principal).map_err(|error| (error, None))?;
            let checked = self.check_browser_use(visit, scheme, &presented, !overrides.is_empty());
            let role = checked.and_then(|()| authorize(&presented.principal, &demands, path));
            match role.and_then(|role| self.engine.verifier.charge(&presented.principal).map(|()| role)) {
                Ok(role) => Ok((presented.principal, role)),
                Err(error) => Err((error, Some(presented.principal))),
            }
        });
        match admitted {
            Ok((principal, role)) => {
                admission.groups = other_groups(&principal, &demands).map(Box::new);
                (admission.principal, admission.role) = (Some(principal), role);
            }
            // Anyone may come here, so a credential that fails only loses its name.
            Err(_) if demands.is_public() && mcp.is_none_or(|server| server.may_be_public(method, path)) => {
                admission.rests_on_address = self.admit_by_address(access, &refused, visit)?
            }
            Err(_) if products_token.is_some() && admits_products_token(&demands) => {
                (admission.products_token, admission.introduction) =
                    (products_token.map(Box::new), Introduction::LeftToProduct);
            }
            Err((error, caller)) => {
                let roles = caller.as_ref().map(|principal| &principal.roles);
                return Err(refused.with_advice(error, roles, advice::asks_for_manifest(visit)));
            }
        }
        if app.dialect == DialectShare::Whole {
            self.introduce(&mut admission, &demands, &target, visit);
        }
        (admission.overrides, admission.version) = (overrides, Some(access.version));
        mcp.map_or(Ok(()), |server| self.check_mcp_head(server, &admission, visit)).map(|()| admission)
    }

    /// Whether a public path is so only for this client's address. Any page in the client's browser has that address
    /// too, as it has a cookie, so the same pages are refused.
    fn admit_by_address(&self, access: &Access, request: &Refused<'_>, visit: &Visit<'_>) -> Result<bool> {
        let Some(rule) =
            request.demands.iter().find(|demand| demand.depends_on_address()).and_then(|demand| demand.rule)
        else {
            return Ok(false);
        };
        if !only_reads(visit.method) || !request.target.overrides.is_empty() || request.target.websocket {
            self.check_origin(visit)?;
        }
        let client = visit.client;
        let seems_a_proxy =
            !visit.is_a_check && !visit.is_vouched_for && visit.headers.contains_key(headers::X_FORWARDED_FOR);
        if seems_a_proxy && access.traffic.is_news(request.app.position, Notice::UntrustedProxyMatched) {
            tracing::warn!(
                app = request.app.name,
                "{rule} let in {client}, which seems to be a proxy, and so everyone behind it; name it in trusted_proxy"
            );
        }
        Ok(true)
    }

    /// Whether the app's answer must be [kept from shared caches](super::caching::make_private). One on a public path
    /// counts too if the app was told who is asking.
    pub fn answer_is_private(&self, admission: &Admission<'_>) -> bool {
        (admission.principal.is_some() || admission.rests_on_address || admission.products_token.is_some())
            && !self.settings().allow_shared_caches
    }
}

/// In place of the principal's own list, where that will not do. An empty one stands for none.
fn other_groups(principal: &Principal, demands: &Demands<'_>) -> Option<HeaderValue> {
    // A project's key lists that project even if only its user's instance role got it there.
    let is_no_member = |project| principal.roles.as_member(Some(project)) == Role::None;
    if demands.membership.members_only && principal.project().is_some_and(is_no_member) {
        return Some(HeaderValue::from_static(""));
    }
    principal.groups_keeping(demands.projects())
}

fn has_destination(method: &Method) -> bool {
    ["COPY", "MOVE"].iter().any(|name| name.eq_ignore_ascii_case(method.as_str()))
}

fn check_destination(access: &Access, app: &App, visit: &Visit<'_>) -> Result<()> {
    let mut lines = visit.headers.get_all("destination").iter();
    let Some(first) = lines.next() else { return Ok(()) };
    let text = std::str::from_utf8(first.as_bytes()).ok().filter(|_| lines.next().is_none());
    access.apps().check_destination(app, &visit.host, text.and_then(RequestPath::of_reference).as_ref())
}

/// The proxy may have an app there that Doorlatch was not told of. Or it gives unknown hosts to its first site.
fn notice_a_check_with_no_app(access: &Access, app: &App, visit: &Visit<'_>) {
    if visit.is_a_check
        && access.apps().has_routes()
        && access.traffic.is_news(app.position, Notice::CheckWithNoApp)
        && access.apps().all().any(App::has_own_terms)
    {
        tracing::warn!(
            host = visit.host.name(),
            "a check matches no route, so no app's own rules or members apply to it (said once); \
             make sure that the proxy sends such a request to none of the routes' apps, as a default server would"
        );
    }
}

impl<'a> Admission<'a> {
    fn anonymous(app: &'a App, visit: &Visit<'_>) -> Self {
        Self {
            app,
            is_public: false,
            introduction: Introduction::Usual,
            mcp: app.mcp_at(&visit.path),
            product_check: None,
            products_token: None,
            sent_a_token: false,
            groups: None,
            rests_on_address: false,
            principal: None,
            role: Role::None,
            recognised: None,
            upgrade: visit.upgrade,
            is_vouched_for: visit.is_vouched_for,
            overrides: Vec::new(),
            version: None,
        }
    }

    /// Whether the caller is let in as no stranger from elsewhere would be.
    pub fn rests_on_address(&self) -> bool {
        self.rests_on_address
    }

    /// The value of each of [`headers::IDENTITY`], where there is one.
    pub fn identity_headers(&self) -> [Option<HeaderValue>; 4] {
        let Some(principal) = &self.principal else { return [None, None, None, None] };
        [
            Some(principal.name_header.clone()),
            Some(HeaderValue::from_static(self.role.as_str())),
            self.groups.as_deref().or(principal.groups_header.as_ref()).filter(|groups| !groups.is_empty()).cloned(),
            principal.holder.as_ref().and_then(|holder| holder.email_header.clone()),
        ]
    }
}
