//! Gathers settings. From weakest to strongest: defaults, the dialect's defaults, the file, the dialect's
//! variables, `DOORLATCH_*` variables, flags.

mod dotenv;
mod file;
pub mod presets;
mod providers;
mod tables;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::args::SharedFlags;
use super::output::note;
use crate::dialect::{self, Dialect};
use crate::gate::access::Access;
use crate::model::app::AppHeader;
use crate::model::app::header::{self, Reference};
use crate::model::error::{Error, Result};
use crate::model::secret::Secret;
use crate::model::settings::Settings;
use crate::model::settings::keys::{self, KEYS, SettingKey, Shape};
use crate::model::text;
use file::ConfigFile;

const CONFIG_VARIABLE: &str = "DOORLATCH_CONFIG";
const USUAL_FILE: &str = "doorlatch.toml";

pub struct Sources {
    file: Option<PathBuf>,
    flags: Vec<(&'static str, String)>,
    /// Each is one header, whatever it holds.
    pub header_flags: Vec<String>,
    environment: BTreeMap<String, String>,
}

pub fn read_text(path: &Path) -> Result<String, String> {
    let bytes = std::fs::read(path).map_err(|cause| format!("cannot read {}: {cause}", path.display()))?;
    text::decode(&bytes).map_err(|why| format!("{}: {why}", path.display()))
}

/// The apps of these settings, as a server would have them.
pub fn access_of(settings: &Settings) -> Result<Access> {
    let scheme = dialect::find(settings.dialect.as_deref())?.map(|dialect| dialect.auth_scheme(settings));
    Access::new(settings, &scheme.unwrap_or_default().rules, None)
}

impl Sources {
    pub fn new(shared: &SharedFlags) -> Self {
        let lossy = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        // An empty variable is how Compose files and unit files say "not set".
        let environment: BTreeMap<_, _> = std::env::vars_os()
            .map(|(name, value)| (lossy(name), lossy(value)))
            .filter(|(_, value)| !value.is_empty())
            .collect();
        let file = shared.config.clone().or_else(|| environment.get(CONFIG_VARIABLE).map(PathBuf::from));
        let mut sources = Self { file, flags: Vec::new(), header_flags: Vec::new(), environment };
        sources.flag("data_dir", shared.data_dir.clone());
        sources.flag("database_url", shared.database_url.clone());
        sources.flag("dialect", shared.dialect.clone());
        sources
    }

    /// Reading it unasked would let whoever can write to the working folder change the rules.
    pub fn note_an_unread_file(&self) {
        if self.file.is_none() && Path::new(USUAL_FILE).is_file() {
            note(&format!("note: {USUAL_FILE} is not read unless you pass --config {USUAL_FILE}"));
        }
    }

    pub fn flag(&mut self, setting: &'static str, value: Option<String>) {
        self.flags.extend(value.map(|value| (setting, value)));
    }

    pub fn load(&self) -> Result<Settings> {
        let mut settings = self.gather().map_err(Error::config)?;
        settings.take_public_url_from_domain();
        settings.check()?;
        access_of(&settings).map(|_| settings)
    }

    /// With the secrets that the apps' headers and the providers refer to, which only the server needs.
    pub fn load_for_server(&self) -> Result<Settings> {
        let mut settings = self.load()?;
        let read = |reference: &Reference| match reference {
            Reference::Env(name) => {
                let value = self.environment.get(name).map(|value| value.trim()).filter(|value| !value.is_empty());
                value.map(Secret::new).ok_or_else(|| format!("the variable {name} is not set"))
            }
            Reference::File(path) => read_secret(path).map(Secret::new),
        };
        let resolve = |headers: &mut [AppHeader]| headers.iter_mut().try_for_each(|header| header.resolve(read));
        resolve(&mut settings.headers)
            .map_err(|why| Error::config(format!("proxy.headers (--upstream-header): {why}")))?;
        for route in &mut settings.routes {
            resolve(&mut route.headers).map_err(|why| Error::config(route.about("headers", why)))?;
        }
        for provider in &mut settings.providers {
            if let Some(source) = &provider.secret_source {
                let secret = read(source).map_err(|why| format!("client_secret: {why}"));
                let set = secret.and_then(|secret| provider.set("client_secret", secret.expose()));
                set.map_err(|why| Error::config(format!("provider {}: {why}", provider.id)))?;
            }
        }
        Ok(settings)
    }

