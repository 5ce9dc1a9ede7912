//! The audit log, as a page and as CSV.

use std::time::Duration;

use askama::Template;
use axum::body::Body;
use axum::response::IntoResponse;
use futures_util::{StreamExt, stream};
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};

use crate::api::problem::refusing;
use crate::console::ui::field::{Choice, choices};
use crate::console::ui::form::Form;
use crate::console::ui::page::{Page, Reply, with_query};
use crate::console::ui::shell::AUDIT;
use crate::model::error::{Error, Result};
use crate::model::record::{self, AuditEntry, AuditFilter, Outcome, Paging};
use crate::model::time::Timestamp;

fn day(form: &Form, name: &'static str) -> Result<Option<Timestamp>> {
    let start = |date| Timestamp::parse(&format!("{date}T00:00:00Z"));
    form.optional(name)
        .map(|date| start(date).ok_or_else(|| Error::invalid(name, "A date looks like 2030-01-31.")))
        .transpose()
}

fn filter(form: &Form) -> Result<AuditFilter> {
    Ok(AuditFilter {
        actor: form.optional("actor"),
        action: form.optional("action"),
        outcome: form.parsed("outcome", "An outcome is success or failure.")?,
        target: form.optional("target"),
        address: form.optional("address"),
        since: day(form, "since")?,
        // The last day counts in full.
        until: day(form, "until")?.map(|start| start + Duration::from_secs(86_400)),
    })
}

#[derive(Template)]
#[template(path = "admin/audit.html")]
struct List<'a> {
    page: &'a Page,
    entries: record::Page<AuditEntry>,
    outcomes: Vec<Choice>,
    export: String,
}

fn screen(page: &Page, entries: record::Page<AuditEntry>) -> Reply {
    let outcomes = choices(&[("", "Any"), ("success", "Succeeded"), ("failure", "Failed")]);
    let export = with_query(page.url("/audit.csv"), page.filters());
    page.first_screen(AUDIT, &List { page, entries, outcomes, export })
}

pub async fn list(mut page: Page) -> Reply {
    match filter(&page.form) {
        Ok(filter) => screen(&page, page.engine().audit.list(&page.actor, &filter, page.paging()?).await?),
        Err(error) => {
            page.form.error = Some(error.clone());
            Ok(refusing(screen(&page, record::Page { items: Vec::new(), next_cursor: None })?, error.status(), error))
        }
    }
}

/// The byte-order mark tells Excel that the file is UTF-8.
const HEADING: &str = "\u{feff}time,actor,credential,action,outcome,target,detail,address\r\n";

/// Every entry that matches, read a page at a time. A failure midway breaks the download off.
pub async fn export(page: Page) -> Reply {
    let first = (page.clone(), filter(&page.form)?, Some(String::new()));
    let batches = stream::try_unfold(first, |(page, filter, cursor)| async move {
        let Some(cursor) = cursor else { return Ok::<_, Error>(None) };
        let paging = Paging::new(Some(&cursor), Some(Paging::LARGEST))?;
        let entries = page.engine().audit.list(&page.actor, &filter, paging).await?;
        Ok(Some((rows(&entries.items)?, (page, filter, entries.next_cursor))))
    });
    let body = Body::from_stream(stream::iter([Ok(HEADING.as_bytes().to_vec())]).chain(batches));
    let disposition = format!("attachment; filename=\"audit-{}.csv\"", page.engine().now().format("%Y-%m-%d"));
    Ok(([(CONTENT_TYPE, "text/csv; charset=utf-8".into()), (CONTENT_DISPOSITION, disposition)], body).into_response())
}

fn rows(entries: &[AuditEntry]) -> Result<Vec<u8>> {
    let mut writer = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::Always)
        .terminator(csv::Terminator::CRLF)
        .from_writer(Vec::new());
    for entry in entries {
        let at = entry.at.to_string();
        let cells = [
            Some(at.as_str()),
            entry.actor.as_deref(),
            entry.credential.as_deref(),
            Some(&entry.action),
            Some(entry.outcome.as_str()),
            entry.target.as_deref(),
            entry.detail.as_deref(),
            entry.address.as_deref(),
        ];
        writer.write_record(cells.map(|cell| as_text(cell.unwrap_or_default()))).map_err(Error::internal)?;
    }
    writer.into_inner().map_err(|unflushed| Error::internal(unflushed.into_error()))
}

/// Puts an apostrophe before whatever a spreadsheet would run as a formula. Where the list separator is a
/// semicolon, a new cell can begin after each one, quoted or not.
fn as_text(cell: &str) -> String {
    let defuse = |part: &str| {
        let start = part.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        let is_formula = start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        if is_formula { format!("'{part}") } else { part.to_owned() }
    };
    cell.split(';').map(defuse).collect::<Vec<_>>().join(";")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_could_start_a_formula_gets_an_apostrophe() {
        for (cell, written) in [
            ("=1+1", "'=1+1"),
            ("\t@SUM(A1)", "'\t@SUM(A1)"),
            ("＋1", "'＋1"),
            ("a;-2;b", "a;'-2;b"),
            ("a;\"=1", "a;'\"=1"),
            ("a=b-c@d", "a=b-c@d"),
            ("", ""),
        ] {
            assert_eq!(as_text(cell), written);
        }
    }
}
