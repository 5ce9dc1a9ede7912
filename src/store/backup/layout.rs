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
        let named = [
            "seq",
            "failure_seq",
            "at",
            "disabled",
            "password_version",
            "totp_last_step",
            "rate_limit",
            "sign_count",
            "backup_eligible",
            "backed_up",
            "refused",
            "remembered_until",
            "is_public",
            "refreshes",
            "failures",
        ];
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

/// Each takes the place of the earlier table of its name, or else comes last.
const CHANGED_IN_2: &[Table] = &[
    table(
        "sessions",
        "seq, id, digest, kind, user_id, address, user_agent, created_at, expires_at, last_used_at, proved_at, \
         remembered_until, two_factors_at",
    ),
    table(
        "passkeys",
        "seq, id, user_id, name, rp_id, credential_id, public_key, sign_count, backup_eligible, backed_up, \
         created_at, last_used_at",
    ),
    table(
        "provider_accounts",
        "seq, id, user_id, provider, issuer, subject, name, origin, roles, refused, created_at, last_sign_in_at",
    ),
    table("raised_roles", "user_id, scope, own_role"),
    table("spent_challenges", "digest, user_id, expires_at"),
];

const CHANGED_IN_3: &[Table] = &[
    table(
        "oauth_clients",
        "seq, id, name, kind, redirect_uris, logout_uris, project_id, is_public, secret_digest, public_keys, address, \
         created_at, approved_at",
    ),
    table("oauth_connections", "seq, id, user_id, client_id, scope, created_at"),
    table(
        "oauth_codes",
        "digest, client_id, reach, resource, scope, issuer, redirect_uri, challenge, nonce, user_code, address, \
         session_id, role, refused, grant_id, expires_at",
    ),
    table(
        "oauth_grants",
        "session_id, client_id, reach, resource, scope, issuer, client_name, role, browser_session_id, ends_at, refreshes",
    ),
    table("id_token_keys", "id, public_key, sealed_key, created_at, retires_at"),
];

const CHANGED_IN_4: &[Table] = &[
    table("acme_accounts", "directory, email, sealed_credentials"),
    table(
        "certificates",
        "name, directory, chain, sealed_key, expires_at, renew_at, ask_at, failures, retry_at, error, claim, \
         claim_ends_at, challenge",
    ),
];

/// A new migration does not compile until its format is listed here.
const CHANGES: [&[Table]; FORMAT as usize] = [FORMAT_1, CHANGED_IN_2, CHANGED_IN_3, CHANGED_IN_4];

/// `None` for a format that this version does not know.
pub fn tables_of(format: i64) -> Option<Vec<&'static Table>> {
    let changes = CHANGES.get(..usize::try_from(format).ok()?).filter(|changes| !changes.is_empty())?;
    let mut tables: Vec<&Table> = Vec::new();
    for changed in changes.iter().copied().flatten() {
        match tables.iter_mut().find(|table| table.name == changed.name) {
            Some(earlier) => *earlier = changed,
            None => tables.push(changed),
        }
    }
    Some(tables)
}
