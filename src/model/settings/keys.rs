//! The table of setting names. Flags, variables, the config file and the library all set values through it.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use super::{Settings, parse_prefix};
use crate::model::app::address::with_loopback;
use crate::model::app::header;
use crate::model::certificate::names::parse_domain;
use crate::model::forwarding::{TrustedProxies, parse_network};
use crate::model::host::{self, Origin};
use crate::model::secret::{Digest, Secret};
use crate::model::{name, text, time};

type Parsed<T> = Result<T, String>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Single,
    /// Items are separated by commas, or given as a TOML array.
    List,
    /// Never echoed, and can be read from a file through its `_file` form.
    Secret,
    /// In a config file, relative to that file.
    Path,
}

pub struct SettingKey {
    pub name: &'static str,
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the binary reads it"))]
    pub shape: Shape,
    pub set: fn(&mut Settings, &str) -> Parsed<()>,
}

impl SettingKey {
    /// `a.b_c` is `DOORLATCH_A_B_C`.
    #[cfg(feature = "cli")]
    pub fn variable(&self) -> String {
        format!("DOORLATCH_{}", self.name.replace('.', "_").to_uppercase())
    }
}

macro_rules! keys {
    ($($name:literal $shape:ident $($field:ident).+ = $parse:expr;)*) => {
        pub const KEYS: &[SettingKey] = &[$(SettingKey {
            name: $name,
            shape: Shape::$shape,
            set: |settings, text| ($parse)(text).map(|value| settings.$($field).+ = value),
        }),*];
    };
}

keys! {
    "listen" Single listen = |text| socket(text).map(Some);
    "http_listen" Single http_listen = |text| or_off(text, socket).map(Some);
    "domain" List domains = list(parse_domain);
    "acme.directory" Single acme.directory = directory;
    "acme.ca_file" Path acme.ca_file = optional(path);
    "acme.email" Single acme.email = optional(email);
    "proxy_protocol" Single proxy_protocol = boolean;
    "upstream" Single upstream = optional(str::parse);
    "preset" Single preset = optional(|name| Ok(name.to_owned()));
    "mcp" Single mcp = optional(parse_prefix);
    "mcp_body_limit" Single mcp_body_limit = size;
    "demo" Single demo = boolean;
    "dialect" Single dialect = optional(|name| Ok(name.to_lowercase()));
    "public_url" Single public_url = optional(str::parse);
    "trusted_proxy" List trusted_proxies = |text| list(parse_network)(text).map(TrustedProxies);
    "public" List public = list(str::parse);
    "data_dir" Path data_dir = path;
    "database_url" Secret database_url = optional(|url| Ok(Secret::new(url)));
    "secret" Secret secret = optional(server_secret);
    "prefix" Single prefix = own_prefix;
    "danger_allow_open" Single danger_allow_open = boolean;
    "workers" Single workers = optional(|text| number(text, 1, 1024));
    "app.name" Single app_name = optional(|text| name::label("name", text).map_err(|error| error.to_string()));
    "app.logo" Path app_logo = optional(path);
    "console.host" Single console_host = optional(host::parse_name);
    "session.ttl" Single session_ttl = lifetime;
    "session.remember" Single remember = lifetime_or_off;
    "session.remember_max" Single remember_max = lifetime;
    "token.access_ttl" Single access_ttl = lifetime;
    "token.refresh_ttl" Single refresh_ttl = lifetime;
    "oauth.refresh_grace" Single oauth_refresh_grace = time::parse_duration;
    "oauth.client_documents" Single client_documents = boolean;
    "oauth.private_document_hosts" List private_document_hosts = list(host::parse_name);
    "oauth.ca_file" Path oauth_ca_file = optional(path);
    "pairing.ttl" Single pairing_ttl = lifetime;
    "link.ttl" Single link_ttl = lifetime;
    "login.max_attempts" Single max_attempts = |text| number(text, 0, 1_000_000);
    "login.lockout" Single lockout = lifetime;
    "login.passwords" Single passwords = boolean;
    "passkey.domain" Single passkey_domain = optional(|text| host::parse_name(text.trim_start_matches('.')));
    "totp.required_from" Single totp_required_from = |text| unless("off", text, str::parse);
    "cookie.secure" Single cookie_secure = |text| unless("auto", text, boolean);
    "cookie.domain" Single cookie_domain = optional(|text| host::parse_name(text.trim_start_matches('.')));
    "cookie.name" Single cookie_name = optional(cookie_name);
    "cors.allowed_origins" List allowed_origins = list(origin);
    "websocket.query_token" Single query_token = boolean;
    "audit.retention" Single audit_retention = lifetime;
    "audit.max_failures" Single audit_max_failures = |text| number(text, 1, 100_000_000);
    "cache.capacity" Single cache_capacity = |text| number(text, 64, 100_000_000);
    "cache.danger_allow_shared" Single allow_shared_caches = boolean;
    "tls.cert" Path tls_cert = optional(path);
    "tls.key" Path tls_key = optional(path);
    "proxy.connect_timeout" Single proxy.connect_timeout = |text| lifetime(text).map(Some);
    "proxy.response_timeout" Single proxy.response_timeout = |text| lifetime(text).map(Some);
    "proxy.ca_file" Path proxy.ca_file = optional(path);
    "proxy.preserve_host" Single proxy.preserve_host = |text| boolean(text).map(Some);
    "proxy.rewrite_origin" Single proxy.rewrite_origin = |text| boolean(text).map(Some);
    "proxy.danger_keep_alive_after_body" Single proxy.keep_alive_after_body = |text| boolean(text).map(Some);
    "proxy.headers" Single headers = header::parse_list;
    "shutdown.drain" Single drain = time::parse_duration;
    "log.level" Single log_level = |text: &str| text.parse().map_err(|_| format!("{text:?} is not error, warn, info or debug"));
    "log.format" Single log_json = log_is_json;
    "log.access" Single log_access = boolean;
}

