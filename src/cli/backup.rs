//! `doorlatch backup` and `doorlatch restore`.

use std::path::PathBuf;

use clap::Args;

use super::output::{Output, note};
use crate::engine::transfer::backup::{SecretState, Summary, back_up, restore};
use crate::model::error::{Error, Result};
use crate::model::settings::Settings;
use crate::model::time::Clock;

#[derive(Args)]
pub struct BackupCommand {
    /// The file to write
    file: PathBuf,
    /// Replace an earlier backup of that name
    #[arg(long)]
    force: bool,
}

impl BackupCommand {
    pub(super) async fn run(self, settings: Settings, out: Output) -> Result<()> {
        if self.file.as_os_str() == "-" {
            return Err(Error::config("a backup goes to a file, so that it appears whole or not at all; name one"));
        }
        let summary = back_up(&settings, &self.file, self.force, Clock::default().timestamp()).await?;
        let advice = match summary.secret {
            SecretState::Right => format!("It is in {}.", summary.secret_source),
            _ => format!("It is NOT in {}; find it where the server runs.", summary.secret_source),
        };
        let done = format!("Backed up {} to {}.", contents(&summary), self.file.display());
        show(
            out,
            &summary,
            done,
            format!("Keep the server secret beside the backup, which is no use without it. {advice}"),
        )
    }
}

#[derive(Args)]
pub struct RestoreCommand {
    /// A file that `doorlatch backup` wrote
    file: PathBuf,
}

impl RestoreCommand {
    pub(super) async fn run(self, settings: Settings, out: Output) -> Result<()> {
        let summary = restore(&settings, &self.file, Clock::default().timestamp()).await?;
        let source = &summary.secret_source;
        let advice = match summary.secret {
            SecretState::Right => {
                format!("The server secret in {source} is the right one. Keep it beside the database.")
            }
            _ => format!(
                "Before you start Doorlatch, copy the server secret that was kept beside the backup to {source}, \
                 where the server's user must be able to read it, or set DOORLATCH_SECRET to its content."
            ),
        };
        let done = format!(
            "Restored {} as of {}. Revoke again whatever was revoked since then.",
            contents(&summary),
            summary.created_at
        );
        show(out, &summary, done, advice)
    }
}

fn contents(summary: &Summary) -> String {
    let count = |table| summary.rows.get(table).copied().unwrap_or(0);
    let all: usize = summary.rows.values().sum();
    format!("{all} rows (users: {}, keys: {}, sessions: {})", count("users"), count("api_keys"), count("sessions"))
}

/// The word about the secret is said even beside JSON.
fn show(out: Output, summary: &Summary, done: String, about_the_secret: String) -> Result<()> {
    if out.json {
        note(&about_the_secret);
    }
    out.show(summary, || format!("{done}\n{about_the_secret}"))
}
