//! The server secret, and the HMACs and encryption derived from it.
//!
//! A rotation encrypts everything again. A stored HMAC cannot be made again without the code or key that it stands for,
//! so it is wrapped in one more HMAC instead, and the earlier secrets are kept, encrypted, to compute the inner ones.

pub mod file;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use data_encoding::BASE64URL_NOPAD;
use hmac::{Hmac, KeyInit, Mac};
use zeroize::Zeroizing;

use crate::model::error::{Code, Error, Result};
use crate::model::secret::{Digest, random_bytes};
use crate::store::Db;
use crate::store::meta::Fact;

/// The owner under which [`Fact::EarlierSecrets`] is sealed.
const EARLIER_SECRETS: &str = "earlier secrets";

/// Keeps the uses of the one secret apart. The numbers are part of the storage format.
#[derive(Clone, Copy)]
pub enum Purpose {
    Check = 1,
    Sealing = 2,
    SetupCode = 3,
    Csrf = 4,
    ChosenKey = 5,
    RefreshSuccessor = 6,
    RecoveryCode = 7,
    PairingCode = 8,
    LoginTicket = 9,
    UnknownAccount = 10,
    #[cfg(feature = "cli")]
    ProductKey = 11,
    PasskeyChallenge = 12,
    AccessToken = 13,
    UserCode = 14,
    McpSession = 15,
    Wrapping = 16,
}

pub struct ServerSecret {
    current: Zeroizing<[u8; 32]>,
    /// Oldest first.
    earlier: Zeroizing<Vec<[u8; 32]>>,
}

/// What ties a database, or a backup, to one secret.
pub struct Tie {
    pub instance_id: String,
    /// Shows whether a secret is the right one, and nothing about the secret.
    pub check: String,
}

impl Tie {
    /// `None` for a new database.
    pub async fn of(db: &mut Db) -> Result<Option<Self>> {
        let Some(instance_id) = db.fact(Fact::InstanceId).await? else { return Ok(None) };
        Ok(Some(Self { instance_id, check: db.fact(Fact::SecretCheck).await?.unwrap_or_default() }))
    }
}

#[expect(clippy::expect_used, reason = "HMAC takes a key of any length")]
pub fn hmac(key: &[u8], parts: &[&[u8]]) -> Digest {
    let mut mac = Hmac::<sha2::Sha256>::new_from_slice(key).expect("any key length");
    parts.iter().for_each(|part| mac.update(part));
    Digest(mac.finalize().into_bytes().into())
}

fn mac_under(key: &[u8; 32], purpose: Purpose, message: &[u8]) -> Digest {
    hmac(key, &[&[purpose as u8], message])
}

impl ServerSecret {
    fn of(bytes: [u8; 32]) -> Self {
        Self { current: bytes.into(), earlier: Zeroizing::default() }
    }

    pub fn random() -> Self {
        Self::of(random_bytes())
    }

    pub fn tie(&self, instance_id: &str) -> Tie {
        Tie { instance_id: instance_id.to_owned(), check: self.mac(Purpose::Check, instance_id).to_hex() }
    }

    pub fn fits(&self, tie: &Tie) -> bool {
        Digest::from_hex(&tie.check).is_some_and(|check| check.matches(&self.mac(Purpose::Check, &tie.instance_id)))
    }

    /// Refuses once the secret has been rotated. Whatever this process went on to store could never be read.
    pub async fn require_current(&self, db: &mut Db, instance_id: &str) -> Result<()> {
        let check = db.fact(Fact::SecretCheck).await?.unwrap_or_default();
        // A database that was put in the place of this one has an id of its own.
        if self.tie(instance_id).check == check || Tie::of(db).await?.is_some_and(|tie| self.fits(&tie)) {
            return Ok(());
        }
        let error = Code::Unavailable.saying("Doorlatch's server secret has been replaced, so it needs a restart.");
        Err(error.because("the server secret has been replaced; restart Doorlatch with the new one"))
    }

