//! The tables of each storage format. A released list is never edited: old backups are read by it.

use crate::store::migrate::FORMAT;

pub struct Table {
    pub name: &'static str,
    /// The first is the start of the primary key.
    pub columns: &'static str,
}

impl Table {
    /// For each column, whether it holds integers. The others hold text.
    pub(super) fn integers(&self) -> Vec<bool> {
        let named = ["seq", "failure_seq", "at", "disabled", "password_version", "totp_last_step", "rate_limit"];
        self.columns.split(", ").map(|column| column.ends_with("_at") || named.contains(&column)).collect()
    }
}

const fn table(name: &'static str, columns: &'static str) -> Table {
    Table { name, columns }
}

/// Each table follows those that it refers to. The change feed is left out, since it only steers caches.
const FORMAT_1: &[Table] = &[
    table("meta", "name, value"),
    table(
        "users",
        "seq, id, username, username_key, email, email_key, role, disabled, password_hash, password_version, \
         totp_seed, totp_pending_seed, totp_last_step, profile, created_at, last_login_at",
    ),
    table("recovery_codes", "user_id, digest"),
    table("projects", "seq, id, name, created_at"),
    table("grants", "user_id, project_id, role"),
    table(
        "api_keys",
        "seq, id, digest, scheme, name, name_key, prefix, kind, role, user_id, project_id, paths, rate_limit, \
         budget, created_at, expires_at, last_used_at, revoked_at",
    ),
    table(
        "sessions",
        "seq, id, digest, kind, user_id, address, user_agent, created_at, expires_at, last_used_at, proved_at",
    ),
    table("refresh_tokens", "digest, session_id, expires_at, used_at"),
    table("signing_keys", "id, public_key, sealed_seed, created_at, retires_at"),
    table("pairings", "id, digest, user_id, issuer_key_id, role, expires_at, paired_key_id"),
    table("links", "user_id, digest, issuer_user_id, issuer_key_id, issuer_role, expires_at"),
    table("failed_attempts", "seq, purpose, address, account, at"),
    table("lockouts", "address, ends_at"),
    table("audit", "seq, failure_seq, at, actor, actor_key, credential, action, target, detail, address"),
];

/// A new migration does not compile until its format is listed here.
const LAYOUTS: [&[Table]; FORMAT as usize] = [FORMAT_1];

/// `None` for a format that this version does not know.
pub fn tables_of(format: i64) -> Option<&'static [Table]> {
    LAYOUTS.get(usize::try_from(format).ok()?.checked_sub(1)?).copied()
}
