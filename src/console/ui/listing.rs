//! Paging through a list. Pages follow a cursor, so a late page costs no more than the first.

use askama::Template;

use super::page::{Page, with_query};
use crate::model::error::Result;
use crate::model::record::{self, Paging};

#[derive(Template)]
#[template(path = "parts/pager.html")]
pub struct Pager {
    /// Tells it from the screen's other pager.
    list: Option<&'static str>,
    newest: Option<String>,
    older: Option<String>,
}

impl askama::filters::HtmlSafe for Pager {}

impl Page {
    pub fn paging(&self) -> Result<Paging> {
        self.paging_of("cursor")
    }

    /// For a screen's second list, whose cursor is in the parameter named `list`.
    pub fn paging_of(&self, list: &str) -> Result<Paging> {
        Paging::new(Some(self.form.text(list)), None)
    }

    /// Whether an empty list means "nothing older" and not "nothing yet".
    pub fn is_later(&self, cursor: &str) -> bool {
        !self.form.text(cursor).is_empty()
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
        Pager {
            list: None,
            newest: self.is_later("cursor").then(|| at("")),
            older: list.next_cursor.as_deref().map(at),
        }
    }

    /// Goes with [`paging_of`](Self::paging_of). Its links lead to the element whose id is `list`, and leave the
    /// screen's other list where it is.
    pub fn pager_of<T>(&self, list: &'static str, shown: &record::Page<T>) -> Pager {
        let at = |cursor: &str| {
            let kept = self.form.all_in_query().filter(|(name, _)| ![list, "done"].contains(name));
            format!("{}#{list}", with_query(self.path(), kept.chain([(list, cursor)])))
        };
        let (newest, older) = (self.is_later(list).then(|| at("")), shown.next_cursor.as_deref().map(at));
        Pager { list: Some(list), newest, older }
    }
}
