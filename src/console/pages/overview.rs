//! The console's first page: traffic, warnings and certificates for an admin, and for everyone the keys that need a look.

use askama::Template;

use super::keys::{IDLE, SOON, filter_showing};
use super::warnings::{self, Warning};
use crate::console::ui::chart::{self, Chart};
use crate::console::ui::page::{Page, Reply};
use crate::console::ui::shell::{ALL_KEYS, KEYS, OVERVIEW};
use crate::console::ui::wording::{self, span};
use crate::model::certificate::CertificateStatus;
use crate::model::error::Result;
use crate::model::record::{self, Grant, Key, Paging, User};

const KEYS_SHOWN: u32 = 4;

/// A few keys of one of the key list's views.
struct Watched {
    show: &'static str,
    title: &'static str,
    if_none: String,
    keys: record::Page<Key>,
}

async fn watched(page: &Page) -> Result<[Watched; 2]> {
    let (filters, paging) =
        (["expiring", "unused"].map(|show| filter_showing(page, show)), Paging::new(None, Some(KEYS_SHOWN))?);
    let [expiring, unused] = page.engine().keys.list_both(&page.actor, filters, paging).await?;
    let (none_expires, none_unused) =
        (format!("No key expires in the next {}.", span(SOON)), format!("No key has lain unused for {}.", span(IDLE)));
    Ok([
        Watched { show: "expiring", title: "Keys that expire soon", if_none: none_expires, keys: expiring },
        Watched { show: "unused", title: "Unused keys", if_none: none_unused, keys: unused },
    ])
}

#[derive(Template)]
#[template(path = "overview.html")]
struct Overview<'a> {
    page: &'a Page,
    user: User,
    /// Empty for an admin, who is shown the chart in their place.
    grants: record::Page<Grant>,
    warnings: Vec<Warning>,
    certificates: Vec<CertificateStatus>,
    chart: Option<Chart>,
    watched: [Watched; 2],
    key_list: String,
}

pub async fn show(page: Page) -> Reply {
    let (engine, is_admin) = (page.engine(), page.actor.is_admin());
    let range = if page.form.text("range") == chart::DAY.name { chart::DAY } else { chart::HOUR };
    let user = page.user().await?;
    let grants = match is_admin {
        true => record::Page::whole(Vec::new()),
        false => engine.projects.grants_of(&page.actor, &user.id, page.paging()?).await?,
    };
    let overview = Overview {
        page: &page,
        user,
        grants,
        warnings: if is_admin { warnings::about(&page.call.gate, &page.call.visit()?).await? } else { Vec::new() },
        certificates: if is_admin { page.call.gate.certificates.load().to_vec() } else { Vec::new() },
        chart: is_admin.then(|| Chart::new(range, &engine.traffic.minutes(engine.now()), engine.now())),
        watched: watched(&page).await?,
        key_list: page.url(if is_admin { ALL_KEYS.route } else { KEYS.route }),
    };
    page.first_screen(OVERVIEW, &overview)
}
