//! `doorlatch import`.

use std::io::Read;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use encoding_rs::{Encoding, WINDOWS_1252};
use serde::Serialize;

use super::Context;
use super::args::SharedFlags;
use super::config::Sources;
use super::output::{Output, note};
use crate::engine::transfer::import::{ForeignDatabase, ImportOptions, Imported};
use crate::model::error::{Code, Error, Result};
use crate::model::import::date::DateOrder;
use crate::model::import::rename::Rename;
use crate::model::import::{Batch, docsfy, htpasswd, keys, mallard, snippbot};
use crate::model::role::Role;
use crate::model::secret::{Secret, random_id};
use crate::model::settings::Settings;
use crate::model::text;

const KEYS_PER_PROGRESS_LINE: usize = 50_000;
const MOST_NAMES_SHOWN: usize = 20;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Format {
    /// An Apache or nginx password file, or the users in the settings of Tinyauth, Traefik or Caddy
    Htpasswd,
    /// A CSV file with name, role, and key or key_sha256; optionally user, project and expires_at
    Keys,
    /// Snippbot's auth.db
    Snippbot,
    /// Mallard's api_keys.json
    Mallard,
    /// docsfy's docsfy.db, with the old ADMIN_KEY in the environment or in .env
    Docsfy,
}

#[derive(Clone, Copy, ValueEnum)]
enum DateOrderFlag {
    #[value(alias = "dmy")]
    DayFirst,
    #[value(alias = "mdy")]
    MonthFirst,
}

#[derive(Args)]
pub struct ImportCommand {
    #[arg(ignore_case = true)]
    format: Format,
    /// The file to read, or - for text on standard input
    path: PathBuf,
    /// Check everything and say what would be done, but change nothing
    #[arg(long)]
    dry_run: bool,
    /// For htpasswd: the users' role [default: operator]
    #[arg(long)]
    role: Option<Role>,
    /// Import the user OLD under the name NEW; may be repeated
    #[arg(long, value_name = "OLD=NEW")]
    rename: Vec<Rename>,
    /// For keys: how to read a date like 01/02/2027, where no other date in the file shows it
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrderFlag>,
    /// The code page of a text file that is not Unicode, such as windows-1251
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
}

fn encoding(name: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or_else(|| "use a name like windows-1251, shift_jis or gbk".into())
}

#[derive(Serialize)]
struct Report {
    dry_run: bool,
    #[serde(flatten)]
    imported: Imported,
}

impl ImportCommand {
    pub(super) async fn run(self, mut settings: Settings, out: Output) -> Result<()> {
        if self.role.is_some() && self.format != Format::Htpasswd {
            return Err(Error::config("--role is for htpasswd alone; the other formats have their own roles"));
        }
        if !self.rename.is_empty() && matches!(self.format, Format::Keys | Format::Mallard) {
            return Err(Error::config("--rename is for users, and this format holds only keys"));
        }
        let batch = self.read(&settings).await.map_err(|faults| self.refusal(&faults))?;
        batch.notes.iter().for_each(|text| note(&format!("note: {text}")));
        if batch.users.is_empty() && batch.keys.is_empty() {
            note(&format!("warning: {} holds no users and no keys", self.path.display()));
        }
        // A dry run must not leave a database where there was none.
        let scratch =
            (self.dry_run && settings.database_url.is_none() && !settings.data_dir.join("doorlatch.db").exists())
                .then(|| std::env::temp_dir().join(random_id("doorlatch")));
        if let Some(scratch) = &scratch {
            note(&format!("note: there is no database in {} yet", settings.data_dir.display()));
            crate::store::private_files::create_private_folder(scratch)?;
            settings.data_dir.clone_from(scratch);
        }
        let outcome = Context::with(settings, out, async |context| self.apply(context, batch).await).await;
        let _ = scratch.map(std::fs::remove_dir_all);
        outcome
    }

    fn refusal(&self, faults: &str) -> Error {
        let gap = if faults.contains('\n') { "\n" } else { " " };
        Error::config(format!("nothing was imported from {}:{gap}{faults}", self.path.display()))
    }

