//! `doorlatch audit` and `doorlatch lockout`.

use std::time::Duration;

use clap::{Args, Subcommand};

use super::Context;
use super::output::{PageFlags, or_dash};
use crate::model::error::Result;
use crate::model::record::{AuditFilter, Outcome};
use crate::model::time::parse_duration;

#[derive(Args)]
pub struct AuditCommand {
    /// A username, key:NAME or system:cli
    #[arg(long)]
    actor: Option<String>,
    /// A whole action such as key.revoke, or its first part
    #[arg(long)]
    action: Option<String>,
    /// success or failure
    #[arg(long)]
    outcome: Option<Outcome>,
    /// The username or id that was acted on
    #[arg(long)]
    target: Option<String>,
    /// The client's address
    #[arg(long)]
    address: Option<String>,
    /// Only the last stretch of time, such as 24h
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    since: Option<Duration>,
    /// Leave out the last stretch of time, such as 1h
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    until: Option<Duration>,
    #[command(flatten)]
    page: PageFlags,
}

impl AuditCommand {
    pub(super) async fn run(self, Context { engine, actor, out }: &Context) -> Result<()> {
        let Self { actor: by, action, outcome, target, address, since, until, page } = self;
        let filter = AuditFilter {
            actor: by,
            action,
            outcome,
            target,
            address,
            since: since.map(|span| engine.now() - span),
            until: until.map(|span| engine.now() - span),
        };
        let header = ["TIME", "ACTOR", "ACTION", "OUTCOME", "TARGET", "DETAIL", "ADDRESS"];
        out.list(&engine.audit.list(actor, &filter, page.paging()?).await?, "No entries.", header, |entry| {
            let [by, target, detail, address] =
                [&entry.actor, &entry.target, &entry.detail, &entry.address].map(|text| or_dash(text.as_ref()));
            [entry.at.to_string(), by, entry.action.clone(), entry.outcome.as_str().into(), target, detail, address]
        })
    }
}

#[derive(Subcommand)]
pub enum LockoutCommand {
    /// List the addresses that are locked out now
    List(PageFlags),
    /// End an address's lockout, and forget its failures
    Clear { address: String },
}

impl LockoutCommand {
    pub(super) async fn run(self, Context { engine, actor, out }: &Context) -> Result<()> {
        match self {
            Self::List(flags) => {
                let page = engine.lockouts.list(actor, &flags.lockout_paging()?).await?;
                out.list(&page, "No address is locked out.", ["ADDRESS", "UNTIL"], |lockout| {
                    [lockout.address.clone(), lockout.until.to_string()]
                })
            }
            Self::Clear { address } => {
                engine.lockouts.unlock(actor, &address).await.and_then(|()| out.done("The address is unlocked."))
            }
        }
    }
}