/// Looks a setting up, suggesting the nearest name if there is none.
pub fn find(name: &str) -> Parsed<&'static SettingKey> {
    let in_a_table =
        || KEYS.iter().map(|key| key.name).find(|known| known.split_once('.').is_some_and(|(_, last)| last == name));
    let nearest = || in_a_table().or_else(|| text::nearest(name, KEYS.iter().map(|key| key.name)));
    KEYS.iter().find(|key| key.name == name).ok_or_else(|| match nearest() {
        Some(nearest) => format!("unknown setting {name:?}; did you mean {nearest:?}?"),
        None => format!("unknown setting {name:?}"),
    })
}

fn optional<T>(parse: fn(&str) -> Parsed<T>) -> impl Fn(&str) -> Parsed<Option<T>> {
    move |text| unless("", text, parse)
}

fn unless<T>(nothing: &str, text: &str, parse: fn(&str) -> Parsed<T>) -> Parsed<Option<T>> {
    if text.eq_ignore_ascii_case(nothing) { Ok(None) } else { parse(text).map(Some) }
}

fn list<T>(parse: fn(&str) -> Parsed<T>) -> impl Fn(&str) -> Parsed<Vec<T>> {
    move |text| text.split(',').map(str::trim).filter(|item| !item.is_empty()).map(parse).collect()
}

pub fn boolean(text: &str) -> Parsed<bool> {
    match &*text.to_lowercase() {
        "true" | "1" | "yes" | "on" => Ok(true),
        "false" | "0" | "no" | "off" => Ok(false),
        _ => Err(format!("{text:?} is not true or false")),
    }
}

fn number<T: FromStr + PartialOrd + std::fmt::Display>(text: &str, least: T, most: T) -> Parsed<T> {
    let within = text.parse().ok().filter(|number| *number >= least && *number <= most);
    within.ok_or_else(|| format!("{text:?} is not a whole number from {least} to {most}"))
}

fn size(text: &str) -> Parsed<usize> {
    let in_unit =
        |(unit, bytes): (&str, usize)| number(text.strip_suffix(unit)?.trim(), 1, 1024).ok().map(|count| count * bytes);
    let size = [("KiB", 1 << 10), ("MiB", 1 << 20)].into_iter().find_map(in_unit);
    size.ok_or_else(|| format!("{text:?} is not a size like 512KiB or 4MiB, with a number up to 1024"))
}

fn lifetime(text: &str) -> Parsed<Duration> {
    Some(time::parse_duration(text)?)
        .filter(|duration| !duration.is_zero())
        .ok_or_else(|| "it must be at least 1s".into())
}

pub fn lifetime_or_off(text: &str) -> Parsed<Option<Duration>> {
    or_off(text, lifetime)
}

fn or_off<T>(text: &str, parse: fn(&str) -> Parsed<T>) -> Parsed<Option<T>> {
    // In a config file, `false` is the natural way to say it.
    if text == "false" { Ok(None) } else { unless("off", text, parse) }
}

fn directory(text: &str) -> Parsed<String> {
    match Origin::split_url(text).filter(|_| text.parse::<http::Uri>().is_ok()) {
        Some((origin, _)) if origin.https || origin.host.is_loopback() => Ok(text.to_owned()),
        _ => Err(format!("{text:?} is not the https address of an ACME directory")),
    }
}

fn email(text: &str) -> Parsed<String> {
    name::email(text).map_err(|_| format!("{text:?} is not an email address"))
}

pub fn path(text: &str) -> Parsed<PathBuf> {
    match text {
        "" => Err("the path is empty".into()),
        _ if text.starts_with("~/") => Err("~ is not expanded here; give the whole path".into()),
        _ => Ok(text.into()),
    }
}

fn socket(text: &str) -> Parsed<SocketAddr> {
    // Only `localhost` is resolved, by substitution, so reading settings never waits for DNS.
    let numeric = with_loopback(text).replacen("localhost:", "127.0.0.1:", 1);
    numeric
        .parse()
        .map_err(|_| format!("{text:?} is not a port, or an address and port like 127.0.0.1:8480 or [::]:8480"))
}

fn server_secret(text: &str) -> Parsed<Secret> {
    Digest::from_hex(text)
        .map(|_| Secret::new(text))
        .ok_or_else(|| "it must be 64 hex characters; make one with `openssl rand -hex 32`".into())
}

fn own_prefix(text: &str) -> Parsed<String> {
    Some(parse_prefix(text)?).filter(|prefix| !prefix.is_empty()).ok_or_else(|| "it cannot be / alone".into())
}

fn cookie_name(text: &str) -> Parsed<String> {
    let plain = text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '-');
    plain.then(|| text.to_owned()).ok_or_else(|| format!("{text:?} is not a cookie name of letters, digits, _ and -"))
}

/// Apps built on web views send origins such as `capacitor://localhost`, so any scheme is taken.
fn origin(text: &str) -> Parsed<String> {
    let lower = text.to_lowercase();
    if lower.contains('*') || !lower.contains("://") {
        return Err(format!("{text:?} is not an origin like https://app.example.com; list each one, with no wildcard"));
    }
    if lower.starts_with("http") {
        lower.parse::<Origin>().map(|origin| origin.to_string())
    } else {
        Ok(lower.trim_end_matches('/').to_owned())
    }
}

fn log_is_json(text: &str) -> Parsed<bool> {
    match &*text.to_lowercase() {
        "json" => Ok(true),
        "text" => Ok(false),
        _ => Err(format!("{text:?} is not text or json")),
    }
}
