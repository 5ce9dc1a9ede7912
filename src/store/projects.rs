//! Projects, and users' roles in them.

use super::query::{Row, containing, sql};
use super::users::NAME_MATCHES;
use super::{Db, Tx};
use crate::model::error::Result;
use crate::model::record::{Grant, Member, Page, Paging, Project};
use crate::model::role::Role;
use crate::model::time::Timestamp;

const SELECT: &str = "SELECT seq, id, name, created_at FROM projects t";

fn read_project(row: &mut Row) -> Result<Project> {
    Ok(Project { seq: row.next()?, id: row.next()?, name: row.next()?, created_at: row.next()? })
}

fn read_member(row: &mut Row) -> Result<Member> {
    Ok(Member { seq: row.next()?, user_id: row.next()?, username: row.next()?, role: row.next()? })
}

impl Db {
    pub async fn project(&mut self, id: &str) -> Result<Option<Project>> {
        self.first(sql!(SELECT).with("WHERE id = ?", id), read_project).await
    }

    /// Ids are ASCII, which both databases fold alike.
    pub async fn project_in_any_case(&mut self, id: &str) -> Result<Option<Project>> {
        self.first(sql!(SELECT).with("WHERE LOWER(id) = ?", id.to_ascii_lowercase()), read_project).await
    }

    /// Every project, or only those granted to one user.
    pub async fn projects(&mut self, granted_to: Option<&str>, paging: Paging) -> Result<Page<Project>> {
        let query = sql!(SELECT)
            .then("WHERE 1 = 1")
            .with_some("AND id IN (SELECT project_id FROM grants WHERE user_id = ?)", granted_to);
        Ok(paging.page(self.all(query.paged(paging), read_project).await?, |project| project.seq))
    }

    /// The newest user first. `search` is part of a username or an email.
    pub async fn members(&mut self, project_id: &str, search: Option<&str>, paging: Paging) -> Result<Page<Member>> {
        // SQLite takes CROSS JOIN as the order in which to read, so it can stop at a full page and need not sort.
        let query = sql!("SELECT t.seq, t.id, t.username, g.role FROM users t CROSS JOIN grants g")
            .with("WHERE g.user_id = t.id AND g.project_id = ?", project_id)
            .with_some(NAME_MATCHES, search.map(containing));
        Ok(paging.page(self.all(query.paged(paging), read_member).await?, |member| member.seq))
    }

    /// The newest project first.
    pub async fn grants_of(&mut self, user_id: &str, paging: Paging) -> Result<Page<Grant>> {
        let query = sql!("SELECT t.seq, t.id, g.role FROM grants g JOIN projects t ON t.id = g.project_id")
            .with("WHERE g.user_id = ?", user_id);
        let read = |row: &mut Row| Ok((row.next::<i64>()?, Grant { id: row.next()?, role: row.next()? }));
        let Page { items, next_cursor } = paging.page(self.all(query.paged(paging), read).await?, |(seq, _)| *seq);
        Ok(Page { items: items.into_iter().map(|(_, grant)| grant).collect(), next_cursor })
    }

    /// Each role that someone has in the project.
    pub async fn roles_in(&mut self, project_id: &str) -> Result<Vec<Role>> {
        self.all(sql!("SELECT DISTINCT role FROM grants WHERE project_id = $1", project_id), Row::next).await
    }
}

impl Tx {
    pub async fn insert_project(&mut self, id: &str, name: &str, now: Timestamp) -> Result<Project> {
        let seq = self.number(sql!("SELECT MAX(seq) FROM projects")).await? + 1;
        self.run(sql!("INSERT INTO projects (seq, id, name, created_at) VALUES ($1, $2, $3, $4)", seq, id, name, now))
            .await?;
        Ok(Project { seq, id: id.to_owned(), name: name.to_owned(), created_at: now })
    }

    /// Its keys are revoked, so that a later project of the same id does not inherit them.
    pub async fn delete_project(&mut self, id: &str, now: Timestamp) -> Result<()> {
        self.run(sql!("UPDATE api_keys SET revoked_at = $2 WHERE project_id = $1 AND revoked_at IS NULL", id, now))
            .await?;
        self.run(sql!("DELETE FROM raised_roles WHERE scope = $1", id)).await?;
        self.run(sql!("DELETE FROM projects WHERE id = $1", id)).await.map(drop)
    }

    /// [`Role::None`] takes the grant away.
    pub async fn set_grant(&mut self, project_id: &str, user_id: &str, role: Role) -> Result<()> {
        self.run(sql!("DELETE FROM grants WHERE project_id = $1 AND user_id = $2", project_id, user_id)).await?;
        if role != Role::None {
            self.run(sql!(
                "INSERT INTO grants (project_id, user_id, role) VALUES ($1, $2, $3)",
                project_id,
                user_id,
                role
            ))
            .await?;
        }
        Ok(())
    }
}
