//! Projects, and who has which role in them.

use askama::Template;

use crate::console::ui::field::{Choice, role_choices};
use crate::console::ui::page::{Page, Reply, with_query};
use crate::console::ui::shell::PROJECTS;
use crate::console::ui::wording;
use crate::model::error::{Code, Result};
use crate::model::record::{self, Member, Project};
use crate::model::role::Role;

#[derive(Template)]
#[template(path = "projects/list.html")]
struct List<'a> {
    page: &'a Page,
    projects: record::Page<Project>,
}

pub async fn list(page: Page) -> Reply {
    let projects = page.engine().projects.list(&page.actor, page.paging()?).await?;
    page.first_screen(PROJECTS, &List { page: &page, projects })
}

fn route_of(project: &Project) -> String {
    format!("/projects/{}", project.id)
}

pub async fn add(page: Page) -> Reply {
    let project = page.engine().projects.add(&page.actor, page.form.text("id"), Some(page.form.text("name"))).await?;
    page.finish(&route_of(&project), "project-added")
}

async fn named(page: &Page) -> Result<Project> {
    page.engine().projects.get(&page.actor, page.call.param("id")).await
}

#[derive(Template)]
#[template(path = "projects/project.html")]
struct Details<'a> {
    page: &'a Page,
    project: &'a Project,
    members: record::Page<Member>,
    roles: Vec<Choice>,
    apps: Vec<AppOfProject>,
    invitation: String,
}

impl Details<'_> {
    fn is_searched(&self) -> bool {
        !self.page.form.text("search").is_empty()
    }

    /// Members who fit on one page need no search.
    fn offers_search(&self) -> bool {
        self.is_searched() || self.page.is_later("cursor") || self.members.next_cursor.is_some()
    }

    fn role_hint(&self) -> &'static str {
        match self.apps.iter().any(|app| app.members_only) {
            true => "In an app for members only, a user’s own role counts only if it is Admin or Owner.",
            false => "If the user’s own role is higher, that still counts here.",
        }
    }
}

struct AppOfProject {
    name: String,
    members_only: bool,
}

/// Those on all of whose paths the project's roles count.
fn apps_of(page: &Page, project: &Project) -> Vec<AppOfProject> {
    let access = page.call.gate.access();
    let own = access.apps().all().filter(|app| app.route.membership.project.as_ref() == Some(&project.id));
    own.map(|app| AppOfProject { name: app.name.clone(), members_only: app.route.membership.members_only }).collect()
}

pub async fn show(page: Page) -> Reply {
    let (id, search) = (page.call.param("id"), page.form.optional("search"));
    let (project, members) = page.engine().projects.members(&page.actor, id, search.as_deref(), page.paging()?).await?;
    let roles = role_choices(Role::Viewer..=Role::Admin);
    let (apps, invitation) = (apps_of(&page, &project), with_query(page.url("/invite"), [("project", &*project.id)]));
    page.screen(PROJECTS, &project.name, &Details { page: &page, project: &project, members, roles, apps, invitation })
}

pub async fn grant(page: Page) -> Reply {
    let project = named(&page).await?;
    let granted =
        page.engine().projects.grant(&page.actor, &project.id, page.form.text("user"), page.form.role()?).await;
    granted.map_err(|error| if error.kind() == Code::NotFound { error.about("user") } else { error })?;
    page.finish(&route_of(&project), "saved")
}

pub async fn ask_to_withdraw(page: Page) -> Reply {
    let project = named(&page).await?;
    let user = page.engine().users.get(&page.actor, page.call.param("user")).await?;
    let title = format!("Remove {} from “{}”?", user.username, project.name);
    let consequence = "They and their keys lose this role at once. Their other roles stay as they are.";
    page.screen(PROJECTS, &title, &page.question(consequence, "Remove", &route_of(&project)))
}

pub async fn withdraw(page: Page) -> Reply {
    let project = named(&page).await?;
    page.engine().projects.grant(&page.actor, &project.id, page.call.param("user"), Role::None).await?;
    page.finish(&route_of(&project), "saved")
}

pub async fn ask_to_remove(page: Page) -> Reply {
    let project = named(&page).await?;
    let mut consequence = String::from(
        "Everyone loses their role in it, and its keys are revoked. Nothing in the app itself is deleted.",
    );
    if !apps_of(&page, &project).is_empty() {
        consequence += " The config file names this project, so it comes back empty at the next start or reload.";
    }
    let question = page.question(&consequence, "Remove project", &route_of(&project));
    page.screen(PROJECTS, &format!("Remove “{}”?", project.name), &question)
}

pub async fn remove(page: Page) -> Reply {
    page.engine().projects.remove(&page.actor, page.call.param("id")).await?;
    page.finish(PROJECTS.route, "project-removed")
}
