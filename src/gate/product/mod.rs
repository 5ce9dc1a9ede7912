//! A dialect's product keeps its own authentication on. This decides which credential it is shown for a request, and
//! which requests are left to its own checks.

#[cfg(feature = "cli")]
mod key_in_body;

use std::sync::Arc;

use http::header::AUTHORIZATION;
use http::{HeaderName, HeaderValue};

use super::access::check_roles;
use super::{Admission, Gate, Visit, headers};
use crate::model::app::{App, AppHeader, DialectShare};
use crate::model::role::{Role, Roles};
use crate::model::rule::{Demands, Need, ProductCheck, Target, only_reads};
use crate::model::secret::Secret;

/// What a dialect knows of its product's own authentication.
#[derive(Clone, Default)]
pub struct ProductAuth {
    /// Where the product takes the configured token too.
    pub takes_token: Option<TokenReach>,
    pub own_tokens: Option<OwnTokens>,
    /// A header whose presence spares a request the product's CSRF check, as the token that was taken out would have.
    pub sign_of_a_token: Option<HeaderName>,
    /// It has an account for each user, which the server mirrors.
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the binary reads it"))]
    pub has_accounts: bool,
}

/// Tokens that the product issues, and that only it can verify.
#[derive(Clone, Copy)]
pub struct OwnTokens {
    pub prefix: &'static str,
    /// A path that the product refuses to any other token with that prefix.
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the binary reads it"))]
    pub checked_at: &'static str,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TokenReach {
    Everywhere,
    /// The token opens this one path, at the gate as at the product.
    Only(&'static str),
}

/// How the app learns that a request may be served.
#[derive(Clone, Default)]
pub enum Introduction {
    /// A known caller brings the app's `headers`.
    #[default]
    Usual,
    /// The product judges the request itself, so it gets none of its own secrets, and any credential that is not ours.
    LeftToProduct,
    /// It gets this header or cookie, and no credential of the caller's, which it might prefer.
    Only(Option<Arc<(HeaderName, HeaderValue)>>),
}

impl Introduction {
    pub fn by(name: HeaderName, text: impl Into<bytes::Bytes>) -> Self {
        let mut value = headers::value(text);
        value.set_sensitive(true);
        Self::Only(Some(Arc::new((name, value))))
    }

    pub fn credential(&self) -> Option<&(HeaderName, HeaderValue)> {
        match self {
            Self::Only(credential) => credential.as_deref(),
            _ => None,
        }
    }

    pub fn bearer(token: &Secret) -> Self {
        Self::by(AUTHORIZATION, format!("Bearer {}", token.expose()))
    }
}

impl ProductAuth {
    /// Whether the dialect itself gives `app` a secret, with no header being configured.
    #[cfg(feature = "cli")]
    pub fn gives_a_secret_to(&self, app: &App) -> bool {
        app.dialect == DialectShare::Whole && (self.takes_token.is_some() || self.has_accounts)
    }
}

/// A device may do what an operator may, in the product's own API.
pub(super) fn admits_products_token(demands: &Demands<'_>) -> bool {
    let is_guarded = demands.iter().all(|demand| demand.built_in.is_some_and(|rule| rule.need != Need::Public));
    is_guarded && check_roles(&Roles::everywhere(Role::Operator), demands).is_ok()
}

/// Whether the caller gets in only because any caller, or any credential, would. Such a path must not lend them the
/// product's secret.
fn is_only_a_visitor(role: Role, demands: &Demands<'_>, target: &Target<'_>) -> bool {
    let reads = only_reads(target.method) && target.overrides.iter().all(only_reads) && !target.websocket;
    demands.iter().all(|demand| demand.role < Some(Role::Viewer))
        && role < if reads { Role::Viewer } else { Role::Operator }
}

impl Gate {
    /// Whether the visit is for the one path that the configured token opens, where it opens only one.
    pub(super) fn is_on_token_path(&self, app: &App, visit: &Visit<'_>) -> bool {
        let Some(TokenReach::Only(path)) = self.auth_scheme.product.takes_token else { return false };
        app.dialect == DialectShare::Whole
            && visit.path.readings().all(|reading| reading.strip_prefix(app.dialect_mount.as_str()) == Some(path))
    }

    /// The request's credential, if it is one that only the product can verify. An app that is given no secret may
    /// have its authentication off, and so is trusted with none. Only the gateway can ask the product about it.
    pub(super) fn products_token(&self, app: &App, visit: &Visit<'_>) -> Option<Secret> {
        let own = self.auth_scheme.product.own_tokens?;
        let can_be_asked = app.dialect == DialectShare::Whole && app.upstream().is_some() && !visit.is_a_check;
        let first = self.auth_scheme.sources.iter().find_map(|source| source.carrier.token(visit, 0))?;
        (can_be_asked && app.leaves_authorization_to_strangers && first.starts_with(own.prefix))
            .then(|| Secret::new(first))
    }

    /// For a request that was admitted to the product.
    pub(super) fn introduce(
        &self,
        admission: &mut Admission<'_>,
        demands: &Demands<'_>,
        target: &Target<'_>,
        visit: &Visit<'_>,
    ) {
        let app = admission.app;
        admission.is_public = demands.is_public();
        admission.product_check = match visit.path.could_be_cut() {
            true => app.rules.product_check(target),
            false => demands.standard().built_in.and_then(|rule| rule.product_check),
        };
        let is_only_a_visitor = admission.principal.is_some() && is_only_a_visitor(admission.role, demands, target);
        if admission.product_check.is_some() || is_only_a_visitor {
            admission.introduction = Introduction::LeftToProduct;
            return;
        }
        let is_given_another = |header: &AppHeader| {
            let mut carriers = self.auth_scheme.sources.iter().filter_map(|source| source.carrier.header());
            carriers.any(|name| header.name == name)
        };
        let takes_token = match self.auth_scheme.product.takes_token {
            Some(TokenReach::Everywhere) => !app.route.headers.iter().any(is_given_another),
            _ => self.is_on_token_path(app, visit),
        };
        if let Some(token) = &self.engine.context.conventions.configured_token
            && takes_token
            && admission.principal.is_some()
            && app.upstream().is_some()
        {
            admission.introduction = Introduction::bearer(&token.secret);
        }
    }
}

impl Admission<'_> {
    /// The field of the JSON body in which the product expects a key.
    #[cfg(feature = "cli")]
    pub fn key_field(&self) -> Option<&'static str> {
        match self.product_check? {
            ProductCheck::KeyInBody(field) => Some(field),
            ProductCheck::Itself => None,
        }
    }

    /// Whether [`ProductAuth::sign_of_a_token`] is due. A browser sends a cookie by itself, so that earns none.
    pub(super) fn lost_its_token(&self) -> bool {
        self.product_check == Some(ProductCheck::Itself) && self.sent_a_token && self.principal.is_some()
    }
}
