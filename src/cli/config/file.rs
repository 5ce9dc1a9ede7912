//! The TOML config file.

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::{read_secret, read_text};
use crate::dialect::Dialect;
use crate::model::rule::Rule;
use crate::model::settings::keys::{self, Shape};
use crate::model::settings::{Route, Settings};
use crate::model::text::nearest;

const RULE_FIELDS: &[&str] = &["path", "methods", "host", "role", "public"];
const ROUTE_FIELDS: &[&str] = &["host", "path", "strip_prefix", "upstream"];

pub struct ConfigFile {
    path: PathBuf,
    table: Table,
}

impl ConfigFile {
    pub fn read(path: &Path) -> Result<Self, String> {
        let text = read_text(path)?;
        // The parser's own message quotes the line, which may hold a secret.
        let table = text.parse().map_err(|cause: toml::de::Error| {
            let before = text.get(..cause.span().map_or(0, |span| span.start)).unwrap_or_default();
            format!(
                "{}, line {}: not valid TOML: {}",
                path.display(),
                before.matches('\n').count() + 1,
                cause.message()
            )
        })?;
        Ok(Self { path: path.to_owned(), table })
    }

    pub fn dialect(&self) -> Option<&str> {
        self.table.get("dialect")?.as_str()
    }

    pub fn apply(&self, settings: &mut Settings, dialect: Option<&dyn Dialect>) -> Result<(), String> {
        let apply = |(name, value): (&String, &Value)| match name.as_str() {
            "rule" => tables(name, value, RULE_FIELDS, Rule::parse).map(|rules| settings.rules = rules),
            "route" => {
                tables(name, value, ROUTE_FIELDS, |route, _| Route::parse(route)).map(|routes| settings.routes = routes)
            }
            _ => self.apply_value(settings, dialect, name, value),
        };
        self.table.iter().try_for_each(apply).map_err(|why| format!("{}: {why}", self.path.display()))
    }

    fn apply_value(
        &self,
        settings: &mut Settings,
        dialect: Option<&dyn Dialect>,
        name: &str,
        value: &Value,
    ) -> Result<(), String> {
        if let Value::Table(table) = value {
            return table
                .iter()
                .try_for_each(|(inner, value)| self.apply_value(settings, dialect, &format!("{name}.{inner}"), value));
        }
        let in_setting = |why: String| format!("{name}: {why}");
        if let Some(variable) =
            dialect.and_then(|dialect| dialect.variables().iter().find(|variable| variable.toml == Some(name)))
        {
            return scalar(value).and_then(|text| variable.apply(settings, &text)).map_err(in_setting);
        }
        let beside_file = |path: String| self.path.parent().unwrap_or(Path::new("")).join(path);
        if let Some(key) =
            name.strip_suffix("_file").and_then(|name| keys::find(name).ok()).filter(|key| key.shape == Shape::Secret)
        {
            return scalar(value)
                .and_then(|path| read_secret(&beside_file(path)))
                .and_then(|text| (key.set)(settings, &text))
                .map_err(in_setting);
        }
        let key = keys::find(name).map_err(|unknown| match nearest(name, ["rule", "route"]) {
            Some(table) if value.as_array().is_some_and(|items| items.iter().any(Value::is_table)) => {
                format!("unknown table [[{name}]]; did you mean [[{table}]]?")
            }
            _ if name.split_once('.').is_some_and(|(_, inner)| keys::find(inner).is_ok()) => {
                format!("unknown setting {name:?}; settings without a dot go above the first table")
            }
            _ => unknown,
        })?;
        let text = match (key.shape, value) {
            (Shape::List, Value::Array(items)) => {
                items.iter().map(scalar).collect::<Result<Vec<_>, _>>().map(|items| items.join(","))
            }
            (Shape::Path, Value::String(path)) if !path.is_empty() && !path.starts_with("~/") => {
                Ok(beside_file(path.clone()).to_string_lossy().into_owned())
            }
            _ => scalar(value),
        };
        text.and_then(|text| (key.set)(settings, text.trim())).map_err(in_setting)
    }
}

fn scalar(value: &Value) -> Result<String, String> {
    match value {
        Value::String(text) => Ok(text.clone()),
        Value::Integer(number) => Ok(number.to_string()),
        Value::Boolean(flag) => Ok(flag.to_string()),
        other => Err(format!("expected text, a whole number, true or false, but found a TOML {}", other.type_str())),
    }
}

/// Reads `[[name]]` tables, each labelled with its number from 1.
fn tables<Text: DeserializeOwned, T>(
    name: &str,
    value: &Value,
    fields: &[&str],
    parse: impl Fn(&Text, String) -> Result<T, String>,
) -> Result<Vec<T>, String> {
    let items = value.as_array().ok_or_else(|| format!("write each {name} under [[{name}]], with double brackets"))?;
    let read = |(item, number): (&Value, usize)| {
        let label = format!("{name} {number}");
        if let Some(unknown) =
            item.as_table().into_iter().flat_map(Table::keys).find(|field| !fields.contains(&field.as_str()))
        {
            let hint = match nearest(unknown, fields.iter().copied()) {
                _ if keys::find(unknown).is_ok() => "settings go above the first table".to_owned(),
                Some(field) => format!("did you mean {field:?}?"),
                None => format!("it takes {}", fields.join(", ")),
            };
            return Err(format!("{label}: unknown key {unknown:?}; {hint}"));
        }
        let text = serde_path_to_error::deserialize(item.clone()).map_err(|cause| {
            format!("{label}: {}: {}", cause.path(), cause.inner().message()).replace(": .: ", ": ")
        })?;
        parse(&text, label.clone()).map_err(|why| format!("{label}: {why}"))
    };
    items.iter().zip(1..).map(read).collect()
}
