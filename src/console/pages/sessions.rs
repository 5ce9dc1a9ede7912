//! Listing sessions, and signing them out.

use askama::Template;

use crate::console::ui::page::{Page, Reply};
use crate::console::ui::shell::{ACCOUNT, SESSIONS, Section};
use crate::console::ui::wording;
use crate::model::error::Result;
use crate::model::record::{self, Session, SessionFilter, SessionKind};

#[derive(Template)]
#[template(path = "parts/session_table.html")]
pub struct SessionTable<'a> {
    pub page: &'a Page,
    pub sessions: record::Page<Session>,
    pub shows_user: bool,
}

impl askama::filters::HtmlSafe for SessionTable<'_> {}

impl SessionTable<'_> {
    fn is_current(&self, session: &Session) -> bool {
        self.page.actor.person().is_ok_and(|(_, id)| id == session.id)
    }
}

#[derive(Template)]
#[template(path = "admin/sessions.html")]
struct Sessions<'a> {
    page: &'a Page,
    table: SessionTable<'a>,
}

pub async fn list(page: Page) -> Reply {
    let filter = SessionFilter { user_id: page.form.optional("user"), search: page.form.optional("search") };
    let sessions = page.engine().sessions.list(&page.actor, filter, page.paging()?).await?;
    let table = SessionTable { page: &page, sessions, shows_user: true };
    page.first_screen(SESSIONS, &Sessions { page: &page, table })
}

/// The session that the address names, and the section that lists it.
async fn named(page: &Page) -> Result<(Session, Section)> {
    let session = page.engine().sessions.get(&page.actor, page.call.param("id")).await?;
    let section = if page.actor.user_id() == Some(&session.user_id) { ACCOUNT } else { SESSIONS };
    Ok((session, section))
}

pub async fn ask_to_end(page: Page) -> Reply {
    let (session, section) = named(&page).await?;
    let consequence = format!(
        "{}, signed in as {} from {}, loses access at once. Its open connections close.",
        wording::client_name(&session),
        session.username,
        session.address.as_deref().unwrap_or("an unknown address"),
    );
    page.screen(section, "Sign this session out?", &page.question(&consequence, "Sign out", section.route))
}

pub async fn end(page: Page) -> Reply {
    let (session, section) = named(&page).await?;
    page.engine().sessions.end(&page.actor, &session.id).await?;
    page.finish(section.route, "session-ended")
}

pub async fn ask_to_end_others(page: Page) -> Reply {
    let consequence = "Every other browser and app must sign in again. Your keys and paired devices keep working.";
    page.screen(ACCOUNT, "Sign out everywhere else?", &page.question(consequence, "Sign out the others", ACCOUNT.route))
}

pub async fn end_others(page: Page) -> Reply {
    page.engine().sessions.end_all_of(&page.actor, page.actor.person()?.0).await?;
    page.finish(ACCOUNT.route, "sessions-ended")
}
