//! Users: inviting them, changing them, and the steps that an admin takes on their account.

use askama::Template;

use super::passkeys::PasskeyRows;
use super::providers::ProviderRows;
use crate::console::ui::field::{Choice, role_choices};
use crate::console::ui::page::{Page, Reply, with_query};
use crate::console::ui::shell::{ACCOUNT, OVERVIEW, USERS};
use crate::console::ui::wording;
use crate::engine::{IssuedLink, NewUser, UserChange};
use crate::model::error::{Code, Result};
use crate::model::provider::INSTANCE;
use crate::model::record::{self, Grant, Project, User};
use crate::model::role::Role;

#[derive(Template)]
#[template(path = "users/list.html")]
struct List<'a> {
    page: &'a Page,
    users: record::Page<User>,
}

pub async fn list(page: Page) -> Reply {
    let users = page.engine().users.list(&page.actor, page.form.optional("search").as_deref(), page.paging()?).await?;
    page.first_screen(USERS, &List { page: &page, users })
}

fn grantable(page: &Page) -> Vec<Choice> {
    role_choices(Role::None..=page.actor.role())
}

#[derive(Template)]
#[template(path = "users/invite.html")]
struct InviteForm<'a> {
    page: &'a Page,
    roles: Vec<Choice>,
    project: Option<Project>,
}

/// The project on whose page the invitation was begun.
async fn project_in_mind(page: &Page) -> Option<Project> {
    page.engine().projects.get(&page.actor, &page.form.optional("project")?).await.ok()
}

pub async fn invite_form(page: Page) -> Reply {
    let project = project_in_mind(&page).await;
    page.screen(USERS, "Invite a user", &InviteForm { page: &page, roles: grantable(&page), project })
}

pub async fn invite(page: Page) -> Reply {
    let form = &page.form;
    let new = NewUser { email: form.optional("email"), ..NewUser::new(form.text("username"), form.role()?) };
    let project = project_in_mind(&page).await;
    show_link(&page, &page.engine().links.invite(&page.actor, new).await?, project)
}

#[derive(Template)]
#[template(path = "users/link.html")]
struct ShownLink<'a> {
    page: &'a Page,
    link: &'a IssuedLink,
    base: String,
    project: Option<Project>,
}

impl ShownLink<'_> {
    fn grant_form(&self, project: &Project) -> String {
        with_query(self.page.url(&format!("/projects/{}", project.id)), [("user", &*self.link.user.username)])
    }
}

fn show_link(page: &Page, link: &IssuedLink, project: Option<Project>) -> Reply {
    let shown = ShownLink { page, link, base: page.call.gate.base_url(&page.call.visit()?), project };
    page.screen(USERS, &format!("Send this link to {}", link.user.username), &shown)
}

pub(super) async fn named(page: &Page) -> Result<User> {
    page.engine().users.get(&page.actor, page.call.param("user")).await
}

pub(super) fn route_of(user_id: &str) -> String {
    format!("/users/{user_id}")
}

#[derive(Clone, Copy)]
enum Step {
    Link,
    ResetTotp,
    SignOut,
    Disable,
    Enable,
    Remove,
}

/// A step as the user's page offers it, and as the page that asks first words it.
struct Action {
    step: Step,
    route: &'static str,
    title: &'static str,
    consequence: &'static str,
    button: &'static str,
}

const ACTIONS: [Action; 6] = [
    Action {
        step: Step::Link,
        route: "link",
        title: "Make a reset link",
        consequence: "Whoever opens the link replaces every way to sign in, once. Earlier links stop working.",
        button: "Make link",
    },
    Action {
        step: Step::ResetTotp,
        route: "reset-totp",
        title: "Reset two-step sign-in",
        consequence: "Their authenticator and recovery codes stop working, and they are signed out.",
        button: "Reset",
    },
    Action {
        step: Step::SignOut,
        route: "sign-out",
        title: "End all sessions",
        consequence: "Their browsers and apps must sign in again, and open links stop working. Keys keep working.",
        button: "Sign out",
    },
    Action {
        step: Step::Disable,
        route: "disable",
        title: "Disable the account",
        consequence: "They are signed out, and their keys stop working until you enable them again.",
        button: "Disable",
    },
    Action {
        step: Step::Enable,
        route: "enable",
        title: "Enable the account",
        consequence: "They can sign in again, and their keys work again.",
        button: "Enable",
    },
    Action {
        step: Step::Remove,
        route: "remove",
        title: "Remove the account",
        consequence: "Their sessions, keys and project roles go with it. This cannot be undone.",
        button: "Remove",
    },
];

