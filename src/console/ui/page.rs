//! One request for a page: who asks, what they sent, and the ways to answer.

use std::sync::Arc;

use askama::{DynTemplate, Template};
use axum::response::{IntoResponse, Response};
use http::header::LOCATION;
use http::{Method, StatusCode};

use super::entrance::{APPS_PAGE, starts_at_apps_page};
use super::field::{Field, SHOWS_ERROR};
use super::form::Form;
use super::site::{Site, render};
use super::wording::{self, When};
use crate::engine::{Actor, Engine};
use crate::gate::{Call, headers};
use crate::model::error::{Code, Result};
use crate::model::oauth::redirect;
use crate::model::record::User;
use crate::model::secret::Secret;
use crate::model::time::Timestamp;

pub type Reply = Result<Response>;

#[derive(Clone)]
pub struct Page {
    pub call: Arc<Call>,
    pub site: Arc<Site>,
    pub form: Form,
    /// A stranger on the sign-in pages, and otherwise a cookie session.
    pub actor: Actor,
}

#[derive(Template)]
#[template(path = "parts/messages.html")]
struct Messages<'a> {
    problem: Option<String>,
    done: Option<&'a str>,
    is_warning: bool,
}

pub fn see_other(location: String) -> Response {
    (StatusCode::SEE_OTHER, [(LOCATION, headers::value(location))]).into_response()
}

/// `path`, which may have a query already, with those of `pairs` that have a value.
pub fn with_query<'q>(path: String, pairs: impl IntoIterator<Item = (&'q str, &'q str)>) -> String {
    redirect::with_query(&path, pairs.into_iter().filter(|(_, value)| !value.is_empty()))
}

impl Page {
    pub fn engine(&self) -> &Engine {
        self.call.engine()
    }

    pub fn url(&self, route: &str) -> String {
        self.engine().settings().own_path(route)
    }

    /// This page's own path, where its form is posted.
    pub fn path(&self) -> String {
        self.call.visit().map(|visit| visit.path.normalised().to_owned()).unwrap_or_default()
    }

    /// The same page for whoever holds the session cookie. A post must carry that session's CSRF token.
    pub async fn signed_in(&self) -> Result<Self> {
        let visit = self.call.visit()?;
        let presented = self.call.gate.identify_own(&visit, self.form.posted("csrf_token")).await?;
        if !presented.is_cookie() {
            return Err(
                Code::InsufficientRole.saying("These pages need a browser session. Keys and tokens use the API.")
            );
        }
        let actor = Actor::holder(&presented.principal, self.call.client()?);
        Ok(Self { actor, ..self.clone() })
    }

    pub fn username(&self) -> &str {
        self.actor.identity().map_or("", |identity| identity.name())
    }

    pub fn must_enrol(&self) -> bool {
        self.actor.identity().is_some_and(|identity| identity.must_enrol)
    }

    pub async fn user(&self) -> Result<User> {
        self.engine().users.get(&self.actor, self.actor.person()?.0).await
    }

    pub fn csrf_token(&self) -> Secret {
        self.actor.person().map(|(_, session_id)| self.engine().context.csrf_token(session_id)).unwrap_or_default()
    }

    /// Where the visitor asked to go, if it is safe to send them there.
    pub fn next(&self) -> Option<String> {
        self.call.gate.safe_next(&self.call.visit().ok()?, self.form.text("next"))
    }

    /// The app's front page, or the page on which to choose an app.
    pub fn start(&self) -> String {
        let chooses = self.call.visit().is_ok_and(|visit| starts_at_apps_page(&self.call.gate, &visit));
        if chooses { self.url(APPS_PAGE) } else { "/".into() }
    }

    pub fn onward(&self) -> String {
        self.next().unwrap_or_else(|| self.start())
    }

    /// Where a user's own role counts.
    pub fn everywhere(&self) -> &'static str {
        let access = self.call.gate.access();
        match access.apps().listed().count() {
            _ if access.apps().listed().any(|app| app.route.membership.members_only) => "Outside projects",
            0 | 1 => "The whole app",
            _ => "Every app",
        }
    }

    /// One of our pages, which will itself lead on to `next`.
    pub fn url_keeping_next(&self, route: &str) -> String {
        with_query(self.url(route), [("next", self.next().unwrap_or_default().as_str())])
    }

    pub fn field<'a>(&'a self, name: &'a str, label: &'a str) -> Field<'a> {
        Field::new(&self.form, name, label)
    }

    pub fn when(&self, at: &Timestamp) -> When {
        When { at: *at, now: self.engine().now() }
    }

    /// Ends a post: on to `route`, which says what was `done`.
    pub fn finish(&self, route: &str, done: &str) -> Reply {
        Ok(see_other(with_query(self.url(route), [("done", done)])))
    }

    /// Ends a step of signing in or out: on to the login page, which says what was `done` and keeps `next`.
    pub fn finish_at_login(&self, done: &str) -> Reply {
        Ok(see_other(with_query(self.url_keeping_next("/login"), [("done", done)])))
    }

    /// `content` below the page's messages. An error that no field shows is one of them.
    pub fn with_messages(&self, content: &dyn DynTemplate) -> Result<String> {
        let content = render(content)?;
        let problem = self.form.error.as_ref().filter(|_| !content.contains(SHOWS_ERROR)).map(wording::problem);
        // The sign-in forms post to their own address, whose query is old news by then.
        let done = if self.call.parts.method == Method::POST { "" } else { self.form.text("done") };
        Ok(render(&Messages { problem, done: wording::done(done), is_warning: done == wording::NOT_SENT })? + &content)
    }

    pub fn card(&self, title: &str, content: &dyn DynTemplate) -> Reply {
        self.site.card(title, &self.with_messages(content)?)
    }
}
