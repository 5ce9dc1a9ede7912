//! Cookie sessions, token families and their refresh tokens, and last-use times.

use super::query::{Argument, Row, containing, sql};
use super::users::OR_HOLDER_MATCHES;
use super::{Db, Tx};
use crate::model::error::Result;
use crate::model::record::{Page, Paging, Session, SessionFilter};
use crate::model::secret::Digest;
use crate::model::time::Timestamp;

pub struct RefreshToken {
    pub session_id: String,
    pub expires_at: Timestamp,
    pub used_at: Option<Timestamp>,
}

/// The tables that record when a row was last used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Used {
    Session,
    /// A session that each use renews.
    Remembered,
    Key,
}

const SELECT: &str = "SELECT t.seq, t.id, t.kind, t.user_id, u.username, t.address, t.user_agent, t.created_at, t.expires_at, \
                      t.last_used_at, t.proved_at, t.remembered_until, t.two_factors_at, g.client_name, g.resource \
                      FROM sessions t JOIN users u ON u.id = t.user_id LEFT JOIN oauth_grants g ON g.session_id = t.id";

fn read_session(row: &mut Row) -> Result<Session> {
    Ok(Session {
        seq: row.next()?,
        id: row.next()?,
        kind: row.next()?,
        user_id: row.next()?,
        username: row.next()?,
        address: row.next()?,
        user_agent: row.next()?,
        created_at: row.next()?,
        expires_at: row.next()?,
        last_used_at: row.next()?,
        proved_at: row.next()?,
        remembered_until: row.next()?,
        two_factors_at: row.next()?,
        client: row.next()?,
        resource: row.next()?,
    })
}

impl Db {
    pub async fn session_by_id(&mut self, id: &str) -> Result<Option<Session>> {
        self.first(sql!(SELECT).with("WHERE t.id = ?", id), read_session).await
    }

    pub async fn session_by_digest(&mut self, digest: Digest) -> Result<Option<Session>> {
        self.first(sql!(SELECT).with("WHERE t.digest = ?", digest), read_session).await
    }

    /// Those of up to [`super::keys::MOST_DIGESTS`] that are a session's. The list is padded, as it is for keys.
    pub async fn session_digests_among(&mut self, digests: &[Digest]) -> Result<Vec<Digest>> {
        let padded = digests.iter().cycle().take(digests.len().next_power_of_two()).map(Argument::value).collect();
        self.all(self.with_rows(&["SELECT digest FROM sessions WHERE digest IN"], vec![padded]), Row::next).await
    }

    pub async fn sessions(&mut self, filter: &SessionFilter, now: Timestamp, paging: Paging) -> Result<Page<Session>> {
        let mut query = sql!(SELECT).then("WHERE 1 = 1");
        if let Some(pattern) = filter.search.as_deref().map(containing) {
            query =
                query.with("AND (t.address LIKE ? ESCAPE '!'", &pattern).with(OR_HOLDER_MATCHES, &pattern).then(")");
        }
        let query = query.with("AND t.expires_at > ?", now);
        let query = self.scan_for(filter.user_id.as_deref(), "sessions", query, paging).await?;
        Ok(paging.page(self.all(query, read_session).await?, |session| session.seq))
    }

    pub async fn refresh_token(&mut self, digest: Digest) -> Result<Option<RefreshToken>> {
        let query = sql!("SELECT session_id, expires_at, used_at FROM refresh_tokens WHERE digest = $1", digest);
        self.first(query, |row| {
            Ok(RefreshToken { session_id: row.next()?, expires_at: row.next()?, used_at: row.next()? })
        })
        .await
    }
}

