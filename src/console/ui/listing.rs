//! Paging through a list. Pages follow a cursor, so a late page costs no more than the first.

use askama::Template;

use super::page::{Page, with_query};
use crate::model::error::Result;
use crate::model::record::{self, Paging};

#[derive(Template)]
#[template(path = "parts/pager.html")]
pub struct Pager {
    newest: Option<String>,
    older: Option<String>,
}

impl askama::filters::HtmlSafe for Pager {}

impl Page {
    pub fn paging(&self) -> Result<Paging> {
        Paging::new(Some(self.form.text("cursor")), None)
    }

    /// The query, without what belongs to one page of it.
    pub fn filters(&self) -> impl Iterator<Item = (&str, &str)> {
        self.form.all_in_query().filter(|(name, value)| !matches!(*name, "cursor" | "done") && !value.is_empty())
    }

    /// Whether an empty list means "nothing matches" and not "nothing yet".
    pub fn is_filtered(&self) -> bool {
        self.filters().next().is_some()
    }

    pub fn pager<T>(&self, list: &record::Page<T>) -> Pager {
        let at = |cursor: &str| with_query(self.path(), self.filters().chain([("cursor", cursor)]));
        Pager { newest: self.form.optional("cursor").map(|_| at("")), older: list.next_cursor.as_deref().map(at) }
    }
}
