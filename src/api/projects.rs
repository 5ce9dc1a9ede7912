//! Projects and grants.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::policy::actor;
use super::schema::ProjectId;
use super::{PageQuery, Reply, created, no_content, ok, paging};
use crate::gate::Call;
use crate::model::record::{Member, Page, Project};
use crate::model::role::Role;

/// List projects. A user with no instance role sees only their own.
#[utoipa::path(get, path = "/api/projects", params(PageQuery),
    responses((status = 200, description = "A page of projects.", body = Page<Project>)))]
pub async fn list_projects(call: Call) -> Reply {
    ok(call.engine().projects.list(actor(&call)?, paging(&call)?).await?)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct AddProject {
    #[schema(value_type = ProjectId)]
    id: String,
    /// By default the id.
    #[schema(max_length = 128)]
    name: Option<String>,
}

/// Add a project.
#[utoipa::path(post, path = "/api/projects", request_body = AddProject,
    responses((status = 201, description = "The project.", body = Project)))]
pub async fn add_project(call: Call) -> Reply {
    let AddProject { id, name } = call.json()?;
    created(call.engine().projects.add(actor(&call)?, &id, name.as_deref()).await?)
}

#[derive(Serialize, ToSchema)]
pub struct ProjectDetail {
    #[serde(flatten)]
    pub project: Project,
    pub members: Vec<Member>,
}

/// Read a project and all its grants.
#[utoipa::path(get, path = "/api/projects/{id}", params(("id" = String, Path)),
    responses((status = 200, description = "The project.", body = ProjectDetail)))]
pub async fn get_project(call: Call) -> Reply {
    let (project, members) = call.engine().projects.get_whole(actor(&call)?, call.param("id")).await?;
    ok(ProjectDetail { project, members })
}

/// Remove a project and its grants, and revoke its keys.
#[utoipa::path(delete, path = "/api/projects/{id}", params(("id" = String, Path)), responses((status = 204, description = "Removed.")))]
pub async fn remove_project(call: Call) -> Reply {
    call.engine().projects.remove(actor(&call)?, call.param("id")).await?;
    no_content()
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct MemberQuery {
    /// Part of the username or the email.
    search: Option<String>,
}

/// List the users who have a role in a project, the newest user first.
#[utoipa::path(get, path = "/api/projects/{id}/grants", params(("id" = String, Path), PageQuery, MemberQuery),
    responses((status = 200, description = "A page of grants.", body = Page<Member>)))]
pub async fn list_grants(call: Call) -> Reply {
    let (MemberQuery { search }, projects) = (call.query()?, &call.engine().projects);
    let (_, members) = projects.members(actor(&call)?, call.param("id"), search.as_deref(), paging(&call)?).await?;
    ok(members)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SetGrant {
    role: Role,
}

/// Give a user a role in a project.
#[utoipa::path(put, path = "/api/projects/{id}/grants/{user}", params(("id" = String, Path), ("user" = String, Path)), request_body = SetGrant,
    responses((status = 200, description = "The grant.", body = Member)))]
pub async fn grant(call: Call) -> Reply {
    ok(call
        .engine()
        .projects
        .grant(actor(&call)?, call.param("id"), call.param("user"), call.json::<SetGrant>()?.role)
        .await?)
}

/// Take a user's role in a project away.
#[utoipa::path(delete, path = "/api/projects/{id}/grants/{user}", params(("id" = String, Path), ("user" = String, Path)),
    responses((status = 204, description = "Removed.")))]
pub async fn remove_grant(call: Call) -> Reply {
    call.engine().projects.grant(actor(&call)?, call.param("id"), call.param("user"), Role::None).await?;
    no_content()
}
