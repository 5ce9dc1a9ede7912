//! What users, service keys and links have inherited. Few have anything, so it is kept among the instance's facts.

use super::query::{Row, sql};
use super::{Db, Tx};
use crate::model::bars::Bars;
use crate::model::error::{Error, Result};

/// Each by its id, and a link by its user's.
#[derive(Clone, Copy)]
pub enum Heir<'a> {
    User(&'a str),
    Key(&'a str),
    Link(&'a str),
}

impl Heir<'_> {
    fn fact(self) -> String {
        match self {
            Self::User(id) => format!("bars:user:{id}"),
            Self::Key(id) => format!("bars:key:{id}"),
            Self::Link(id) => format!("bars:link:{id}"),
        }
    }
}

impl Db {
    pub async fn bars(&mut self, heir: Heir<'_>) -> Result<Bars> {
        let stored: Option<String> =
            self.first(sql!("SELECT value FROM meta WHERE name = $1", heir.fact()), Row::next).await?;
        stored.map_or_else(|| Ok(Bars::default()), |json| serde_json::from_str(&json).map_err(Error::internal))
    }
}

impl Tx {
    pub async fn set_bars(&mut self, heir: Heir<'_>, bars: &Bars) -> Result<()> {
        self.run(sql!("DELETE FROM meta WHERE name = $1", heir.fact())).await?;
        if *bars != Bars::default() {
            let json = serde_json::to_string(bars).map_err(Error::internal)?;
            self.run(sql!("INSERT INTO meta (name, value) VALUES ($1, $2)", heir.fact(), json)).await?;
        }
        Ok(())
    }

    pub async fn add_bars(&mut self, heir: Heir<'_>, more: Bars) -> Result<()> {
        let all = self.bars(heir).await?.and(more);
        self.set_bars(heir, &all).await
    }
}
