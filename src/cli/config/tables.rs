//! The tables of a config file or a preset: `[[rule]]`, `[[tool]]`, and `[[route]]` with its headers.

use std::path::Path;

use toml::{Table, Value};

use crate::model::app::address::Place;
use crate::model::app::header::{self, Reference};
use crate::model::app::{Address, AppHeader, ProxyChoices, Route};
use crate::model::mcp::ToolRule;
use crate::model::name;
use crate::model::rule::{Membership, Rule, in_key};
use crate::model::settings::keys::{self, Shape};
use crate::model::settings::{Settings, parse_prefix};
use crate::model::text::nearest;

const RULE_FIELDS: &[&str] =
    &["path", "methods", "host", "from", "websocket", "ends_with", "project", "role", "public"];
const ROUTE_FIELDS: &[&str] = &[
    "name",
    "host",
    "path",
    "strip_prefix",
    "upstream",
    "project",
    "members_only",
    "preset",
    "dialect",
    "headers",
    "rule",
    "mcp",
    "tool",
];

/// Each overrides the setting `proxy.` of that name.
pub const PROXY_FIELDS: &[&str] = &[
    "preserve_host",
    "rewrite_origin",
    "ca_file",
    "connect_timeout",
    "response_timeout",
    "danger_keep_alive_after_body",
];

pub fn scalar(value: &Value) -> Result<String, String> {
    match value {
        Value::String(text) => Ok(text.clone()),
        Value::Integer(number) => Ok(number.to_string()),
        Value::Boolean(flag) => Ok(flag.to_string()),
        other => Err(format!("expected text, a whole number, true or false, but found a TOML {}", other.type_str())),
    }
}

/// The text of a setting. A path is relative to `folder`, which holds the file.
pub fn setting_text(shape: Shape, value: &Value, folder: &Path) -> Result<String, String> {
    match (shape, value) {
        (Shape::List, Value::Array(items)) => {
            items.iter().map(scalar).collect::<Result<Vec<_>, _>>().map(|items| items.join(","))
        }
        (Shape::Path, Value::String(path)) if !path.is_empty() && !path.starts_with("~/") => {
            Ok(folder.join(path).to_string_lossy().into_owned())
        }
        _ => scalar(value),
    }
}

/// One table, which has no unknown key.
pub struct Fields<'t>(&'t Table);

impl<'t> Fields<'t> {
    pub fn of(value: &'t Value, known: &[&str]) -> Result<Self, String> {
        let table =
            value.as_table().ok_or_else(|| format!("expected a table, but found a TOML {}", value.type_str()))?;
        let Some(unknown) = table.keys().find(|field| !known.contains(&field.as_str())) else { return Ok(Self(table)) };
        let inner = table.get(unknown).and_then(Value::as_table).and_then(|inner| inner.keys().next());
        let is_group_of_settings = inner.is_some_and(|inner| keys::find(&format!("{unknown}.{inner}")).is_ok());
        let hint = match nearest(unknown, known.iter().copied()) {
            _ if unknown == "proxy" && known.contains(&"upstream") => "leave out `proxy.` in a route".to_owned(),
            _ if known.contains(&"upstream") && RULE_FIELDS.contains(&unknown.as_str()) => {
                "it goes in a [[route.rule]], where path = \"/**\" means the whole app".to_owned()
            }
            _ if known == RULE_FIELDS && ROUTE_FIELDS.contains(&unknown.as_str()) && keys::find(unknown).is_err() => {
                "a route's own keys go above its first [[route.rule]]".to_owned()
            }
            _ if unknown == "secret" && known.contains(&"client_secret") => {
                "did you mean \"client_secret\"?".to_owned()
            }
            _ if keys::find(unknown).is_ok() || is_group_of_settings => "settings go above the first table".to_owned(),
            Some(field) => format!("did you mean {field:?}?"),
            None => format!("it takes {}", known.join(", ")),
        };
        Err(format!("unknown key {unknown:?}; {hint}"))
    }

    fn parsed<T, E: std::fmt::Display>(
        &self,
        key: &str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Result<Option<T>, String> {
        self.0.get(key).map(|value| in_key(key, parse(in_key(key, scalar(value))?.trim()))).transpose()
    }

    pub fn required<T: std::str::FromStr<Err: std::fmt::Display>>(&self, key: &str) -> Result<T, String> {
        self.parsed(key, str::parse)?.ok_or_else(|| format!("missing field `{key}`"))
    }

    /// `owner` goes before each rule's number in the log.
    pub fn rules(&self, heading: &str, owner: &str) -> Result<Vec<Rule>, String> {
        self.0.get("rule").map_or(Ok(Vec::new()), |value| rules(heading, owner, value))
    }

    pub fn proxy_choices(&self, folder: &Path) -> Result<ProxyChoices, String> {
        let mut settings = Settings::default();
        for (field, value) in self.0.iter().filter(|(field, _)| PROXY_FIELDS.contains(&field.as_str())) {
            let key = keys::find(&format!("proxy.{field}"))?;
            in_key(
                field,
                setting_text(key.shape, value, folder).and_then(|text| (key.set)(&mut settings, text.trim())),
            )?;
        }
        Ok(settings.proxy)
    }
}

pub fn items<'v>(heading: &str, value: &'v Value) -> Result<impl Iterator<Item = (&'v Value, usize)>, String> {
    let advice =
        || format!("write each {} under [[{heading}]], with double brackets", heading.trim_start_matches("route."));
    Ok(value.as_array().ok_or_else(advice)?.iter().zip(1..))
}

