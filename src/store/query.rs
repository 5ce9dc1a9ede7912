//! Building queries and reading rows. SQL text is `&'static str`; anything else can only be an argument.

use std::fmt::Write;

use data_encoding::BASE64URL_NOPAD;
use sqlx::any::{AnyArguments, AnyRow};
use sqlx::{Arguments, Row as _};

use crate::model::error::{AnySource, Code, Error, Result};
use crate::model::name;
use crate::model::oauth::{ClientKeys, ClientKind, Reach, Resource, Scopes};
use crate::model::provider::{AccountOrigin, Grants};
use crate::model::record::{DigestScheme, KeyKind, Paging, SessionKind};
use crate::model::role::Role;
use crate::model::secret::Digest;
use crate::model::time::Timestamp;

/// `sql!("… = $1", value)`
macro_rules! sql {
    ($text:expr $(, $argument:expr)* $(,)?) => {
        $crate::store::query::Query::new($text, vec![$($crate::store::query::Argument::value(&$argument)),*])
    };
}
pub(super) use sql;

/// The two types that both databases treat alike. A NULL keeps its type, which PostgreSQL needs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value {
    Integer(Option<i64>),
    Text(Option<String>),
}

pub trait Argument {
    const NULL: Value;
    fn value(&self) -> Value;
}

pub trait Column: Sized {
    fn read(row: &AnyRow, index: usize) -> Result<Option<Self>, AnySource>;
}

impl<T: Argument + ?Sized> Argument for &T {
    const NULL: Value = T::NULL;
    fn value(&self) -> Value {
        T::value(self)
    }
}

impl<T: Argument> Argument for Option<T> {
    const NULL: Value = T::NULL;
    fn value(&self) -> Value {
        self.as_ref().map_or(T::NULL, T::value)
    }
}

impl Argument for str {
    const NULL: Value = Value::Text(None);
    fn value(&self) -> Value {
        // PostgreSQL refuses NUL in text. Nothing stored holds one, so such a lookup just finds nothing.
        Value::Text(Some(self.replace('\0', "\u{fffd}")))
    }
}

macro_rules! stored_as {
    ($variant:ident $stored:ty: $($type:ty, $write:expr, $read:expr;)*) => {$(
        impl Argument for $type {
            const NULL: Value = Value::$variant(None);
            fn value(&self) -> Value {
                let write: fn(&Self) -> $stored = $write;
                Value::$variant(Some(write(self)))
            }
        }

        impl Column for $type {
            fn read(row: &AnyRow, index: usize) -> Result<Option<Self>, AnySource> {
                let read: fn($stored) -> Option<Self> = $read;
                let stored: Option<$stored> = row.try_get(index)?;
                stored.map(|stored| read(stored).ok_or_else(|| format!("column {index} is not a {}", stringify!($type)).into())).transpose()
            }
        }
    )*};
}

stored_as! { Integer i64:
    i64, |number| *number, Some;
    u32, |number| (*number).into(), |number| number.try_into().ok();
    bool, |flag| (*flag).into(), |number| Some(number != 0);
    Timestamp, |time| time.0, |number| Some(Timestamp(number));
}

stored_as! { Text String:
    String, |text| text.replace('\0', "\u{fffd}"), Some;
    Digest, |digest| digest.to_hex(), |text| Digest::from_hex(&text);
    Role, |role| role.as_str().into(), |text| text.parse().ok();
    KeyKind, |kind| kind.as_str().into(), |text| text.parse().ok();
    DigestScheme, |scheme| scheme.as_str().into(), |text| text.parse().ok();
    SessionKind, |kind| kind.as_str().into(), |text| text.parse().ok();
    AccountOrigin, |origin| origin.as_str().into(), |text| text.parse().ok();
    ClientKind, |kind| kind.as_str().into(), |text| text.parse().ok();
    ClientKeys, |keys| serde_json::json!(keys).to_string(), |text| serde_json::from_str(&text).ok();
    Reach, |reach| reach.as_str().into(), |text| text.parse().ok();
    Resource, Resource::to_string, |text| Resource::parse(&text);
    Scopes, Scopes::to_string, |text| Some(Scopes::parse(&text));
    Grants, |grants| serde_json::json!(grants).to_string(), |text| serde_json::from_str(&text).ok();
    Vec<u8>, |bytes| BASE64URL_NOPAD.encode(bytes), |text| BASE64URL_NOPAD.decode(text.as_bytes()).ok();
    Vec<String>, |list| serde_json::Value::from(list.as_slice()).to_string(), |text| serde_json::from_str(&text).ok();
}

