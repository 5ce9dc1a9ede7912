//! The server secret, and the HMACs and encryption derived from it.

use std::io::Write;
use std::path::{Path, PathBuf};

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use data_encoding::BASE64URL_NOPAD;
use hmac::{Hmac, KeyInit, Mac};
use zeroize::Zeroizing;

use crate::model::error::{AnySource, Error, Result};
use crate::model::secret::{Digest, random_bytes, random_id};
use crate::model::settings::Settings;
use crate::model::text;
use crate::store::private_files::{create_private_file, create_private_folder};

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
}

pub struct ServerSecret(Zeroizing<[u8; 32]>);

#[expect(clippy::expect_used, reason = "HMAC takes a key of any length")]
pub fn hmac(key: &[u8], parts: &[&[u8]]) -> Digest {
    let mut mac = Hmac::<sha2::Sha256>::new_from_slice(key).expect("any key length");
    parts.iter().for_each(|part| mac.update(part));
    Digest(mac.finalize().into_bytes().into())
}

pub fn file_path(settings: &Settings) -> PathBuf {
    settings.data_dir.join("secret")
}

impl ServerSecret {
    /// From the `secret` setting, or else from the data folder.
    pub fn find(settings: &Settings) -> Result<Option<Self>> {
        let path = file_path(settings);
        let refuse =
            |cause: AnySource| Error::config_from(format!("cannot read the server secret {}", path.display()), cause);
        let hex = Zeroizing::new(match &settings.secret {
            Some(secret) => secret.expose().to_owned(),
            None => match std::fs::read(&path) {
                Ok(bytes) => text::decode(&Zeroizing::new(bytes)).map_err(|why| refuse(why.into()))?,
                Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => return Ok(None),
                Err(cause) => return Err(refuse(cause.into())),
            },
        });
        let bytes = Digest::from_hex(hex.trim()).ok_or_else(|| refuse("it is not 64 hex characters".into()))?;
        Ok(Some(Self(Zeroizing::new(bytes.0))))
    }

    /// Makes the secret file. If another process makes it first, that one's secret is used.
    pub fn create(settings: &Settings) -> Result<Self> {
        create_private_folder(&settings.data_dir)?;
        let path = file_path(settings);
        let draft = settings.data_dir.join(random_id("secret"));
        let written = write_then_link(&draft, &path);
        let _ = std::fs::remove_file(&draft);
        let synced = written.and_then(|()| std::fs::File::open(&settings.data_dir)?.sync_all());
        synced
            .map_err(|cause| Error::config_from(format!("cannot write the server secret {}", path.display()), cause))?;
        Self::find(settings)?.ok_or_else(|| Error::config(format!("the server secret {} vanished", path.display())))
    }

    /// For a secret file that root copied into the folder of the user who will serve. A link is left as it is.
    #[cfg(feature = "cli")]
    pub fn hand_over_file(&self, settings: &Settings) {
        use std::io::Read;

        let holds_this_secret = |file: &std::fs::File| {
            let mut bytes = Zeroizing::new(Vec::new());
            let hex = file.take(1024).read_to_end(&mut bytes).ok().and_then(|_| text::decode(&bytes).ok());
            hex.and_then(|hex| Digest::from_hex(Zeroizing::new(hex).trim())).is_some_and(|found| found.0 == *self.0)
        };
        // Only a courtesy: the file is not ours, and a server that cannot read it says so.
        let _ = crate::store::private_files::hand_over_existing(&file_path(settings), holds_this_secret);
    }

    pub fn mac(&self, purpose: Purpose, text: &str) -> Digest {
        hmac(&*self.0, &[&[purpose as u8], text.as_bytes()])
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

/// The file appears whole or not at all, and never replaces one that is there.
fn write_then_link(draft: &Path, path: &Path) -> std::io::Result<()> {
    let mut file = create_private_file(draft)?;
    writeln!(file, "{}", Digest(random_bytes()).to_hex())?;
    file.sync_all()?;
    match std::fs::hard_link(draft, path) {
        Err(_) if path.exists() => Ok(()),
        // Some network and container mounts have no hard links.
        Err(_) => std::fs::rename(draft, path),
        linked => linked,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sealed_value_opens_only_with_its_secret_and_owner() {
        let (secret, other) = (ServerSecret([1; 32].into()), ServerSecret([2; 32].into()));
        let sealed = secret.seal("alice", b"seed").unwrap();
        assert_eq!(*secret.unseal("alice", &sealed).unwrap(), b"seed");
        assert!(secret.unseal("bob", &sealed).is_err() && other.unseal("alice", &sealed).is_err());
    }
}
