//! API keys.

use super::query::{Argument, Query, Row, Value, containing, sql};
use super::users::OR_HOLDER_MATCHES;
use super::{Db, Tx};
use crate::model::error::Result;
use crate::model::name::canonical;
use crate::model::record::{Key, KeyFilter, KeyKind, Page, Paging};
use crate::model::secret::Digest;
use crate::model::time::Timestamp;

pub const MOST_DIGESTS: usize = 64;

const SELECT: &str = "SELECT t.seq, t.id, t.name, t.prefix, t.kind, t.role, t.user_id, u.username, t.project_id, t.paths, \
                      t.rate_limit, t.created_at, t.expires_at, t.last_used_at, t.revoked_at, t.digest, t.scheme, t.budget \
                      FROM api_keys t LEFT JOIN users u ON u.id = t.user_id";

fn read_key(row: &mut Row) -> Result<Key> {
    Ok(Key {
        seq: row.next()?,
        id: row.next()?,
        name: row.next()?,
        prefix: row.next()?,
        kind: row.next()?,
        role: row.next()?,
        user_id: row.next()?,
        username: row.next()?,
        project: row.next()?,
        paths: row.next()?,
        rate_limit: row.next()?,
        created_at: row.next()?,
        expires_at: row.next()?,
        last_used_at: row.next()?,
        revoked_at: row.next()?,
        digest: row.next()?,
        scheme: row.next()?,
        budget: row.next()?,
    })
}

const INSERT: &str = "INSERT INTO api_keys (seq, id, digest, scheme, name, name_key, prefix, kind, role, user_id, project_id, paths, \
                      rate_limit, budget, created_at, expires_at, last_used_at, revoked_at) VALUES";

fn key_values(key: &Key) -> Vec<Value> {
    vec![
        key.seq.value(),
        key.id.value(),
        key.digest.value(),
        key.scheme.value(),
        key.name.value(),
        canonical(&key.name).value(),
        key.prefix.value(),
        key.kind.value(),
        key.role.value(),
        key.user_id.value(),
        key.project.value(),
        key.paths.value(),
        key.rate_limit.value(),
        key.budget.value(),
        key.created_at.value(),
        key.expires_at.value(),
        key.last_used_at.value(),
        key.revoked_at.value(),
    ]
}

fn filtered(filter: &KeyFilter, now: Timestamp) -> Query {
    let only_live = filter.expires_before.is_some() || filter.idle_since.is_some();
    // What rules out the most comes first, since SQLite tests in this order.
    let mut query = sql!(SELECT)
        .then("WHERE 1 = 1")
        .with_some("AND t.kind = ?", filter.kind)
        .with_some("AND t.expires_at < ?", filter.expires_before)
        .with_some("AND COALESCE(t.last_used_at, t.created_at) < ?", filter.idle_since);
    if let Some(search) = &filter.search {
        query = query
            .with("AND (t.name_key LIKE ? ESCAPE '!'", containing(search))
            .with(OR_HOLDER_MATCHES, containing(search))
            .with("OR t.id = ? OR t.prefix = ?)", search.trim());
    }
    query
        .then(if filter.include_revoked && !only_live { "" } else { "AND t.revoked_at IS NULL" })
        .with_some("AND (t.expires_at IS NULL OR t.expires_at > ?)", only_live.then_some(now))
}

impl Db {
    pub async fn key_by_id(&mut self, id: &str) -> Result<Option<Key>> {
        self.first(sql!(SELECT).with("WHERE t.id = ?", id), read_key).await
    }

    pub async fn key_by_digest(&mut self, digest: Digest) -> Result<Option<Key>> {
        self.first(sql!(SELECT).with("WHERE t.digest = ?", digest), read_key).await
    }

    /// For up to [`MOST_DIGESTS`]. The list is padded, because each length is a statement of its own to prepare.
    pub async fn keys_by_digest(&mut self, digests: &[Digest]) -> Result<Vec<Key>> {
        let padded = digests.iter().cycle().take(digests.len().next_power_of_two()).map(Argument::value).collect();
        self.all(self.with_rows(&[SELECT, "WHERE t.digest IN"], vec![padded]), read_key).await
    }

    pub async fn login_key(&mut self, user_id: &str) -> Result<Option<Key>> {
        let query = sql!(SELECT)
            .with("WHERE t.user_id = ? AND t.revoked_at IS NULL", user_id)
            .with("AND t.kind = ?", KeyKind::Login);
        self.first(query, read_key).await
    }

    /// Each one's id and name.
    pub async fn unrevoked_keys_of(&mut self, user_id: &str) -> Result<Vec<(String, String)>> {
        let query = sql!("SELECT id, name FROM api_keys WHERE user_id = $1 AND revoked_at IS NULL", user_id);
        self.all(query, |row| Ok((row.next()?, row.next()?))).await
    }

    pub async fn keys(&mut self, filter: &KeyFilter, now: Timestamp, paging: Paging) -> Result<Page<Key>> {
        let query = self.scan_for(filter.user_id.as_deref(), "api_keys", filtered(filter, now), paging).await?;
        Ok(paging.page(self.all(query, read_key).await?, |key| key.seq))
    }

    pub async fn has_live_service_named(&mut self, name: &str, now: Timestamp) -> Result<bool> {
        let query = "SELECT 1 FROM api_keys WHERE name_key = $1 AND user_id IS NULL AND revoked_at IS NULL \
                     AND (expires_at IS NULL OR expires_at > $2) LIMIT 1";
        self.any(sql!(query, canonical(name), now)).await
    }

    /// Revoked keys count, since their rows stay.
    pub async fn has_had_keys(&mut self) -> Result<bool> {
        self.any(sql!("SELECT 1 FROM api_keys LIMIT 1")).await
    }
}

impl Tx {
    /// Stores the keys and gives each its `seq`.
    pub async fn insert_keys(&mut self, keys: &mut [Key]) -> Result<()> {
        let last = self.number(sql!("SELECT MAX(seq) FROM api_keys")).await?;
        keys.iter_mut().zip(last + 1..).for_each(|(key, seq)| key.seq = seq);
        for batch in keys.chunks(50) {
            self.run(sql!(INSERT).tuples(batch.iter().map(key_values))).await?;
        }
        self.mark_addition(keys.last().map_or(Timestamp(0), |key| key.created_at)).await
    }

    /// The pairing codes and links that the key gave out end with it.
    pub async fn revoke_key(&mut self, id: &str, now: Timestamp) -> Result<()> {
        self.run(sql!("UPDATE api_keys SET revoked_at = $2 WHERE id = $1 AND revoked_at IS NULL", id, now)).await?;
        self.cancel_codes_issued_by_key(id).await
    }

    pub async fn set_key_expiry(&mut self, id: &str, at: Timestamp) -> Result<()> {
        self.run(sql!("UPDATE api_keys SET expires_at = $2 WHERE id = $1", id, at)).await.map(drop)
    }

    pub async fn delete_key(&mut self, id: &str) -> Result<()> {
        self.run(sql!("DELETE FROM api_keys WHERE id = $1", id)).await.map(drop)
    }
}
