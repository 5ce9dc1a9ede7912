//! The terms of the sessions that are grants.

use super::{TERMS, read_terms, with_terms};
use crate::model::error::Result;
use crate::model::oauth::OauthGrant;
use crate::store::query::{Argument, Row, sql};
use crate::store::{Db, Tx};

const REST: &str = ", client_name, role, browser_session_id, ends_at, refreshes";

#[derive(Clone, Copy, Default)]
pub struct GrantFilter<'a> {
    pub user_id: Option<&'a str>,
    pub client_id: Option<&'a str>,
    pub browser_session_id: Option<&'a str>,
    /// Leaves out those that outlast their browser session.
    pub only_bound: bool,
}

impl Db {
    pub async fn grant(&mut self, session_id: &str) -> Result<Option<OauthGrant>> {
        let query = sql!("SELECT").then(TERMS).then(REST).with("FROM oauth_grants WHERE session_id = ?", session_id);
        let read = |row: &mut Row| {
            Ok(OauthGrant {
                terms: read_terms(row)?,
                client_name: row.next()?,
                role: row.next()?,
                browser_session_id: row.next()?,
                ends_at: row.next()?,
                refreshes: row.next()?,
            })
        };
        self.first(query, read).await
    }

    /// The one that was used last comes first.
    pub async fn grant_ids(&mut self, filter: GrantFilter<'_>) -> Result<Vec<String>> {
        let query = sql!("SELECT s.id FROM oauth_grants g JOIN sessions s ON s.id = g.session_id WHERE 1 = 1")
            .with_some("AND s.user_id = ?", filter.user_id)
            .with_some("AND g.client_id = ?", filter.client_id)
            .with_some("AND g.browser_session_id = ?", filter.browser_session_id)
            .then(if filter.only_bound { "AND g.ends_at IS NOT NULL" } else { "" });
        self.all(query.then("ORDER BY COALESCE(s.last_used_at, s.created_at) DESC, s.seq DESC"), Row::next).await
    }
}

impl Tx {
    pub async fn insert_grant(&mut self, session_id: &str, grant: &OauthGrant) -> Result<()> {
        let OauthGrant { terms, client_name, role, browser_session_id, ends_at, refreshes } = grant;
        let rest = [
            client_name.value(),
            role.value(),
            browser_session_id.value(),
            ends_at.value(),
            refreshes.value(),
            session_id.value(),
        ];
        let insert = sql!("INSERT INTO oauth_grants (").then(TERMS).then(REST).then(", session_id) VALUES");
        self.run(insert.tuples(with_terms(terms, rest))).await.map(drop)
    }

    /// From one browser session to another, with the codes that have yet to become grants.
    pub async fn move_grants(&mut self, from: &str, to: &str) -> Result<()> {
        self.run(sql!("UPDATE oauth_codes SET session_id = $2 WHERE session_id = $1", from, to)).await?;
        self.run(sql!("UPDATE oauth_grants SET browser_session_id = $2 WHERE browser_session_id = $1", from, to))
            .await
            .map(drop)
    }

    pub async fn count_refresh(&mut self, session_id: &str) -> Result<()> {
        self.run(sql!("UPDATE oauth_grants SET refreshes = refreshes + 1 WHERE session_id = $1", session_id))
            .await
            .map(drop)
    }
}
