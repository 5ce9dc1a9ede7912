//! Single facts about the instance.

use super::query::{Row, sql};
use super::{Db, Tx};
use crate::model::error::Result;

#[derive(Clone, Copy)]
pub enum Fact {
    InstanceId,
    /// An HMAC that shows whether a process holds the right server secret.
    SecretCheck,
    /// Present once any key that a person chose has been stored.
    ChosenKeys,
    /// A sealed JSON list of the HMAC keys under which other products stored their keys.
    ImportedHmacKeys,
    /// `off` if the server that started last has `login.passwords = false`.
    Passwords,
    /// The server secrets that were in use before, sealed under the present one.
    EarlierSecrets,
}

impl Fact {
    fn name(self) -> &'static str {
        match self {
            Self::InstanceId => "instance_id",
            Self::SecretCheck => "secret_check",
            Self::ChosenKeys => "chosen_keys",
            Self::ImportedHmacKeys => "imported_hmac_keys",
            Self::Passwords => "passwords",
            Self::EarlierSecrets => "earlier_secrets",
        }
    }
}

impl Db {
    pub async fn fact(&mut self, fact: Fact) -> Result<Option<String>> {
        self.first(sql!("SELECT value FROM meta WHERE name = $1", fact.name()), Row::next).await
    }
}

impl Tx {
    pub async fn set_fact(&mut self, fact: Fact, value: &str) -> Result<()> {
        self.set_meta(fact.name(), value).await
    }

    pub(super) async fn set_meta(&mut self, name: &str, value: &str) -> Result<()> {
        let upsert = "INSERT INTO meta (name, value) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = $2";
        self.run(sql!(upsert, name, value)).await.map(drop)
    }
}
