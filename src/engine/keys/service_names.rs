//! A service key's name is who it is to the app and the audit log, so only an admin chooses one freely.

use crate::engine::verify::{Credential, Identity};
use crate::engine::write::Write;
use crate::model::error::Result;
use crate::model::name::{self, canonical};
use crate::model::record::Key;
use crate::model::role::Role;

/// Puts a key that a lesser service made under that service's name.
pub fn keep_below_maker(maker: &Identity, key: &mut Key) -> Result<()> {
    if let Credential::Key { name: own, .. } = &maker.credential
        && key.user_id.is_none()
        && maker.roles.instance < Role::Admin
        && key.name != *own
        && !key.name.starts_with(&format!("{own}/"))
    {
        key.name = name::label("name", &format!("{own}/{}", key.name))?;
    }
    Ok(())
}

/// A device names itself, after the admin has given out the code. It gets a suffix if that name is in use.
pub async fn keep_apart_from_other_services(write: &mut Write<'_>, key: &mut Key) -> Result<()> {
    let configured = write.context.conventions.configured_token.as_ref();
    let is_configured = configured.is_some_and(|token| token.name == canonical(&format!("key:{}", key.name)));
    if key.user_id.is_none() && (is_configured || write.tx.has_live_service_named(&key.name, write.now).await?) {
        let (start, suffix) = (name::printable(&key.name, 100), key.id.trim_start_matches("key_"));
        key.name = format!("{start} ({})", name::printable(suffix, 6));
    }
    Ok(())
}
