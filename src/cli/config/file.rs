//! The TOML config file.

use std::path::{Path, PathBuf};

use toml::{Table, Value};

use super::tables::{self, scalar, setting_text};
use super::{providers, read_secret, read_text};
use crate::dialect::Dialect;
use crate::model::settings::Settings;
use crate::model::settings::keys::{self, Shape};
use crate::model::text::nearest;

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
            "rule" => tables::rules(name, "", value).map(|rules| settings.rules = rules),
            "tool" => tables::tools(name, value).map(|tools| settings.tools = tools),
            "route" => tables::routes(value, self.folder()).map(|routes| settings.routes = routes),
            "provider" => providers::read(value, self.folder()).map(|providers| settings.providers = providers),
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
        let in_setting = |why: String| format!("{name}: {why}");
        if name == "proxy.headers" {
            return tables::headers(value, self.folder()).map(|headers| settings.headers = headers).map_err(in_setting);
        }
        if let Value::Table(table) = value {
            return table
                .iter()
                .try_for_each(|(inner, value)| self.apply_value(settings, dialect, &format!("{name}.{inner}"), value));
        }
        if let Some(variable) =
            dialect.and_then(|dialect| dialect.variables().iter().find(|variable| variable.toml == Some(name)))
        {
            return scalar(value).and_then(|text| variable.apply(settings, &text)).map_err(in_setting);
        }
        if let Some(key) =
            name.strip_suffix("_file").and_then(|name| keys::find(name).ok()).filter(|key| key.shape == Shape::Secret)
        {
            return scalar(value)
                .and_then(|path| read_secret(&self.folder().join(path)))
                .and_then(|text| (key.set)(settings, &text))
                .map_err(in_setting);
        }
        let key = keys::find(name).map_err(|unknown| match nearest(name, ["rule", "route", "tool", "provider"]) {
            Some(table) if value.as_array().is_some_and(|items| items.iter().any(Value::is_table)) => {
                format!("unknown table [[{name}]]; did you mean [[{table}]]?")
            }
            _ if name.split_once('.').is_some_and(|(_, inner)| keys::find(inner).is_ok()) => {
                format!("unknown setting {name:?}; settings without a dot go above the first table")
            }
            _ => unknown,
        })?;
        let text = setting_text(key.shape, value, self.folder());
        text.and_then(|text| (key.set)(settings, text.trim())).map_err(in_setting)?;
        settings
            .upstream
            .iter_mut()
            .filter(|_| name == "upstream")
            .for_each(|upstream| tables::place_beside(self.folder(), upstream));
        Ok(())
    }

    fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }
}
