//! What happens around every handler: who may come in, and what becomes of an error.

use std::sync::Arc;

use axum::Router;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, get, on};
use futures_util::future::BoxFuture;
use http::{Method, StatusCode};

use super::sign_in::ENROL_PAGE;
use super::sign_in::confirm::{self, STEP};
use super::sign_in::session::session_of;
use super::ui::failure::{self, Whereabouts};
use super::ui::form::Form;
use super::ui::frame;
use super::ui::page::{Page, Reply, see_other, with_query};
use super::ui::passkey::{ANSWER, ASKS_FOR_OPTIONS};
use super::ui::site::Site;
use super::ui::wording::NOT_SENT;
use crate::api::problem::{Problem, refusing};
use crate::engine::Actor;
use crate::gate::{Call, Gate, Visit};
use crate::model::error::{Code, Error, Result};
use crate::model::role::Role;

/// Who may open a page. The engine checks again in its transaction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// On every host, but no post from a page of another origin.
    Anyone,
    /// An OAuth client sends a browser here, signed in or not, on the console's host.
    Client,
    /// A cookie session on any host, even one that has yet to enrol TOTP.
    Session,
    /// A cookie session on the console's host.
    Member,
    Admin,
}

type Handler = Box<dyn Fn(Page) -> BoxFuture<'static, Reply> + Send + Sync>;

fn boxed<F: Future<Output = Reply> + Send + 'static>(handler: fn(Page) -> F) -> Handler {
    Box::new(move |page| Box::pin(handler(page)))
}

struct Route {
    site: Arc<Site>,
    access: Access,
    show: Handler,
    submit: Option<Handler>,
}

pub struct Routes {
    site: Arc<Site>,
    router: Router<Arc<Gate>>,
}

impl Routes {
    pub fn new(site: &Arc<Site>) -> Self {
        let mut router = Router::new();
        for asset in [&site.stylesheet, &site.script, &site.logo].map(Clone::clone) {
            router = router.route(asset.route, get(move || std::future::ready(asset.response())));
        }
        Self { site: site.clone(), router }
    }

    pub fn view<F>(self, access: Access, path: &str, show: fn(Page) -> F) -> Self
    where
        F: Future<Output = Reply> + Send + 'static,
    {
        self.add(access, path, boxed(show), None)
    }

    /// If `submit` fails, `show` runs with the error and all that was typed.
    pub fn form<F, G>(self, access: Access, path: &str, show: fn(Page) -> F, submit: fn(Page) -> G) -> Self
    where
        F: Future<Output = Reply> + Send + 'static,
        G: Future<Output = Reply> + Send + 'static,
    {
        self.add(access, path, boxed(show), Some(boxed(submit)))
    }

    fn add(self, access: Access, path: &str, show: Handler, submit: Option<Handler>) -> Self {
        let methods = if submit.is_some() { MethodFilter::GET.or(MethodFilter::POST) } else { MethodFilter::GET };
        let route = Arc::new(Route { site: self.site.clone(), access, show, submit });
        let router = self.router.route(path, on(methods, move |call: Call| route.clone().serve(call)));
        Self { router, site: self.site }
    }

    pub fn finish(self) -> Router<Arc<Gate>> {
        self.router
    }
}

impl Route {
    async fn serve(self: Arc<Self>, call: Call) -> Response {
        if let Some(address) = self.as_a_link(&call) {
            return see_other(address);
        }
        let call = Arc::new(call);
        let reply = match self.admit(&call).await {
            Ok(page) => frame::fit(&page, self.answer(page.clone()).await),
            Err(error) => Err(error),
        };
        let is_from_script = || Form::read(&call).is_ok_and(|form| form.posted(ASKS_FOR_OPTIONS).is_some());
        reply.unwrap_or_else(|error| {
            if is_from_script() { Problem(error).into_response() } else { self.turn_away(&call, error) }
        })
    }

    /// A client may post its request (OpenID Connect Core §3.1.2.1), but only a link from its site brings our cookie.
    fn as_a_link(&self, call: &Call) -> Option<String> {
        if self.access != Access::Client || call.parts.method != Method::POST {
            return None;
        }
        let form = Form::read(call).ok().filter(|form| form.posted("csrf_token").is_none())?;
        Some(with_query(call.visit().ok()?.target(), form.all_posted()))
    }

