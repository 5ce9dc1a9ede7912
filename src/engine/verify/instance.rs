//! Facts about the whole installation, held in memory so that checks need no SQL.

use super::identity::invalid;
use crate::engine::server_secret::{Purpose, ServerSecret, hmac};
use crate::model::error::{Error, Result};
use crate::model::secret::{Digest, Secret};
use crate::store::Db;
use crate::store::meta::Fact;
use crate::store::signing_keys::SigningKey;

/// The owner under which [`Fact::ImportedHmacKeys`] is sealed.
pub const IMPORTED_HMAC_KEYS: &str = "imported HMAC keys";

/// Read again whenever the feed says that everything has changed.
#[derive(Default)]
pub struct Instance {
    pub setup_required: bool,
    pub has_chosen_keys: bool,
    pub imported_hmac_keys: Vec<Secret>,
    pub signing_keys: Vec<SigningKey>,
}

impl Instance {
    pub async fn load(db: &mut Db, secret: &ServerSecret) -> Result<Self> {
        let imported_hmac_keys = match db.fact(Fact::ImportedHmacKeys).await? {
            Some(sealed) => {
                serde_json::from_slice(&secret.unseal(IMPORTED_HMAC_KEYS, &sealed)?).map_err(Error::internal)?
            }
            None => Vec::new(),
        };
        Ok(Self {
            setup_required: db.first_owner().await?.is_none(),
            has_chosen_keys: db.fact(Fact::ChosenKeys).await?.is_some(),
            imported_hmac_keys,
            signing_keys: db.signing_keys().await?,
        })
    }

    /// Every HMAC under which `key` may have been stored: as a chosen key, or by a product that it was imported from.
    pub fn keyed_digests(&self, secret: &ServerSecret, key: &str) -> Vec<Digest> {
        if !self.has_chosen_keys {
            return Vec::new();
        }
        let under = |old: &Secret| secret.as_stored(hmac(old.expose().as_bytes(), &[key.as_bytes()]));
        let imported = self.imported_hmac_keys.iter().map(under);
        [secret.lasting_mac(Purpose::ChosenKey, key)].into_iter().chain(imported).collect()
    }

    pub(super) fn signing_key(&self, id: &str) -> Result<&SigningKey> {
        self.signing_keys.iter().find(|key| key.id == id).ok_or_else(|| invalid("the JWT's signing key is unknown"))
    }
}
