//! Other products' auth APIs, as translations onto the engine and the gate.
//!
//! A dialect is one module that implements [`Dialect`] and is named in [`ALL`]. It chooses routes, field names,
//! error text, token formats, default rules and settings. It holds no SQL, no hashing and no security logic.

mod certautopilot;
mod docsfy;
mod mallard;
mod milady;
mod snippbot;
mod vocabulary;

use std::sync::Arc;

use axum::response::Response;
use axum::routing::MethodRouter;

use crate::engine::Conventions;
use crate::gate::{AuthScheme, Gate, Visit};
#[cfg(feature = "cli")]
use crate::mirror::directory::Directory;
use crate::model::app::{App, DialectShare};
use crate::model::error::{Error, Result};
use crate::model::path::RequestPath;
use crate::model::secret::Secret;
use crate::model::settings::{Settings, below, keys};
#[cfg(feature = "cli")]
use crate::proxy::upstream::Upstream;

pub const ALL: &[&dyn Dialect] =
    &[&milady::Milady, &snippbot::Snippbot, &mallard::Mallard, &docsfy::Docsfy, &certautopilot::CertAutoPilot];

/// The log target of what an operator cannot do without, whatever the log level.
pub const ALWAYS_LOGGED: &str = "doorlatch::always";

pub type Routes = Vec<(&'static str, MethodRouter<Arc<Gate>>)>;

pub trait Dialect: Send + Sync {
    /// The value of `--dialect`.
    fn name(&self) -> &'static str;

    /// The product's own names for its settings.
    fn variables(&self) -> &'static [Variable] {
        &[]
    }

    /// Where the product's defaults differ from Doorlatch's, by Doorlatch's setting names.
    fn defaults(&self) -> &'static [(&'static str, &'static str)] {
        &[]
    }

    /// Whether the product also takes its variables from `.env` in the working folder.
    #[cfg(feature = "cli")]
    fn reads_dotenv(&self) -> bool {
        false
    }

    /// The formats of keys and sessions, and any token from the environment.
    fn conventions(&self, settings: &Settings) -> Conventions;

    /// Where credentials are found and in what order, the default rules, open mode, CORS and CSRF.
    fn auth_scheme(&self, settings: &Settings) -> AuthScheme;

    /// What must hold, and what must be done, before the first request. Commands other than `serve` skip it.
    fn startup(&self, _settings: &Settings) -> Result<Startup> {
        Ok(Startup::default())
    }

    /// Each handler takes a `Call`, asks the engine, and shapes the answer.
    fn routes(&self) -> Routes;

    /// The product's own API for accounts, if it keeps one for each user.
    #[cfg(feature = "cli")]
    fn directory(&self, _settings: &Settings, _upstream: &Arc<Upstream>) -> Option<Box<dyn Directory>> {
        None
    }

    /// Why none of those accounts can have this name, if none can.
    #[cfg(feature = "cli")]
    fn fault_in_account_name(&self, _name: &str) -> Option<&'static str> {
        None
    }

    /// The answer to a refused request. There is no `visit` for a request too malformed to have one.
    fn refusal(&self, visit: Option<&Visit<'_>>, error: Error) -> Response;
}

#[derive(Default)]
pub struct Startup {
    /// A built-in owner, and the password that the environment gives them.
    pub owner: Option<(&'static str, Secret)>,
    /// Skipped where other nodes share the sessions.
    pub forgets_sessions: bool,
    /// The product has no accounts, so the setup link is only for the console.
    pub setup_is_optional: bool,
    /// The first key needs no credential, so the setup code has a use just after setup too.
    pub has_keyless_first_key: bool,
    /// What the product leaves open, and an operator would not expect it to.
    pub warning: Option<&'static str>,
}

pub struct Variable {
    pub name: &'static str,
    /// Its name in the product's TOML file.
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the binary reads it"))]
    pub toml: Option<&'static str>,
    /// The Doorlatch setting that it stands for. Without one it is kept in [`Settings::dialect_values`].
    pub sets: Option<&'static str>,
}

impl Variable {
    const fn own(name: &'static str) -> Self {
        Self { name, toml: None, sets: None }
    }

    const fn alias(name: &'static str, setting: &'static str) -> Self {
        Self { name, toml: None, sets: Some(setting) }
    }

    const fn in_toml(self, name: &'static str) -> Self {
        Self { toml: Some(name), ..self }
    }

    pub fn apply(&self, settings: &mut Settings, value: &str) -> Result<(), String> {
        match self.sets {
            Some(setting) => (keys::find(setting)?.set)(settings, value.trim()),
            None => {
                settings.dialect_values.insert(self.name, Secret::new(value));
                Ok(())
            }
        }
    }
}

/// Whether a decoded path is some spelling of a dialect's route, in which `{name}` is any one segment.
pub fn owns(route: &str, path: &str) -> bool {
    let mut sent = path.split('/').filter(|segment| !segment.is_empty());
    let fits = |own: &str| sent.next().is_some_and(|sent| own.starts_with('{') || own.eq_ignore_ascii_case(sent));
    route.split('/').skip(1).all(fits) && sent.next().is_none()
}

/// The prefix below which `path` is one of `endpoints`, if it is one and `app` has to do with the dialect.
pub fn endpoint_mount<'a>(endpoints: &[&str], app: &'a App, path: &RequestPath<'_>) -> Option<&'a str> {
    if app.dialect == DialectShare::None {
        return None;
    }
    ["", app.dialect_mount.as_str()].into_iter().find(|mount| {
        let mut rests = path.readings().filter_map(|reading| below(reading, mount));
        rests.any(|rest| endpoints.iter().any(|route| owns(route, rest)))
    })
}

pub fn find(name: Option<&str>) -> Result<Option<&'static dyn Dialect>> {
    let Some(name) = name.filter(|name| !name.is_empty() && !name.eq_ignore_ascii_case("native")) else {
        return Ok(None);
    };
    ALL.iter().find(|dialect| dialect.name().eq_ignore_ascii_case(name)).map(|dialect| Some(*dialect)).ok_or_else(
        || {
            let known: Vec<&str> = ALL.iter().map(|dialect| dialect.name()).collect();
            Error::config(format!("unknown dialect {name:?}; choose one of {}", known.join(", ")))
        },
    )
}

/// The settings to start from, before anything is configured.
pub fn default_settings(dialect: Option<&dyn Dialect>) -> Result<Settings> {
    let mut settings = Settings { dialect: dialect.map(|dialect| dialect.name().to_owned()), ..Settings::default() };
    for (name, value) in dialect.map_or(&[][..], Dialect::defaults) {
        keys::find(name).and_then(|key| (key.set)(&mut settings, value)).map_err(Error::internal)?;
    }
    Ok(settings)
}
