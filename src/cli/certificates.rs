//! `doorlatch certificate`.

use clap::Subcommand;
use serde::Serialize;

use super::Context;
use super::output::{or_dash, table};
use crate::model::certificate::CertificateStatus;
use crate::model::certificate::names::parse_domain;
use crate::model::error::Result;

#[derive(Subcommand)]
pub enum CertificateCommand {
    /// Show when each certificate expires, and why its last order failed
    List,
    /// Have a running server order a new certificate now, without waiting out an earlier failure
    Renew {
        /// A name that `certificate list` shows
        #[arg(value_parser = parse_domain)]
        name: String,
    },
}

#[derive(Serialize)]
struct Listed {
    #[serde(flatten)]
    status: CertificateStatus,
    directory: String,
}

impl CertificateCommand {
    pub(super) async fn run(self, Context { engine, actor, out }: &Context) -> Result<()> {
        if let Self::Renew { name } = self {
            engine.certificates.renew_now(actor, &name).await?;
            return out.done(&format!(
                "A new certificate for {name} has been asked for. A server that has this name will order it."
            ));
        }
        let records = engine.certificates.all().await?.into_iter();
        let items: Vec<_> =
            records.map(|it| Listed { status: it.status(engine.now()), directory: it.directory }).collect();
        let row = |Listed { status, directory }: &Listed| {
            let next = status.next_order_at.map_or_else(|| "now".into(), |at| at.to_string());
            [status.name.clone(), or_dash(status.expires_at), next, directory.clone()]
        };
        let failures = items.iter().filter_map(|Listed { status, .. }| {
            Some(format!("\n\nThe last order for {} failed: {}", status.name, status.error.as_ref()?))
        });
        out.show(&serde_json::json!({ "items": items }), || match items.is_empty() {
            true => "There are no certificates. `serve --domain NAME` obtains them.".into(),
            false => {
                table(["NAME", "EXPIRES", "NEXT ORDER", "AUTHORITY"], items.iter().map(row))
                    + &failures.collect::<String>()
            }
        })
    }
}