    async fn admit(&self, call: &Arc<Call>) -> Result<Page> {
        let client = if call.parts.method == Method::POST { call.same_origin_client()? } else { call.client()? };
        let (form, actor) = (Form::read(call)?, Actor::stranger(client));
        let page = Page { call: call.clone(), site: self.site.clone(), form, actor };
        let least = match self.access {
            Access::Anyone => return Ok(page),
            Access::Client => {
                call.gate.check_console_host(&call.visit()?)?;
                return Ok(session_of(&page).await?.unwrap_or(page));
            }
            Access::Session => return page.signed_in().await,
            Access::Member => Role::None,
            Access::Admin => Role::Admin,
        };
        call.gate.check_console_host(&call.visit()?)?;
        let page = page.signed_in().await?;
        page.actor.require(least).map(|()| page)
    }

    async fn answer(&self, page: Page) -> Reply {
        let reply = match &self.submit {
            Some(submit) if page.call.parts.method == Method::POST => self.post(submit, page.clone()).await,
            _ => (self.show)(page.clone()).await,
        };
        match reply {
            Err(error) if error.kind() == Code::ReauthRequired && self.can_be_shown(&page, &error) => {
                confirm::ask(page, error).await
            }
            reply => reply,
        }
    }

    /// Whether the answer to this error is a form, and not the way to the login page or JSON for a script.
    fn can_be_shown(&self, page: &Page, error: &Error) -> bool {
        !self.needs_login(error) && page.form.posted(ASKS_FOR_OPTIONS).is_none()
    }

    async fn post(&self, submit: &Handler, mut page: Page) -> Reply {
        if let Some(step) = page.form.posted(STEP) {
            match confirm::take(&page).await {
                Err(error) if self.can_be_shown(&page, &error) => return confirm::ask(page, error).await,
                Err(error) => return Err(error),
                Ok(Some(on_the_way)) => return Ok(on_the_way),
                Ok(None) if step == Method::GET => return Ok(see_other(page.call.visit()?.target())),
                Ok(None) => page.form.forget(ANSWER),
            }
        }
        let error = match submit(page.clone()).await {
            Err(error) if error.kind() != Code::ReauthRequired && self.can_be_shown(&page, &error) => error,
            reply => return reply,
        };
        page.form.error = Some(error.clone());
        match (self.show)(page).await? {
            form if form.status().is_success() => Ok(refusing(form, error.status(), error)),
            _ => Err(error),
        }
    }

    fn needs_login(&self, error: &Error) -> bool {
        self.access != Access::Anyone && matches!(error.kind(), Code::NoAuth | Code::InvalidToken | Code::ExpiredToken)
    }

    fn turn_away(&self, call: &Call, error: Error) -> Response {
        let Ok(visit) = call.visit() else { return Problem(error).into_response() };
        let detour = match error.kind() {
            Code::TotpEnrolmentRequired => ENROL_PAGE,
            _ if self.needs_login(&error) => "/login",
            _ => return failure::page(&self.site, self.whereabouts(call, &visit), error),
        };
        if visit.window().is_none() && !visit.accepts_html() {
            return Problem(error).into_response();
        }
        if visit.method != Method::POST {
            return refusing(see_other(call.gate.detour(&visit, detour, false)), StatusCode::FOUND, error);
        }
        // Each form is shown at the address that it is posted to.
        let not_sent = |address| with_query(address, [("done", NOT_SENT)]);
        let location = not_sent(call.gate.detour_to(&visit, detour, false, &not_sent(visit.target())));
        refusing(see_other(location), StatusCode::SEE_OTHER, error)
    }

    fn whereabouts(&self, call: &Call, visit: &Visit<'_>) -> Whereabouts {
        let here = Whereabouts::of(&self.site, &call.gate, visit);
        if self.access != Access::Anyone {
            return here;
        }
        let next = Form::read(call).ok().and_then(|form| call.gate.safe_next(visit, form.text("next")));
        let login = call.gate.settings().own_path("/login");
        here.signing_in_at(with_query(login, [("next", next.unwrap_or_default().as_str())]))
    }
}
