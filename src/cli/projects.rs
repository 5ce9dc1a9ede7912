//! `doorlatch project`.

use clap::Subcommand;

use super::Context;
use super::output::{PageFlags, table};
use crate::api::ProjectDetail;
use crate::model::error::Result;
use crate::model::role::Role;

#[derive(Subcommand)]
pub enum ProjectCommand {
    /// Add a project. Its id is what {project} matches in a rule's path
    Add {
        id: String,
        /// A name for people; by default the id
        #[arg(long)]
        name: Option<String>,
    },
    /// List projects
    List(PageFlags),
    /// Show who has a role in a project
    Show { id: String },
    /// List a project's members a page at a time, the newest user first
    Members {
        id: String,
        /// Part of the username or the email
        #[arg(long)]
        search: Option<String>,
        #[command(flatten)]
        page: PageFlags,
    },
    /// Give a user a role in a project; the role none takes it away
    Grant { id: String, user: String, role: Role },
    /// Remove a project and its grants, and revoke its keys
    Remove { id: String },
}

impl ProjectCommand {
    pub(super) async fn run(self, context: &Context) -> Result<()> {
        let Context { engine, actor, out } = context;
        match self {
            Self::Add { id, name } => out
                .show(&engine.projects.add(actor, &id, name.as_deref()).await?, || format!("Added the project {id}.")),
            Self::List(page) => {
                let projects = engine.projects.list(actor, page.paging()?).await?;
                out.list(
                    &projects,
                    "No projects. Add one with `doorlatch project add ID`.",
                    ["ID", "NAME", "CREATED"],
                    |project| [project.id.clone(), project.name.clone(), project.created_at.to_string()],
                )
            }
            Self::Show { id } => {
                let (project, members) = engine.projects.get_whole(actor, &id).await?;
                let rows = table(
                    ["USER", "ROLE"],
                    members.iter().map(|member| [member.username.clone(), member.role.to_string()]),
                );
                out.show(&ProjectDetail { project, members }, || rows)
            }
            Self::Members { id, search, page } => {
                let (_, members) = engine.projects.members(actor, &id, search.as_deref(), page.paging()?).await?;
                out.list(&members, "No members.", ["USER", "ROLE"], |member| {
                    [member.username.clone(), member.role.to_string()]
                })
            }
            Self::Grant { id, user, role } => {
                context.expect_project(&id).await?;
                let member = engine.projects.grant(actor, &id, &user, role).await?;
                out.show(&member, || match role {
                    Role::None => format!("{} has no role in {id}.", member.username),
                    _ => format!("{} has the role {role} in {id}.", member.username),
                })
            }
            Self::Remove { id } => engine
                .projects
                .remove(actor, &id)
                .await
                .and_then(|()| out.done("The project is removed, and its keys are revoked.")),
        }
    }
}
