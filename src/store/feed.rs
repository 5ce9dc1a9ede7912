//! The change feed: what every process must drop from its cache.

use super::query::{Row, sql};
use super::{Db, Tx};
use crate::model::error::Result;
use crate::model::forwarding::Bucket;
use crate::model::secret::Digest;
use crate::model::time::Timestamp;

/// A reader further behind than this starts afresh.
const MOST_CHANGES_PER_READ: i64 = 2000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    /// A key, by the SHA-256 under which it is stored and cached.
    Key(Digest),
    Session(String),
    /// Every credential of one user.
    User(String),
    /// An address is locked out until the given time, which is in the past for an unlock.
    Lockout(Bucket, Timestamp),
    /// All credentials, and the facts about the instance.
    Everything,
}

impl Change {
    fn encode(&self) -> (&'static str, String) {
        match self {
            Self::Key(digest) => ("key", digest.to_hex()),
            Self::Session(id) => ("session", id.clone()),
            Self::User(id) => ("user", id.clone()),
            Self::Lockout(address, until) => ("lockout", format!("{address} {}", until.0)),
            Self::Everything => ("everything", String::new()),
        }
    }

    /// A kind that this version does not know means "everything", which is always safe.
    fn decode(kind: &str, subject: String) -> Self {
        let lockout = |(address, until): (&str, &str)| {
            Some(Self::Lockout(Bucket::parse(address)?, Timestamp(until.parse().ok()?)))
        };
        match kind {
            "key" => Digest::from_hex(&subject).map(Self::Key),
            "session" => Some(Self::Session(subject)),
            "user" => Some(Self::User(subject)),
            "lockout" => subject.split_once(' ').and_then(lockout),
            _ => None,
        }
        .unwrap_or(Self::Everything)
    }
}

/// The last row that a reader has applied. Its time tells it apart from a row of the same number
/// in a database that was restored or failed over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cursor {
    seq: i64,
    at: Timestamp,
}

fn read_cursor(row: &mut Row) -> Result<Cursor> {
    Ok(Cursor { seq: row.next()?, at: row.next()? })
}

impl Db {
    /// The changes after `cursor`, and the new cursor. Where any may have been missed, the answer is
    /// [`Change::Everything`].
    pub async fn changes_after(&mut self, cursor: Option<Cursor>) -> Result<(Vec<Change>, Option<Cursor>)> {
        if let Some(cursor) = cursor {
            let query = sql!(
                "SELECT seq, at, kind, subject FROM changes WHERE seq >= $1 ORDER BY seq LIMIT $2",
                cursor.seq,
                MOST_CHANGES_PER_READ
            );
            let rows = self
                .all(query, |row| Ok((read_cursor(row)?, Change::decode(&row.next::<String>()?, row.next()?))))
                .await?;
            if rows.first().is_some_and(|(first, _)| *first == cursor) && (rows.len() as i64) < MOST_CHANGES_PER_READ {
                let last = rows.last().map(|(last, _)| *last);
                return Ok((rows.into_iter().skip(1).map(|(_, change)| change).collect(), last));
            }
        }
        let newest = self.first(sql!("SELECT seq, at FROM changes ORDER BY seq DESC LIMIT 1"), read_cursor).await?;
        Ok((vec![Change::Everything], newest))
    }
}

impl Tx {
    pub async fn append_change(&mut self, change: &Change, now: Timestamp) -> Result<()> {
        let (kind, subject) = change.encode();
        let insert = "INSERT INTO changes (seq, kind, subject, at) VALUES ((SELECT COALESCE(MAX(seq), 0) + 1 FROM changes), $1, $2, $3)";
        self.run(sql!(insert, kind, subject, now)).await.map(drop)
    }
}