    async fn read(&self, settings: &Settings) -> Result<Batch, String> {
        match self.format {
            Format::Htpasswd => htpasswd::parse(&self.text()?, self.role.unwrap_or(Role::Operator), &self.rename),
            Format::Keys => {
                let order = self.date_order.map(|flag| match flag {
                    DateOrderFlag::DayFirst => DateOrder::DayFirst,
                    DateOrderFlag::MonthFirst => DateOrder::MonthFirst,
                });
                keys::parse(&self.text()?, order)
            }
            Format::Mallard => mallard::parse(&self.text()?),
            Format::Snippbot => {
                let mut source = ForeignDatabase::open(&self.path).await?;
                let batch = snippbot::parse(
                    source.rows(&snippbot::USERS).await?,
                    source.rows(&snippbot::KEYS).await?,
                    &self.rename,
                )?;
                Ok(Batch { notes: source.left_unread().await?, ..batch })
            }
            Format::Docsfy => {
                let mut source = ForeignDatabase::open(&self.path).await?;
                let batch =
                    docsfy::parse(source.rows(&docsfy::USERS).await?, docsfy_admin_key(settings)?, &self.rename)?;
                Ok(Batch { notes: source.left_unread().await?, ..batch })
            }
        }
    }

    fn text(&self) -> Result<String, String> {
        let mut bytes = Vec::new();
        let read = if self.path == Path::new("-") {
            std::io::stdin().read_to_end(&mut bytes)
        } else {
            std::fs::File::open(&self.path).and_then(|mut file| file.read_to_end(&mut bytes))
        };
        read.map_err(|cause| format!("The file cannot be read: {cause}."))?;
        if bytes.starts_with(b"PK\x03\x04") {
            return Err("The file is a workbook or a zip archive. Save it as CSV or unpack it.".into());
        }
        let encoding = self.encoding.unwrap_or_else(|| text::unmarked_encoding(&bytes));
        let text = text::decode_as(&bytes, encoding)?;
        if self.encoding.is_none() && encoding == WINDOWS_1252 && Encoding::for_bom(&bytes).is_none() {
            if let Some(line) = text::line_in_another_code_page(&bytes) {
                return Err(format!(
                    "line {line}: The file is not all UTF-8, and its code page cannot be told. \
                     Save it as UTF-8, or name the code page, as in --encoding windows-1251."
                ));
            }
            note("note: The file is not Unicode, and is read as windows-1252. --encoding names another code page.");
        }
        Ok(text)
    }

    async fn apply(&self, Context { engine, actor, out }: &Context, batch: Batch) -> Result<()> {
        let total = batch.keys.len();
        let mut progress = |done: usize| {
            if done.is_multiple_of(KEYS_PER_PROGRESS_LINE) {
                note(&format!("{done} of {total} keys"));
            }
        };
        let format = self.format.to_possible_value().unwrap_or_default();
        let options = ImportOptions { format: format.get_name(), dry_run: self.dry_run, progress: &mut progress };
        let imported = engine.importer.import(actor, batch, options).await.map_err(|error| match error.kind() {
            Code::Invalid => self.refusal(error.message()),
            _ => error,
        })?;
        imported.notes.iter().for_each(|text| note(&format!("note: {text}")));
        let report = Report { dry_run: self.dry_run, imported };
        out.show(&report, || report.for_people())
    }
}

/// Read as docsfy itself reads it, whichever dialect this instance speaks.
fn docsfy_admin_key(settings: &Settings) -> Result<Secret, String> {
    let find = |settings: &Settings| settings.dialect_values.get("ADMIN_KEY").cloned();
    if let Some(key) = find(settings) {
        return Ok(key);
    }
    let flags = SharedFlags { data_dir: None, database_url: None, config: None, dialect: Some("docsfy".into()) };
    find(&Sources::new(&flags).load().map_err(|error| error.to_string())?).ok_or_else(|| {
        "docsfy hashed its users' keys with its ADMIN_KEY. Set that in the environment or in .env.".into()
    })
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl Report {
    fn for_people(&self) -> String {
        let done = &self.imported;
        let verb = if self.dry_run { "Dry run: nothing was changed. Would import" } else { "Imported" };
        let mut lines =
            vec![format!("{verb} {} and {}.", counted(done.users_added, "user"), counted(done.keys_added, "key"))];
        lines.extend(done.owner.iter().map(|name| format!("Owner: {name}")));
        lines.extend(done.users_renamed.iter().map(|(old, new)| format!("{old} signs in as {new}.")));
        for (count, what) in [
            (done.users_added_with_totp, "Of those users, with two-step sign-in"),
            (done.keys_added_inactive, "Of those keys, revoked or expired"),
            (done.keys_revoked, "Keys revoked here because the source has revoked them"),
            (done.keys_skipped, "Keys already here, and left as they are"),
        ] {
            lines.extend((count > 0).then(|| format!("{what}: {count}")));
        }
        if !done.users_skipped.is_empty() {
            let mut names: Vec<String> = done.users_skipped.iter().take(MOST_NAMES_SHOWN).cloned().collect();
            let more = done.users_skipped.len() - names.len();
            names.extend((more > 0).then(|| format!("and {more} more")));
            lines.push(format!("Users already known here, and left as they are: {}", names.join(", ")));
        }
        lines.join("\n")
    }
}
