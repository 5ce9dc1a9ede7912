//! Users from docsfy's `docsfy.db`. Each has one key, which is also their password.

use super::rename::Rename;
use super::{Batch, Faults, ImportedKey, ImportedUser, Material, Place, Rows, Table, bare, date, hex_digest};
use crate::model::record::KeyKind;
use crate::model::role::Role;
use crate::model::secret::Secret;

pub const USERS: Table<4> = Table { name: "users", columns: ["username", "api_key_hash", "role", "created_at"] };

pub fn parse(users: Rows<4>, admin_key: Secret, renames: &[Rename]) -> Result<Batch, String> {
    let mut faults = Faults::default();
    if renames.iter().any(|rename| rename.leads_to("admin")) {
        faults.add("--rename", "The name admin is that of docsfy's built-in account.");
    }
    let users = users.into_iter().filter_map(|(place, row)| faults.keep(place, read_user(place, row))).collect();
    Batch { users, hmac_key: Some(admin_key), ..Batch::default() }.checked(renames, faults)
}

fn read_user(place: Place, [username, hash, role, created_at]: [String; 4]) -> Result<ImportedUser, String> {
    let role = match bare(&role).as_str() {
        "viewer" => Role::Viewer,
        "user" => Role::Operator,
        "admin" => Role::Admin,
        _ => return Err("The role is not viewer, user or admin.".into()),
    };
    let created_at = date::optional("created_at", &created_at)?;
    // A login key has the highest role that a key can have, so that it follows its user's.
    let key = ImportedKey::new(place, "Login key", Role::Admin, Material::Hmac(hex_digest("api_key_hash", &hash)?))?;
    let login_key = Some(ImportedKey { kind: KeyKind::Login, created_at, ..key });
    Ok(ImportedUser { login_key, created_at, keeps_account: true, ..ImportedUser::new(place, &username, role) })
}
