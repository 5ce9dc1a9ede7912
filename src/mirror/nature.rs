//! Whether the server is the product. An app that only reads `Remote-User` may stand in its place, and is then told
//! nothing.

use std::time::Duration;

use tokio::time::Instant;

use super::Mirror;
use crate::model::error::{Code, Result};

/// An app that fails on every path that it does not know is asked no more often than this.
const DOUBT_KEPT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Nature {
    Unknown,
    /// It answered with a failure at that time.
    Doubtful(Instant),
    StandIn,
    Product,
}

impl Mirror {
    pub(super) async fn nature(&self) -> Result<Nature> {
        let known = *self.nature.lock();
        match known {
            Nature::StandIn | Nature::Product => Ok(known),
            Nature::Doubtful(since) if since.elapsed() < DOUBT_KEPT => Ok(known),
            _ => self.ask_nature().await,
        }
    }

    /// Asks again, and keeps what was known if the server cannot be reached.
    pub(super) async fn ask_nature(&self) -> Result<Nature> {
        let found = match self.directory.checks_callers().await? {
            Some(true) => Nature::Product,
            Some(false) => Nature::StandIn,
            None => Nature::Doubtful(Instant::now()),
        };
        let mut known = self.nature.lock();
        if *known != Nature::Product {
            *known = found;
        }
        Ok(*known)
    }

    /// An error while that cannot be told.
    pub(super) async fn is_the_product(&self) -> Result<bool> {
        match self.nature().await? {
            Nature::Product => Ok(true),
            Nature::StandIn => Ok(false),
            _ => Err(Code::UpstreamDown.because(format!("{} answers with a failure", self.address))),
        }
    }

    /// For when a server that was taken for a stand-in refuses a known caller. The product may have taken its place.
    pub(super) fn forget_nature(&self) {
        let mut known = self.nature.lock();
        if *known != Nature::Product {
            *known = Nature::Unknown;
        }
    }
}
