//! `doorlatch secret`.

use std::path::PathBuf;

use clap::Subcommand;

use super::Context;
use super::output::note;
use crate::model::error::Result;

#[derive(Subcommand)]
pub enum SecretCommand {
    /// Replace the server secret. Nobody loses a key, a TOTP seed or a recovery code; servers need a restart
    Rotate {
        /// Take the new secret, 64 hex characters, from this file. Needed if the present one is not in the data folder
        #[arg(long, value_name = "FILE")]
        new_secret_file: Option<PathBuf>,
    },
}

impl SecretCommand {
    pub(super) async fn run(self, Context { engine, actor, out }: &Context) -> Result<()> {
        let Self::Rotate { new_secret_file } = self;
        let rotated = engine.secret_rotation.rotate(actor, new_secret_file.as_deref()).await?;
        let (new, database) = (rotated.secret_file.display(), engine.location());
        out.show(&rotated, || format!("The server secret of {database} is now the one in {new}."))?;
        if rotated.old_secret_file.is_none() {
            note("That file is its only copy. Put it in the old one's place before you run another command.");
        }
        note(match engine.is_clustered() || rotated.old_secret_file.is_none() {
            true => "Give it to every server, and restart each one. Until then a running server answers 503.",
            false => "If the server is running, restart it. Until then it answers 503.",
        });
        let kept = rotated.old_secret_file.as_ref().map(|path| format!("which is now in {}", path.display()));
        let kept = kept.unwrap_or_else(|| "so keep a copy of it".into());
        note(&format!("Earlier backups still need the old secret, {kept}. Make a new backup now."));
        Ok(())
    }
}
