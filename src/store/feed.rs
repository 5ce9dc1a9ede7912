//! The change feed: what every process must drop from its cache.
//!
//! A new key or session adds a row too, which asks nothing of a reader. It is there so that a database which has
//! lost the credential has also lost a row, and the reader notices.

use super::query::{Row, sql};
use super::{Db, Tx};
use crate::model::error::Result;
use crate::model::forwarding::Bucket;
use crate::model::secret::Digest;
use crate::model::time::Timestamp;

/// A reader further behind than this starts afresh.
const MOST_CHANGES_PER_READ: i64 = 2000;

/// Marks a new credential. It is the digest of no key, so a version that does not know the mark drops nothing for it.
const ADDITION: Change = Change::Key(Digest([0; 32]));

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

/// What one read of the feed found.
pub struct News {
    /// `None` where any may have been missed, or the database has gone back in time.
    pub changes: Option<Vec<Change>>,
    pub cursor: Option<Cursor>,
    /// The `seq` of the newest key. No key up to it was made after `cursor`.
    pub newest_key: i64,
}

const SELECT: &str = "SELECT seq, at, (SELECT COALESCE(MAX(seq), 0) FROM api_keys), kind, subject FROM changes";

fn read_row(row: &mut Row) -> Result<(Cursor, i64, Change)> {
    Ok((Cursor { seq: row.next()?, at: row.next()? }, row.next()?, Change::decode(&row.next::<String>()?, row.next()?)))
}

impl Db {
    pub async fn news_after(&mut self, cursor: Option<Cursor>) -> Result<News> {
        let ending_at = |last: Option<&(Cursor, i64, Change)>| News {
            changes: None,
            cursor: last.map(|(cursor, ..)| *cursor),
            newest_key: last.map_or(0, |(_, newest_key, _)| *newest_key),
        };
        if let Some(cursor) = cursor {
            let query = sql!(SELECT).with("WHERE seq >= ?", cursor.seq);
            let rows = self.all(query.with("ORDER BY seq LIMIT ?", MOST_CHANGES_PER_READ), read_row).await?;
            if rows.first().is_some_and(|(first, ..)| *first == cursor) && (rows.len() as i64) < MOST_CHANGES_PER_READ {
                let end = ending_at(rows.last());
                let changes = rows.into_iter().skip(1).map(|(.., change)| change).filter(|change| *change != ADDITION);
                return Ok(News { changes: Some(changes.collect()), ..end });
            }
        }
        Ok(ending_at(self.first(sql!(SELECT).then("ORDER BY seq DESC LIMIT 1"), read_row).await?.as_ref()))
    }
}

impl Tx {
    /// Called by whatever stores a credential that a process may cache.
    pub(super) async fn mark_addition(&mut self, now: Timestamp) -> Result<()> {
        self.append_change(&ADDITION, now).await
    }

    pub async fn append_change(&mut self, change: &Change, now: Timestamp) -> Result<()> {
        let (kind, subject) = change.encode();
        let insert = "INSERT INTO changes (seq, kind, subject, at) VALUES ((SELECT COALESCE(MAX(seq), 0) + 1 FROM changes), $1, $2, $3)";
        self.run(sql!(insert, kind, subject, now)).await.map(drop)
    }
}
