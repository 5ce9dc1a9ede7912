//! Users and keys from Snippbot's `auth.db`. Snippbot has no roles: every account and key may do everything.

use super::rename::Rename;
use super::{
    Batch, Faults, ImportedKey, ImportedUser, Material, Place, Rows, Table, date, fitted_name, hex_digest,
    password_hash, yes_or_no,
};
use crate::model::name::printable;
use crate::model::role::Role;

pub const USERS: Table<5> =
    Table { name: "users", columns: ["id", "username", "password_hash", "created_at", "last_login_at"] };

pub const KEYS: Table<8> = Table {
    name: "api_keys",
    columns: ["id", "name", "key_prefix", "key_hash", "created_at", "last_used_at", "revoked_at", "is_active"],
};

pub fn parse(users: Rows<5>, keys: Rows<8>, renames: &[Rename]) -> Result<Batch, String> {
    let mut faults = Faults::default();
    let mut users: Vec<ImportedUser> =
        users.into_iter().filter_map(|(place, row)| faults.keep(place, read_user(place, row))).collect();
    if let Some(first) = users.first_mut() {
        first.owner_if_there_is_none = true;
    }
    let keys = keys.into_iter().filter_map(|(place, row)| faults.keep(place, read_key(place, row))).collect();
    Batch { users, keys, ..Batch::default() }.checked(renames, faults)
}

/// Clients may have stored an id, so it is kept if it can stand in a URL. Its page shows prefixes, and its release
/// makes UUIDs.
fn kept_id(prefix: &str, id: String) -> Option<String> {
    let is_plain = id.len() <= 64 && id.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_' || b == b'-');
    let is_uuid = id.split('-').map(str::len).eq([8, 4, 4, 4, 12]);
    (is_plain && (id.starts_with(prefix) || is_uuid)).then_some(id)
}

fn read_user(
    place: Place,
    [id, username, hash, created_at, last_login_at]: [String; 5],
) -> Result<ImportedUser, String> {
    password_hash::check(&hash)?;
    Ok(ImportedUser {
        id: kept_id("usr_", id),
        password_hash: Some(hash),
        created_at: date::optional("created_at", &created_at)?,
        last_login_at: date::optional("last_login_at", &last_login_at)?,
        ..ImportedUser::new(place, &username, Role::Admin)
    })
}

fn read_key(place: Place, row: [String; 8]) -> Result<ImportedKey, String> {
    let [id, name, prefix, hash, created_at, last_used_at, revoked_at, is_active] = row;
    let revoked_at = date::optional("revoked_at", &revoked_at)?;
    Ok(ImportedKey {
        id: kept_id("key_", id),
        prefix: printable(&prefix, 24),
        created_at: date::optional("created_at", &created_at)?,
        last_used_at: date::optional("last_used_at", &last_used_at)?,
        revoked: revoked_at.is_some() || !yes_or_no("is_active", &is_active)?,
        revoked_at,
        ..ImportedKey::new(place, &fitted_name(&name), Role::Admin, Material::Sha256(hex_digest("key_hash", &hash)?))?
    })
}