    fn gather(&self) -> Result<Settings, String> {
        let file = self.file.as_deref().map(ConfigFile::read).transpose()?;
        let flagged = self.flags.iter().find(|(setting, _)| *setting == "dialect").map(|(_, name)| name.as_str());
        let named = flagged
            .or(self.environment.get("DOORLATCH_DIALECT").map(String::as_str))
            .or(file.as_ref().and_then(ConfigFile::dialect));
        let dialect = dialect::find(named).map_err(|error| error.to_string())?;
        let mut settings = dialect::default_settings(dialect).map_err(|error| error.to_string())?;
        file.iter().try_for_each(|file| file.apply(&mut settings, dialect))?;
        dialect.into_iter().try_for_each(|dialect| self.apply_dialect_variables(&mut settings, dialect))?;
        self.apply_own_variables(&mut settings)?;
        for (name, value) in &self.flags {
            (keys::find(name)?.set)(&mut settings, value.trim())
                .map_err(|why| format!("--{}: {why}", name.replace(['_', '.'], "-")))?;
        }
        if !self.header_flags.is_empty() {
            let headers = self.header_flags.iter().map(|line| AppHeader::parse_line(line)).collect::<Result<_, _>>();
            settings.headers = headers.and_then(header::distinct).map_err(|why| format!("--upstream-header: {why}"))?;
        }
        settings.presets = presets::read_all()?.into_iter().map(|file| file.preset).collect();
        Ok(settings)
    }

    /// The variable's value, or the content of the file that `NAME_FILE` names.
    fn secret_variable(&self, name: &str) -> Result<Option<String>, String> {
        match (self.environment.get(name), self.environment.get(&format!("{name}_FILE"))) {
            (Some(_), Some(_)) => Err(format!("{name} and {name}_FILE are both set; keep one")),
            (None, Some(path)) => read_secret(Path::new(path)).map(Some).map_err(|why| format!("{name}_FILE: {why}")),
            (value, None) => Ok(value.cloned()),
        }
    }

    fn apply_dialect_variables(&self, settings: &mut Settings, dialect: &dyn Dialect) -> Result<(), String> {
        let dotenv = Path::new(".env");
        let dotenv = if dialect.reads_dotenv() && dotenv.is_file() { read_text(dotenv)? } else { String::new() };
        for variable in dialect.variables() {
            // Such products take their variables in any letter case.
            let in_any_case = self.environment.iter().find(|(name, _)| name.eq_ignore_ascii_case(variable.name));
            let in_any_case = in_any_case.filter(|_| dialect.reads_dotenv()).map(|(_, value)| value.clone());
            let value = match self.secret_variable(variable.name)?.or(in_any_case) {
                None => dotenv::value(&dotenv, variable.name)?,
                value => value,
            };
            value
                .iter()
                .try_for_each(|value| variable.apply(settings, value))
                .map_err(|why| format!("{}: {why}", variable.name))?;
        }
        Ok(())
    }

    fn apply_own_variables(&self, settings: &mut Settings) -> Result<(), String> {
        let mut known = vec![CONFIG_VARIABLE.to_owned()];
        for key in KEYS {
            let name = key.variable();
            let value = if key.shape == Shape::Secret {
                self.secret_variable(&name)?
            } else {
                self.environment.get(&name).cloned()
            };
            value
                .iter()
                .try_for_each(|value| (key.set)(settings, value.trim()))
                .map_err(|why| format!("{name}: {why}"))?;
            known.extend(variable_names(key));
        }
        // Kubernetes and people's scripts set variables of their own under this prefix, so only a near miss is fatal.
        for name in self.environment.keys().filter(|name| name.starts_with("DOORLATCH_") && !known.contains(name)) {
            let distance = |known: &&String| strsim::osa_distance(known, name);
            match known
                .iter()
                .min_by_key(distance)
                .filter(|nearest| distance(nearest) <= 2 || name.starts_with(nearest.as_str()))
            {
                Some(nearest) => return Err(format!("unknown variable {name}; did you mean {nearest}?")),
                None => note(&format!("warning: {name} is not a Doorlatch setting, and is ignored")),
            }
        }
        Ok(())
    }
}

fn variable_names(key: &SettingKey) -> impl Iterator<Item = String> {
    std::iter::once(key.variable()).chain((key.shape == Shape::Secret).then(|| format!("{}_FILE", key.variable())))
}

fn read_secret(path: &Path) -> Result<String, String> {
    let secret = read_text(path)?.trim().to_owned();
    // Falling back to "not set" could open a dialect to everyone.
    if secret.is_empty() { Err(format!("{} is empty", path.display())) } else { Ok(secret) }
}