    pub async fn with_earlier(self, db: &mut Db) -> Result<Self> {
        let Some(sealed) = db.fact(Fact::EarlierSecrets).await? else { return Ok(self) };
        let earlier = self.unseal(EARLIER_SECRETS, &sealed)?.as_chunks().0.to_vec().into();
        Ok(Self { earlier, ..self })
    }

    /// Gives `None` if this secret has been in use before, and else [`Fact::EarlierSecrets`] too.
    #[cfg(feature = "cli")]
    pub fn following(self, old: &Self) -> Result<Option<(Self, String)>> {
        let earlier = Zeroizing::new([&old.earlier[..], &[*old.current]].concat());
        if earlier.contains(&self.current) {
            return Ok(None);
        }
        let sealed = self.seal(EARLIER_SECRETS, earlier.as_flattened())?;
        Ok(Some((Self { earlier, ..self }, sealed)))
    }

    /// For what is not stored, and may stop working at a rotation.
    pub fn mac(&self, purpose: Purpose, text: &str) -> Digest {
        mac_under(&self.current, purpose, text.as_bytes())
    }

    /// What [`mac`](Self::mac) gave before the last rotation.
    pub fn previous_mac(&self, purpose: Purpose, text: &str) -> Option<Digest> {
        self.earlier.last().map(|key| mac_under(key, purpose, text.as_bytes()))
    }

    /// For what is stored. Its column must be among those that a rotation wraps.
    pub fn lasting_mac(&self, purpose: Purpose, text: &str) -> Digest {
        self.as_stored(mac_under(self.earlier.first().unwrap_or(&self.current), purpose, text.as_bytes()))
    }

    /// What every rotation so far would have made of a digest that was stored before the first.
    pub fn as_stored(&self, digest: Digest) -> Digest {
        let later = self.earlier.iter().chain([&*self.current]).skip(1);
        later.fold(digest, |inner, key| mac_under(key, Purpose::Wrapping, &inner.0))
    }

    /// What the rotation to this secret makes of a stored digest.
    #[cfg(feature = "cli")]
    pub fn wrap(&self, digest: Digest) -> Digest {
        mac_under(&self.current, Purpose::Wrapping, &digest.0)
    }

    fn cipher(&self) -> Result<LessSafeKey> {
        UnboundKey::new(&AES_256_GCM, &self.mac(Purpose::Sealing, "").0).map(LessSafeKey::new).map_err(Error::internal)
    }

    /// Encrypts with AES-256-GCM. The result opens only for the same `owner`, so it cannot be moved to another row.
    pub fn seal(&self, owner: &str, plain: &[u8]) -> Result<String> {
        let nonce = random_bytes::<NONCE_LEN>();
        let mut sealed = plain.to_vec();
        self.cipher()?
            .seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::from(owner), &mut sealed)
            .map_err(Error::internal)?;
        Ok(BASE64URL_NOPAD.encode(&[&nonce[..], &sealed].concat()))
    }

    pub fn unseal(&self, owner: &str, sealed: &str) -> Result<Zeroizing<Vec<u8>>> {
        let damaged = || Error::internal(format!("the encrypted value of {owner} is damaged"));
        let mut bytes = Zeroizing::new(BASE64URL_NOPAD.decode(sealed.as_bytes()).map_err(|_| damaged())?);
        let (nonce, body) = bytes.split_first_chunk_mut::<NONCE_LEN>().ok_or_else(damaged)?;
        let plain = self
            .cipher()?
            .open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::from(owner), body)
            .map_err(|_| damaged())?;
        Ok(Zeroizing::new(plain.to_vec()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sealed_value_opens_only_with_its_secret_and_owner() {
        let (secret, other) = (ServerSecret::random(), ServerSecret::random());
        let sealed = secret.seal("alice", b"seed").unwrap();
        assert_eq!(*secret.unseal("alice", &sealed).unwrap(), b"seed");
        assert!(secret.unseal("bob", &sealed).is_err() && other.unseal("alice", &sealed).is_err());
    }
}
