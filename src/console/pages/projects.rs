//! Projects, and who has which role in them.

use askama::Template;

use crate::console::ui::field::{Choice, role_choices};
use crate::console::ui::page::{Page, Reply};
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

async fn named(page: &Page) -> Result<(Project, Vec<Member>)> {
    page.engine().projects.get(&page.actor, page.call.param("id")).await
}

#[derive(Template)]
#[template(path = "projects/project.html")]
struct Details<'a> {
    page: &'a Page,
    project: &'a Project,
    members: Vec<Member>,
    roles: Vec<Choice>,
}

pub async fn show(page: Page) -> Reply {
    let (project, members) = named(&page).await?;
    let roles = role_choices(Role::Viewer..=Role::Admin);
    page.screen(PROJECTS, &project.name, &Details { page: &page, project: &project, members, roles })
}

pub async fn grant(page: Page) -> Reply {
    let (project, _) = named(&page).await?;
    let granted =
        page.engine().projects.grant(&page.actor, &project.id, page.form.text("user"), page.form.role()?).await;
    granted.map_err(|error| if error.kind() == Code::NotFound { error.about("user") } else { error })?;
    page.finish(&route_of(&project), "saved")
}

pub async fn ask_to_withdraw(page: Page) -> Reply {
    let (project, _) = named(&page).await?;
    let user = page.engine().users.get(&page.actor, page.call.param("user")).await?;
    let title = format!("Remove {} from “{}”?", user.username, project.name);
    let consequence = "They and their keys lose this role at once. Their role in the whole app stays as it is.";
    page.screen(PROJECTS, &title, &page.question(consequence, "Remove", &route_of(&project)))
}

pub async fn withdraw(page: Page) -> Reply {
    let (project, _) = named(&page).await?;
    page.engine().projects.grant(&page.actor, &project.id, page.call.param("user"), Role::None).await?;
    page.finish(&route_of(&project), "saved")
}

pub async fn ask_to_remove(page: Page) -> Reply {
    let (project, _) = named(&page).await?;
    let consequence =
        "Everyone loses their role in it, and its keys are revoked. Nothing in the app itself is deleted.";
    let question = page.question(consequence, "Remove project", &route_of(&project));
    page.screen(PROJECTS, &format!("Remove “{}”?", project.name), &question)
}

pub async fn remove(page: Page) -> Reply {
    page.engine().projects.remove(&page.actor, page.call.param("id")).await?;
    page.finish(PROJECTS.route, "project-removed")
}
