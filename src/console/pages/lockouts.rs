//! The addresses that are locked out.

use askama::Template;

use crate::console::ui::page::{Page, Reply};
use crate::console::ui::shell::LOCKOUTS;
use crate::console::ui::wording;
use crate::model::record::{self, Lockout, LockoutPaging, Paging};

#[derive(Template)]
#[template(path = "admin/lockouts.html")]
struct List<'a> {
    page: &'a Page,
    lockouts: record::Page<Lockout>,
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
    let paging = LockoutPaging::new(Some(page.form.text("cursor")), |end| Paging::new(end, None))?;
    let lockouts = page.engine().lockouts.list(&page.actor, &paging).await?;
    page.first_screen(LOCKOUTS, &List { page: &page, lockouts, policy })
}

pub async fn unlock(page: Page) -> Reply {
    page.engine().lockouts.unlock(&page.actor, page.form.text("address")).await?;
    page.finish(LOCKOUTS.route, "unlocked")
}