pub trait Field: Sized {
    fn from_column(row: &AnyRow, index: usize) -> Result<Self, AnySource>;
}

impl<T: Column> Field for T {
    fn from_column(row: &AnyRow, index: usize) -> Result<Self, AnySource> {
        T::read(row, index)?.ok_or_else(|| format!("column {index} is NULL").into())
    }
}

impl<T: Column> Field for Option<T> {
    fn from_column(row: &AnyRow, index: usize) -> Result<Self, AnySource> {
        T::read(row, index)
    }
}

/// Hands out a row's columns from left to right.
pub struct Row {
    row: AnyRow,
    index: usize,
}

impl Row {
    pub(super) fn new(row: AnyRow) -> Self {
        Self { row, index: 0 }
    }

    pub fn next<T: Field>(&mut self) -> Result<T> {
        self.index += 1;
        T::from_column(&self.row, self.index - 1)
            .map_err(|cause| Code::Internal.because("a stored row is damaged").caused_by(cause))
    }
}

pub struct Query {
    text: String,
    values: Vec<Value>,
}

impl Query {
    pub fn new(text: &'static str, values: Vec<Value>) -> Self {
        Self { text: text.to_owned(), values }
    }

    pub fn then(mut self, text: &'static str) -> Self {
        self.text.push(' ');
        self.text.push_str(text);
        self
    }

    /// Appends `text`, in which every `?` stands for `argument`.
    pub fn with(mut self, text: &'static str, argument: impl Argument) -> Self {
        self.values.push(argument.value());
        let _ = write!(self.text, " {}", text.replace('?', &format!("${}", self.values.len())));
        self
    }

    /// As [`with`](Self::with), if there is an argument.
    pub fn with_some(self, text: &'static str, argument: Option<impl Argument>) -> Self {
        match argument {
            Some(argument) => self.with(text, argument),
            None => self,
        }
    }

    /// Appends `($1, $2), ($3, $4)`, for `VALUES` or, with one row, for `IN`.
    pub fn tuples(mut self, rows: impl IntoIterator<Item = Vec<Value>>) -> Self {
        for (number, row) in rows.into_iter().enumerate() {
            self.text.push_str(if number == 0 { " (" } else { ", (" });
            for (column, value) in row.into_iter().enumerate() {
                self.values.push(value);
                let _ = write!(self.text, "{}${}", if column == 0 { "" } else { ", " }, self.values.len());
            }
            self.text.push(')');
        }
        self
    }

    /// Ends a `WHERE` clause with one page, newest first. The main table's alias is `t`.
    pub fn paged(self, paging: Paging) -> Self {
        self.with("AND t.seq < ?", paging.before).with("ORDER BY t.seq DESC LIMIT ?", paging.limit + 1)
    }

    pub(super) fn finish(self) -> Result<(String, AnyArguments)> {
        let mut arguments = AnyArguments::default();
        for value in self.values {
            match value {
                Value::Integer(number) => arguments.add(number),
                Value::Text(text) => arguments.add(text),
            }
            .map_err(Error::internal)?;
        }
        Ok((self.text, arguments))
    }
}

/// A `LIKE … ESCAPE '!'` pattern that finds `text` anywhere in a canonical column.
pub fn containing(text: &str) -> String {
    format!("%{}%", name::canonical(text).replace('!', "!!").replace('%', "!%").replace('_', "!_"))
}
