//! Data goes to standard output, as a table or as JSON. Everything else goes to standard error.

use std::io::{ErrorKind, Write};

use comfy_table::{Table, presets};
use serde::Serialize;

use crate::model::error::{Error, Result};
use crate::model::name::printable;
use crate::model::record::{LockoutPaging, Page, Paging};

const WIDEST_CELL: usize = 200;

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

pub fn print(text: &str) -> Result<()> {
    match writeln!(std::io::stdout(), "{text}") {
        // `| head` has seen enough.
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
            Err(Error::config_from("cannot write the output", cause))
        }
        _ => Ok(()),
    }
}

pub fn note(text: &str) {
    let _ = writeln!(std::io::stderr(), "{text}");
}

/// A table cell for something that may be absent.
pub fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "-".into(), |value| value.to_string())
}

/// As many whole items as a cell holds, and the number of the others.
pub fn list_in_cell(items: &[String]) -> String {
    let mut shown = String::new();
    for (count, item) in items.iter().enumerate() {
        let room = if count + 1 == items.len() { WIDEST_CELL } else { WIDEST_CELL - " and 1000000 more".len() };
        if shown.len() + item.len() > room {
            return format!("{shown}and {} more", items.len() - count);
        }
        shown.extend([item, " "]);
    }
    or_dash(shown.strip_suffix(' '))
}

pub fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let mut table = Table::new();
    table
        .load_style(presets::NOTHING)
        .set_header(header)
        .add_rows(rows.into_iter().map(|row| row.map(|cell| printable(&cell, WIDEST_CELL))));
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    table.trim_fmt()
}

impl Output {
    pub fn show(self, data: &impl Serialize, for_people: impl FnOnce() -> String) -> Result<()> {
        print(&if self.json { serde_json::to_string_pretty(data).map_err(Error::internal)? } else { for_people() })
    }

    /// The secret alone goes to standard output, so that `$(…)` captures it.
    pub fn show_secret(self, data: &impl Serialize, explanation: &str, secret: &str) -> Result<()> {
        self.show(data, || {
            note(explanation);
            secret.to_owned()
        })
    }

    /// For a change that has no data to show.
    pub fn done(self, message: &str) -> Result<()> {
        self.show(&serde_json::Map::new(), || message.to_owned())
    }

    pub fn list<T: Serialize, const N: usize>(
        self,
        page: &Page<T>,
        if_empty: &str,
        header: [&str; N],
        row: impl Fn(&T) -> [String; N],
    ) -> Result<()> {
        self.show(page, || {
            if page.items.is_empty() { if_empty.to_owned() } else { table(header, page.items.iter().map(row)) }
        })?;
        if let Some(cursor) = page.next_cursor.as_ref().filter(|_| !self.json) {
            note(&format!("There are more: add --cursor {cursor}"));
        }
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct PageFlags {
    /// The most rows to print
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..))]
    limit: u32,
    /// Continue an earlier list
    #[arg(long)]
    cursor: Option<String>,
}

impl PageFlags {
    pub fn paging(&self) -> Result<Paging> {
        self.paging_from(self.cursor.as_deref())
    }

    pub fn lockout_paging(&self) -> Result<LockoutPaging> {
        LockoutPaging::new(self.cursor.as_deref(), |end| self.paging_from(end))
    }

    fn paging_from(&self, cursor: Option<&str>) -> Result<Paging> {
        Ok(Paging { limit: self.limit.into(), ..Paging::new(cursor, None)? })
    }
}