impl Tx {
    pub async fn insert_session(&mut self, session: &mut Session, digest: Option<Digest>) -> Result<()> {
        session.seq = self.number(sql!("SELECT MAX(seq) FROM sessions")).await? + 1;
        let query = sql!(
            "INSERT INTO sessions (seq, id, digest, kind, user_id, address, user_agent, created_at, expires_at, proved_at, \
             remembered_until, two_factors_at) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)",
            session.seq,
            session.id,
            digest,
            session.kind,
            session.user_id,
            session.address,
            session.user_agent,
            session.created_at,
            session.expires_at,
            session.proved_at,
            session.remembered_until,
            session.two_factors_at,
        );
        self.run(query).await?;
        self.mark_addition(session.created_at).await
    }

    pub async fn delete_session(&mut self, id: &str) -> Result<()> {
        self.run(sql!("DELETE FROM sessions WHERE id = $1", id)).await.map(drop)
    }

    pub async fn delete_sessions_of(&mut self, user_id: &str, except: Option<&str>) -> Result<u64> {
        self.run(sql!("DELETE FROM sessions WHERE user_id = $1", user_id).with_some("AND id <> ?", except)).await
    }

    /// But for the grants that would outlast them anyway.
    pub async fn delete_all_sessions(&mut self) -> Result<u64> {
        self.run(sql!(
            "DELETE FROM sessions WHERE id NOT IN (SELECT session_id FROM oauth_grants WHERE ends_at IS NULL)"
        ))
        .await
    }

    pub async fn set_session_proved(&mut self, id: &str, at: Timestamp) -> Result<()> {
        self.run(sql!("UPDATE sessions SET proved_at = $2 WHERE id = $1", id, at)).await.map(drop)
    }

    pub async fn set_session_two_factors(&mut self, id: &str, at: Timestamp) -> Result<()> {
        self.run(sql!("UPDATE sessions SET two_factors_at = $2 WHERE id = $1", id, at)).await.map(drop)
    }

    /// Moves on the end of those that were remembered and live at `used_at`.
    pub async fn renew_sessions(&mut self, seqs: &[i64], used_at: Timestamp, until: Timestamp) -> Result<()> {
        let update = "UPDATE sessions SET expires_at = CASE WHEN remembered_until < $2 THEN remembered_until ELSE $2 END \
                      WHERE remembered_until IS NOT NULL AND expires_at > $1 AND expires_at < $2 AND seq IN";
        for batch in seqs.chunks(100) {
            self.run(sql!(update, used_at, until).tuples([batch.iter().map(Argument::value).collect()])).await?;
        }
        Ok(())
    }

    pub async fn set_session_expiry(&mut self, id: &str, at: Timestamp) -> Result<()> {
        self.run(sql!("UPDATE sessions SET expires_at = $2 WHERE id = $1", id, at)).await.map(drop)
    }

    pub async fn insert_refresh_token(
        &mut self,
        digest: Digest,
        session_id: &str,
        expires_at: Timestamp,
    ) -> Result<()> {
        let query = "INSERT INTO refresh_tokens (digest, session_id, expires_at) VALUES ($1, $2, $3)";
        self.run(sql!(query, digest, session_id, expires_at)).await.map(drop)
    }

    pub async fn spend_refresh_token(&mut self, digest: Digest, now: Timestamp) -> Result<()> {
        self.run(sql!("UPDATE refresh_tokens SET used_at = $2 WHERE digest = $1", digest, now)).await.map(drop)
    }

    pub async fn set_last_used(&mut self, table: Used, seqs: &[i64], at: Timestamp) -> Result<()> {
        let update = match table {
            Used::Key => "UPDATE api_keys SET last_used_at = $1 WHERE COALESCE(last_used_at, 0) < $1 AND seq IN",
            Used::Session | Used::Remembered => {
                "UPDATE sessions SET last_used_at = $1 WHERE COALESCE(last_used_at, 0) < $1 AND created_at <= $1 AND seq IN"
            }
        };
        for batch in seqs.chunks(100) {
            self.run(sql!(update, at).tuples([batch.iter().map(Argument::value).collect()])).await?;
        }
        Ok(())
    }
}
