//! The clients that a user has let in, on their account page.

use askama::Template;

use crate::console::ui::page::{Page, Reply};
use crate::console::ui::shell::ACCOUNT;
use crate::model::error::Result;
use crate::model::oauth::{ClientKind, Connection, redirect};
use crate::model::record;

#[derive(Template)]
#[template(path = "parts/connections.html")]
pub struct Connections<'a> {
    page: &'a Page,
    connections: record::Page<Connection>,
}

impl askama::filters::HtmlSafe for Connections<'_> {}

impl<'a> Connections<'a> {
    pub async fn of(page: &'a Page) -> Result<Self> {
        Ok(Self { page, connections: page.engine().consents.list(&page.actor, page.paging_of("connections")?).await? })
    }
}

/// Who vouches for a client's name.
pub fn origin_of(kind: &ClientKind, client_id: &str) -> String {
    match kind {
        ClientKind::Managed => "Added by an admin".into(),
        ClientKind::Registered => "Registered itself".into(),
        ClientKind::Document => format!("Described by {}", redirect::destination(client_id)),
        ClientKind::Terminal => "Built in".into(),
    }
}

pub async fn ask_to_remove(page: Page) -> Reply {
    let name = page.engine().consents.get(&page.actor, page.call.param("id")).await?.name;
    let consequence = "Its tokens stop working at once, its open connections close, and it has to ask you again. \
        An app that you signed in to may keep you signed in until its own session ends.";
    page.screen(ACCOUNT, &format!("Disconnect “{name}”?"), &page.question(consequence, "Disconnect", ACCOUNT.route))
}

pub async fn remove(page: Page) -> Reply {
    page.engine().consents.withdraw(&page.actor, page.call.param("id")).await?;
    page.finish(ACCOUNT.route, "disconnected")
}
