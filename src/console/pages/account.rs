//! One's own account: the ways to sign in, profile, sessions, connected apps and devices.

use askama::Template;
use futures_util::future::try_join;

use super::connections::Connections;
use super::passkeys::PasskeyRows;
use super::providers::ProviderRows;
use super::sessions::SessionTable;
use crate::console::ui::page::{Page, Reply};
use crate::console::ui::shell::ACCOUNT;
use crate::console::ui::wording;
use crate::model::record::{self, Key, KeyFilter, KeyKind, Paging, Profile, SessionFilter, User};

#[derive(Template)]
#[template(path = "account/account.html")]
struct Account<'a> {
    page: &'a Page,
    user: &'a User,
    has_password: bool,
    passkeys: PasskeyRows<'a>,
    providers: ProviderRows<'a>,
    profile: Profile,
    recovery_codes_left: i64,
    sessions: SessionTable<'a>,
    connections: Connections<'a>,
    devices: record::Page<Key>,
}

pub async fn show(page: Page) -> Reply {
    let (engine, actor, user) = (page.engine(), &page.actor, page.user().await?);
    let own_sessions = SessionFilter { user_id: Some(user.id.clone()), ..SessionFilter::default() };
    let own_devices = KeyFilter { user_id: Some(user.id.clone()), kind: Some(KeyKind::Device), ..KeyFilter::default() };
    let sessions = engine.sessions.list(actor, own_sessions, page.paging()?).await?;
    // Both at once, since one looks at all of the user's sessions and the other at all of their keys.
    let devices = engine.keys.list(actor, own_devices, Paging::new(None, None)?);
    let (connections, devices) = try_join(Connections::of(&page), devices).await?;
    let account = Account {
        page: &page,
        profile: engine.users.profile(Some(&user.id)).await?,
        recovery_codes_left: engine.totp.recovery_codes_left(actor).await?,
        sessions: SessionTable { page: &page, sessions, shows_user: false },
        connections,
        devices,
        has_password: engine.own_password.is_usable(actor).await?,
        passkeys: PasskeyRows::of(&page, &user.id, Some(ACCOUNT.route.into())).await?,
        providers: ProviderRows { page: &page, user: &user, route: Some(ACCOUNT.route.into()) },
        user: &user,
    };
    page.first_screen(ACCOUNT, &account)
}

#[derive(Template)]
#[template(path = "account/profile.html")]
struct ProfileForm<'a> {
    page: &'a Page,
    profile: Profile,
}

pub async fn profile_form(page: Page) -> Reply {
    let saved = page.engine().users.profile(page.actor.user_id()).await?;
    let profile = if page.form.error.is_some() { as_posted(&page, saved) } else { saved };
    page.screen(ACCOUNT, "Edit profile", &ProfileForm { page: &page, profile })
}

/// A browser leaves out a checkbox that is not ticked.
fn as_posted(page: &Page, mut profile: Profile) -> Profile {
    for (name, is_on) in &mut profile.notifications {
        *is_on = page.form.posted(&format!("notify.{name}")).is_some();
    }
    Profile { timezone: page.form.text("timezone").into(), language: page.form.text("language").into(), ..profile }
}

pub async fn save_profile(page: Page) -> Reply {
    let (user_id, _) = page.actor.person()?;
    let profile = as_posted(&page, page.engine().users.profile(Some(user_id)).await?);
    page.engine().users.set_profile(&page.actor, user_id, &profile).await?;
    page.finish(ACCOUNT.route, "saved")
}

#[derive(Template)]
#[template(path = "account/password.html")]
struct PasswordForm<'a> {
    page: &'a Page,
    has_one: bool,
}

pub async fn password_form(page: Page) -> Reply {
    let has_one = page.engine().own_password.is_usable(&page.actor).await?;
    if !has_one {
        // Before the new password is typed, since the step that asks for a proof does not keep it.
        page.engine().own_password.may_set_first(&page.actor).await?;
    }
    page.screen(
        ACCOUNT,
        if has_one { "Change password" } else { "Set a password" },
        &PasswordForm { page: &page, has_one },
    )
}

pub async fn change_password(page: Page) -> Reply {
    let current = page.form.secret_if_posted("current_password");
    let done = if current.is_some() { "password-changed" } else { "password-added" };
    page.engine().own_password.set(&page.actor, current, &page.form.secret("new_password")).await?;
    page.finish(ACCOUNT.route, done)
}

pub async fn ask_to_remove_password(page: Page) -> Reply {
    let consequence = "You will sign in only in your other ways, and your other sessions are signed out. \
        Apps that ask for your password will need a key.";
    page.screen(ACCOUNT, "Remove your password?", &page.question(consequence, "Remove", ACCOUNT.route))
}

pub async fn remove_password(page: Page) -> Reply {
    page.engine().own_password.remove(&page.actor, page.call.relying_party().ok().as_ref()).await?;
    page.finish(ACCOUNT.route, "password-removed")
}
