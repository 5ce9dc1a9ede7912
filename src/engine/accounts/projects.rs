//! Projects and grants.

use std::sync::Arc;

use super::raised_roles::give_by_hand;
use crate::engine::write::{Actor, Database, find_user};
use crate::model::error::{Code, Error, Result};
use crate::model::name::{self, printable};
use crate::model::record::{Grant, Member, Page, Paging, Project};
use crate::model::role::Role;
use crate::store::Db;
use crate::store::feed::Change;

pub async fn find_project(db: &mut Db, id: &str) -> Result<Project> {
    db.project(id)
        .await?
        .ok_or_else(|| Code::NotFound.saying(format!("There is no project {:?}.", printable(id, 64))).about("project"))
}

pub struct Projects {
    database: Arc<Database>,
}

impl Projects {
    pub(in crate::engine) fn new(database: &Arc<Database>) -> Self {
        Self { database: database.clone() }
    }

    pub async fn add(&self, actor: &Actor, id: &str, label: Option<&str>) -> Result<Project> {
        let mut write = self.database.begin(actor).await?;
        write.actor.require(Role::Admin)?;
        let id = name::project_id(id)?;
        let label = name::label("name", label.filter(|label| !label.trim().is_empty()).unwrap_or(&id))?;
        // Many apps ignore letter case, so a role in `Blog` would reach the paths of `blog`.
        if let Some(other) = write.tx.project_in_any_case(&id).await? {
            return Err(Code::Conflict.saying(format!("The project {:?} already exists.", other.id)).about("id"));
        }
        let project = write.tx.insert_project(&id, &label, write.now).await?;
        write.audit("project.add", &id, "").await?;
        write.commit().await.map(|()| project)
    }

    /// Adds a project that the settings name, unless it is there.
    pub async fn ensure(&self, id: &str) -> Result<()> {
        let is_there = async || Ok::<_, Error>(self.database.read().await?.project(id).await?.is_some());
        if is_there().await? {
            return Ok(());
        }
        match self.add(&Actor::server(), id, None).await {
            // Another node was starting too.
            Err(error) if error.kind() == Code::Conflict && is_there().await? => Ok(()),
            added => added.map(drop),
        }
    }

    /// Someone with no instance role sees only the projects granted to them.
    pub async fn list(&self, actor: &Actor, paging: Paging) -> Result<Page<Project>> {
        actor.require(Role::None)?;
        let granted_to = (actor.role() == Role::None).then(|| actor.user_id().unwrap_or_default());
        self.database.read().await?.projects(granted_to, paging).await
    }

    pub async fn get(&self, actor: &Actor, id: &str) -> Result<Project> {
        actor.require(Role::Admin)?;
        find_project(&mut self.database.read().await?, id).await
    }

    /// With every member, the oldest user first.
    pub async fn get_whole(&self, actor: &Actor, id: &str) -> Result<(Project, Vec<Member>)> {
        let (project, mut members) = self.members(actor, id, None, Paging::everything()).await?;
        members.items.reverse();
        Ok((project, members.items))
    }

    pub async fn members(
        &self,
        actor: &Actor,
        id: &str,
        search: Option<&str>,
        paging: Paging,
    ) -> Result<(Project, Page<Member>)> {
        actor.require(Role::Admin)?;
        let mut db = self.database.read().await?;
        Ok((find_project(&mut db, id).await?, db.members(id, search, paging).await?))
    }

    /// A user's roles in projects. Only an admin sees someone else's.
    pub async fn grants_of(&self, actor: &Actor, user_id: &str, paging: Paging) -> Result<Page<Grant>> {
        actor.require(if actor.user_id() == Some(user_id) { Role::None } else { Role::Admin })?;
        self.database.read().await?.grants_of(user_id, paging).await
    }

    /// Takes its grants away and revokes its keys.
    pub async fn remove(&self, actor: &Actor, id: &str) -> Result<()> {
        let mut write = self.database.begin(actor).await?;
        write.actor.require(Role::Admin)?;
        write.require_recent_password().await?;
        if let Err(missing) = find_project(&mut write.tx, id).await {
            return write.commit_revocation().await.and(Err(missing));
        }
        // Without its project the client would be open to all, or to a later project of the same id.
        if let Some(client) = write.tx.client_limited_to(id).await? {
            let message =
                format!("The client {:?} is limited to this project. Change or remove it first.", client.name);
            return Err(Code::InUse.saying(message));
        }
        for role in write.tx.roles_in(id).await? {
            write.actor.may_grant(role, None)?;
        }
        write.tx.delete_project(id, write.now).await?;
        write.audit("project.remove", id, "").await?;
        write.announce(Change::Everything).await?;
        write.commit().await
    }

    /// [`Role::None`] takes the grant away.
    pub async fn grant(&self, actor: &Actor, project: &str, user: &str, role: Role) -> Result<Member> {
        let mut write = self.database.begin(actor).await?;
        write.actor.require(Role::Admin)?;
        find_project(&mut write.tx, project).await?;
        let user = find_user(&mut write.tx, user).await?;
        write.actor.may_administer(&user)?;
        write.actor.may_grant(role, Some(project))?;
        let before = user.projects.iter().find(|grant| grant.id == project).map_or(Role::None, |grant| grant.role);
        if role > before {
            write.actor.may_give_lasting_access()?;
        }
        write.require_recent_password().await?;
        write.tx.set_grant(project, &user.id, role).await?;
        if role != before {
            give_by_hand(&mut write, &user, project, role).await?;
        }
        write.audit("project.grant", project, &format!("{} is {role}", user.username)).await?;
        write.announce(Change::User(user.id.clone())).await?;
        write.commit().await.map(|()| Member { seq: user.seq, user_id: user.id, username: user.username, role })
    }
}
