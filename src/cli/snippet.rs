use clap::Args;

use super::output::Output;
use crate::model::error::{Error, Result};
use crate::model::settings::Settings;

#[derive(Args)]
pub struct SnippetCommand {
    #[command(flatten)]
    pub server: super::args::ServerFlags,
}

impl SnippetCommand {
    pub(super) async fn run(self, _: Settings, _: Output) -> Result<()> {
        Err(Error::config("this command is not available"))
    }
}
