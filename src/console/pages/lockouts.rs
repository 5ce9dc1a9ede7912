//! The addresses that are locked out.

use askama::Template;

use crate::console::ui::page::{Page, Reply};
use crate::console::ui::shell::LOCKOUTS;
use crate::console::ui::wording;
use crate::model::record::Lockout;

#[derive(Template)]
#[template(path = "admin/lockouts.html")]
struct List<'a> {
    page: &'a Page,
    lockouts: Vec<Lockout>,
    policy: String,
}

pub async fn list(page: Page) -> Reply {
    let settings = page.engine().settings();
    let policy = match settings.max_attempts {
        0 => "The lockout is turned off. Set login.max_attempts to turn it on.".into(),
        most => {
            format!("An address appears here for {} after {most} failed sign-ins.", wording::span(settings.lockout))
        }
    };
    page.first_screen(
        LOCKOUTS,
        &List { page: &page, lockouts: page.engine().lockouts.list(&page.actor).await?, policy },
    )
}

pub async fn unlock(page: Page) -> Reply {
    page.engine().lockouts.unlock(&page.actor, page.form.text("address")).await?;
    page.finish(LOCKOUTS.route, "unlocked")
}