pub fn rules(heading: &str, owner: &str, value: &Value) -> Result<Vec<Rule>, String> {
    let read = |item: &Value, number| {
        let mut table = Fields::of(item, RULE_FIELDS)?.0.clone();
        if let Some(single @ Value::String(_)) = table.get_mut("from") {
            *single = Value::Array(vec![single.clone()]);
        }
        let text = serde_path_to_error::deserialize(Value::Table(table)).map_err(|cause| {
            format!("{}: {}", cause.path(), cause.inner().message()).trim_start_matches(".: ").to_owned()
        })?;
        Rule::parse(&text, format!("{owner}rule {number}"))
    };
    items(heading, value)?.map(|(item, number)| in_key(&format!("rule {number}"), read(item, number))).collect()
}

pub fn tools(heading: &str, value: &Value) -> Result<Vec<ToolRule>, String> {
    let read = |item: &Value| {
        let fields = Fields::of(item, &["name", "role"])?;
        ToolRule::new(&fields.required::<String>("name")?, fields.required("role")?)
    };
    items(heading, value)?.map(|(item, number)| in_key(&format!("tool {number}"), read(item))).collect()
}

/// A table of names and values, or lines of the form `Name: value`.
pub fn headers(value: &Value, folder: &Path) -> Result<Vec<AppHeader>, String> {
    let named = |(name, value): (&String, &Value)| match value {
        Value::Table(_) => Err("a header's name cannot hold a dot".to_owned()),
        _ => AppHeader::parse(name, "-").and_then(|_| AppHeader::parse(name, &in_key(name, scalar(value))?)),
    };
    let mut headers = header::distinct(match value {
        Value::Table(table) => table.iter().map(named).collect::<Result<_, _>>()?,
        Value::Array(lines) => {
            lines.iter().map(|line| AppHeader::parse_line(&scalar(line)?)).collect::<Result<_, _>>()?
        }
        list => header::parse_list(&scalar(list)?)?,
    })?;
    for reference in headers.iter_mut().flat_map(AppHeader::references) {
        if let Reference::File(path) = reference {
            *path = folder.join(&*path);
        }
    }
    Ok(headers)
}

/// A socket's path is relative to the file, as any other is.
pub fn place_beside(folder: &Path, upstream: &mut Address) {
    if let Place::Unix(path) = &mut upstream.place {
        *path = folder.join(&*path);
    }
}

fn route(item: &Value, label: &str, folder: &Path) -> Result<Route, String> {
    let fields = Fields::of(item, &[ROUTE_FIELDS, PROXY_FIELDS].concat())?;
    let mut upstream = fields.required("upstream")?;
    place_beside(folder, &mut upstream);
    let membership = Membership {
        project: fields.parsed("project", name::project_id)?,
        members_only: fields.parsed("members_only", keys::boolean)?.unwrap_or(false),
    };
    if membership.members_only && membership.project.is_none() {
        return Err("members_only: it needs a project, whose members they are; add project = \"ID\"".into());
    }
    Ok(Route {
        label: label.to_owned(),
        name: fields.parsed("name", |text| name::label("name", text))?,
        host: fields.parsed("host", str::parse)?,
        prefix: fields.parsed("path", parse_prefix)?.unwrap_or_default(),
        strip_prefix: fields.parsed("strip_prefix", keys::boolean)?.unwrap_or(false),
        upstream: Some(upstream),
        membership,
        preset: fields.parsed("preset", str::parse::<String>)?,
        dialect: fields.parsed("dialect", |text| {
            keys::boolean(text).map_err(|why| format!("{why}; the dialect's name goes above the first table"))
        })?,
        rules: fields.rules("route.rule", &format!("{label}, "))?,
        mcp: fields.parsed("mcp", parse_prefix)?,
        tools: fields.0.get("tool").map_or(Ok(Vec::new()), |value| tools("route.tool", value))?,
        headers: in_key("headers", fields.0.get("headers").map_or(Ok(Vec::new()), |value| headers(value, folder)))?,
        proxy: fields.proxy_choices(folder)?,
    })
}

pub fn routes(value: &Value, folder: &Path) -> Result<Vec<Route>, String> {
    let read = |(item, number): (&Value, usize)| {
        // By its name, or else by its address.
        let text = |key| item.get(key).and_then(Value::as_str).map(|text| name::printable(text.trim(), 128));
        let called = text("name").unwrap_or_else(|| text("host").into_iter().chain(text("path")).collect());
        let label = if called.is_empty() { format!("route {number}") } else { format!("route {number} ({called})") };
        in_key(&label, route(item, &label, folder))
    };
    items("route", value)?.map(read).collect()
}
