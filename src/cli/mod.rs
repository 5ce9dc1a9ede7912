//! The command line.

mod args;
mod audit;
mod backup;
mod certificates;
mod clients;
mod config;
mod explain;
mod health;
mod import;
mod keys;
mod output;
mod preset;
mod projects;
mod secret;
mod serve;
mod snippet;
mod terminal;
mod users;
mod ways_in;

use std::process::ExitCode;
use std::sync::Arc;

use clap::{CommandFactory, Parser};

use crate::dispatch;
use crate::engine::{Actor, Engine, Process};
use crate::model::error::{Error, Result};
use crate::model::settings::Settings;
use crate::model::time::Clock;
use args::{Cli, Command};
use output::Output;

/// What a command that works on the database needs.
struct Context {
    engine: Arc<Engine>,
    actor: Actor,
    out: Output,
}

/// The whole of the `doorlatch` binary.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(Error::internal);
    let outcome = runtime.and_then(|runtime| {
        let outcome = runtime.block_on(Box::pin(run(cli)));
        runtime.shutdown_background();
        outcome
    });
    outcome.map_or_else(
        |error| {
            output::note(&format!("error: {error}"));
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

async fn run(Cli { command, shared, json }: Cli) -> Result<()> {
    let out = Output { json };
    let mut sources = config::Sources::new(&shared);
    if !matches!(command, Command::Login(_) | Command::Token(_) | Command::Logout(_)) {
        sources.note_an_unread_file();
    }
    if let Some(flags) = command.server_flags() {
        flags.add_to(&mut sources);
    }
    let needs_existing_data = command.needs_existing_data();
    let is_about_the_server = matches!(command, Command::Secret(_) | Command::Certificate(_));
    let settings = || {
        let settings = sources.load()?;
        // In the wrong folder it would leave an empty database, which later commands would take for the real one.
        let is_strict = is_about_the_server || settings.data_dir == Settings::default().data_dir;
        if needs_existing_data && is_strict && settings.database_url.is_none() && !settings.data_dir.exists() {
            return Err(Error::config(format!(
                "there is no data folder at {}; run this in the server's folder, or pass --data-dir",
                settings.data_dir.display()
            )));
        }
        Ok(settings)
    };
    match command {
        Command::Serve(_) => serve::run(sources).await,
        Command::Health(_) => health::run(&settings()?, out).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "doorlatch", &mut script);
            output::print(String::from_utf8_lossy(&script).trim_end())
        }
        Command::Login(command) => command.run(out).await,
        Command::Token(command) => command.print_token(out).await,
        Command::Logout(command) => command.log_out(out).await,
        Command::Preset(command) => command.run(out),
        Command::Explain(command) => command.run(settings()?, out).await,
        Command::Snippet(command) => command.run(settings()?, out).await,
        Command::Import(command) => command.run(settings()?, out).await,
        Command::Backup(command) => command.run(settings()?, out).await,
        Command::Restore(command) => command.run(settings()?, out).await,
        Command::User(command) => Context::with(settings()?, out, async |context| command.run(context).await).await,
        Command::Session(command) => Context::with(settings()?, out, async |context| command.run(context).await).await,
        Command::Passkey(command) => Context::with(settings()?, out, async |context| command.run(context).await).await,
        Command::Provider(command) => Context::with(settings()?, out, async |context| command.run(context).await).await,
        Command::Key(command) => Context::with(settings()?, out, async |context| command.run(context).await).await,
        Command::Pair(command) => Context::with(settings()?, out, async |context| command.run(context).await).await,
        Command::SigningKey(command) => {
            Context::with(settings()?, out, async |context| command.run(context).await).await
        }
        Command::Secret(command) => Context::with(settings()?, out, async |context| command.run(context).await).await,
        Command::Certificate(command) => {
            Context::with(settings()?, out, async |context| command.run(context).await).await
        }
        Command::Project(command) => Context::with(settings()?, out, async |context| command.run(context).await).await,
        Command::Client(command) => Context::with(settings()?, out, async |context| command.run(context).await).await,
        Command::Audit(command) => Context::with(settings()?, out, async |context| command.run(context).await).await,
        Command::Lockout(command) => Context::with(settings()?, out, async |context| command.run(context).await).await,
    }
}

impl Context {
    /// The server makes the projects that its settings name, but a command may come before its first start.
    async fn expect_project(&self, id: &str) -> Result<()> {
        if self.engine.settings().names_project(id) { self.engine.projects.ensure(id).await } else { Ok(()) }
    }

    async fn with(settings: Settings, out: Output, work: impl AsyncFnOnce(&Self) -> Result<()>) -> Result<()> {
        // Run from the wrong folder, a command would quietly work on a database that no server reads.
        if settings.database_url.is_none() && !settings.data_dir.exists() {
            output::note(&format!(
                "note: starting a new data folder at {}; --data-dir names another",
                settings.data_dir.display()
            ));
        }
        let engine = dispatch::open_engine(Process::Command, settings, Clock::default()).await?;
        let context = Self { engine, actor: Actor::cli(), out };
        let outcome = work(&context).await;
        if let Err(warning) = context.engine.close().await {
            output::note(&format!("warning: {warning}"));
        }
        outcome
    }
}
