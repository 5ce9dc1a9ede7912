//! Facts about the whole installation, held in memory so that checks need no SQL.

use super::identity::invalid;
use crate::engine::server_secret::ServerSecret;
use crate::model::error::{Error, Result};
use crate::model::secret::Secret;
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

    pub(super) fn signing_key(&self, id: &str) -> Result<&SigningKey> {
        self.signing_keys.iter().find(|key| key.id == id).ok_or_else(|| invalid("the JWT's signing key is unknown"))
    }
}