impl Action {
    fn named(page: &Page) -> Result<&'static Self> {
        ACTIONS.iter().find(|action| action.route == page.call.param("action")).ok_or_else(|| Code::NotFound.into())
    }

    fn suits(&self, user: &User, page: &Page) -> bool {
        match self.step {
            Step::Link | Step::ResetTotp if page.actor.user_id() == Some(&user.id) => false,
            Step::Link | Step::SignOut | Step::Disable => !user.disabled,
            Step::ResetTotp => user.totp_enabled,
            Step::Enable => user.disabled,
            Step::Remove => true,
        }
    }
}

#[derive(Template)]
#[template(path = "users/user.html")]
struct Details<'a> {
    page: &'a Page,
    user: &'a User,
    grants: record::Page<Grant>,
    outranks_viewer: bool,
    roles: Vec<Choice>,
    actions: Vec<&'a Action>,
    activity: String,
    passkeys: PasskeyRows<'a>,
    providers: ProviderRows<'a>,
}

impl Details<'_> {
    fn role_hint(&self) -> &'static str {
        match self.user.providers.iter().any(|account| account.grants.contains_key(INSTANCE)) {
            true => "A provider gives them a role. If you choose a lower one, their next sign-in raises it again.",
            false => "",
        }
    }
}

pub async fn show(page: Page) -> Reply {
    let user = named(&page).await?;
    let outranks_viewer = user.roles().highest() > page.actor.role();
    let is_viewer = page.actor.user_id() == Some(&user.id);
    let route =
        if is_viewer { Some(ACCOUNT.route.into()) } else { Some(route_of(&user.id)).filter(|_| !outranks_viewer) };
    let details = Details {
        page: &page,
        user: &user,
        grants: page.engine().projects.grants_of(&page.actor, &user.id, page.paging()?).await?,
        outranks_viewer,
        passkeys: PasskeyRows::of(&page, &user.id, route.clone()).await?,
        providers: ProviderRows { page: &page, user: &user, route },
        roles: grantable(&page),
        actions: ACTIONS.iter().filter(|action| action.suits(&user, &page)).collect(),
        activity: with_query(page.url("/audit"), [("actor", user.username.as_str())]),
    };
    page.screen(USERS, &user.username, &details)
}

pub async fn save(page: Page) -> Reply {
    let email = page.form.posted("email").map(str::to_owned);
    let change = UserChange { role: Some(page.form.role()?), email, ..UserChange::default() };
    let changed = page.engine().users.change(&page.actor, page.call.param("user"), change).await;
    let user = changed.map_err(|error| if error.kind() == Code::LastOwner { error.about("role") } else { error })?;
    let stepped_down = page.actor.user_id() == Some(&user.id) && user.role < Role::Admin;
    page.finish(&if stepped_down { OVERVIEW.route.into() } else { route_of(&user.id) }, "saved")
}

pub async fn ask(page: Page) -> Reply {
    let (action, user) = (Action::named(&page)?, named(&page).await?);
    let mut question = page.question(action.consequence, action.button, &route_of(&user.id));
    question.is_destructive = !matches!(action.step, Step::Link | Step::Enable);
    page.screen(USERS, &format!("{} for {}?", action.title, user.username), &question)
}

pub async fn act(page: Page) -> Reply {
    let (engine, actor, action, user) = (page.engine(), &page.actor, Action::named(&page)?, named(&page).await?);
    let disabled = |disabled| UserChange { disabled: Some(disabled), ..UserChange::default() };
    let done = match action.step {
        Step::Link => return show_link(&page, &engine.links.create(actor, &user.id).await?, None),
        Step::ResetTotp => engine.totp.reset(actor, &user.id).await.map(|_| "two-step-off")?,
        Step::SignOut => engine.sessions.end_all_of(actor, &user.id).await.map(|()| "sessions-ended")?,
        Step::Disable => engine.users.change(actor, &user.id, disabled(true)).await.map(|_| "disabled")?,
        Step::Enable => engine.users.change(actor, &user.id, disabled(false)).await.map(|_| "enabled")?,
        Step::Remove => {
            engine.users.remove(actor, &user.id).await?;
            return page.finish(USERS.route, "user-removed");
        }
    };
    page.finish(&route_of(&user.id), done)
}
