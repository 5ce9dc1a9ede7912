//! `doorlatch user` and `doorlatch session`.

use std::io::{IsTerminal, Read};

use clap::Subcommand;

use super::Context;
use super::output::{PageFlags, list_in_cell, or_dash};
use crate::api::CreatedLink;
use crate::dialect;
use crate::engine::{Engine, IssuedLink, NewUser, UserChange};
use crate::model::error::{AnySource, Error, Result};
use crate::model::record::{SessionFilter, User};
use crate::model::role::Role;
use crate::model::secret::Secret;
use crate::model::{name, text};

#[derive(Subcommand)]
pub enum UserCommand {
    /// Add a user. The first owner also completes setup
    Add {
        name: String,
        /// viewer, operator, admin, owner, or none for someone who only has project roles
        #[arg(long)]
        role: Role,
        #[arg(long)]
        email: Option<String>,
        /// Read the password from standard input instead of asking for it
        #[arg(long)]
        password_stdin: bool,
    },
    /// Add a user, and print a one-time link with which they choose how to sign in
    Invite {
        name: String,
        #[arg(long)]
        role: Role,
        #[arg(long)]
        email: Option<String>,
    },
    /// List users
    List {
        /// Part of a username or an email
        #[arg(long)]
        search: Option<String>,
        #[command(flatten)]
        page: PageFlags,
    },
    /// List a user's roles in projects, the newest project first
    Projects {
        name: String,
        #[command(flatten)]
        page: PageFlags,
    },
    /// Set a new password, and end the user's sessions and other ways to sign in. This recovers an owner's account
    Passwd {
        name: String,
        /// Read the password from standard input instead of asking for it
        #[arg(long)]
        password_stdin: bool,
    },
    /// Print a one-time link with which the user replaces all their ways to sign in
    Link { name: String },
    /// Change a user's instance role
    Role { name: String, role: Role },
    /// Set a user's email, or with "" remove it
    Email { name: String, email: String },
    /// Show or change a user's preferences
    Profile {
        name: String,
        #[arg(long)]
        timezone: Option<String>,
        #[arg(long)]
        language: Option<String>,
        /// Set a notification switch, as in email=off; may be repeated
        #[arg(long, value_name = "NAME=on|off", value_parser = switch)]
        notify: Vec<(String, bool)>,
    },
    /// Choose which of docsfy's accounts is the user's. It is made if docsfy has none of that name
    Account { name: String, account: String },
    /// End a user's sessions and suspend their keys
    Disable { name: String },
    /// Let a disabled user in again
    Enable { name: String },
    /// Remove a user with their sessions, keys and grants
    Remove { name: String },
    /// Turn TOTP off for a user who has lost their authenticator
    ResetTotp { name: String },
}

fn switch(text: &str) -> Result<(String, bool), String> {
    let (name, state) = text.split_once('=').ok_or("write it as NAME=on or NAME=off")?;
    Ok((name.to_owned(), crate::model::settings::keys::boolean(state)?))
}

fn read_password(from_stdin: bool) -> Result<Secret> {
    let unreadable = |cause: AnySource| Error::config_from("cannot read the password", cause);
    if from_stdin {
        let mut bytes = zeroize::Zeroizing::new(Vec::new());
        std::io::stdin().take(1 << 16).read_to_end(&mut bytes).map_err(|cause| unreadable(cause.into()))?;
        let typed = Secret::new(text::decode(&bytes).map_err(|why| unreadable(why.into()))?);
        let password = typed.expose().trim_end_matches('\n');
        return if password.contains('\n') {
            Err(unreadable("standard input has more than one line".into()))
        } else {
            Ok(Secret::new(password))
        };
    }
    if !std::io::stdin().is_terminal() {
        return Err(unreadable("there is no terminal to ask at; pipe it in with --password-stdin".into()));
    }
    let ask =
        |prompt: &str| rpassword::prompt_password(prompt).map(Secret::new).map_err(|cause| unreadable(cause.into()));
    let password = ask("Password: ")?;
    name::check_new_password("password", &password)?;
    if password.matches(ask("Again: ")?.expose()) {
        Ok(password)
    } else {
        Err(Error::config("the two passwords differ; nothing was changed"))
    }
}

fn user_row(engine: &Engine, user: &User) -> [String; 7] {
    let projects: Vec<String> = user.projects.iter().map(|grant| format!("{}:{}", grant.id, grant.role)).collect();
    let status = match user {
        User { disabled: true, .. } => "disabled",
        _ if user.is_invited() => "invited",
        // Without the server's providers there is no telling.
        _ if !engine.settings().providers.is_empty()
            && engine.settings().require_vouched_for(user, engine.now()).is_err() =>
        {
            "paused"
        }
        _ => "active",
    };
    [
        user.username.clone(),
        user.role.to_string(),
        or_dash(user.email.as_ref()),
        list_in_cell(&projects),
        if user.totp_enabled { "on" } else { "off" }.into(),
        status.into(),
        or_dash(user.last_login_at),
    ]
}

fn show_link(context: &Context, link: &IssuedLink) -> Result<()> {
    let settings = context.engine.settings();
    if settings.public_url.is_none() {
        super::output::note("note: the link's address is a guess; public_url or DOORLATCH_PUBLIC_URL sets it");
    }
    let created = CreatedLink::new(&settings.browser_url(settings.listen()), link);
    context.out.show_secret(
        &created,
        &format!("Send this link to {}. It works once, until {}.", link.user.username, link.expires_at),
        &created.url,
    )
}

async fn note_account(context: &Context, user: &User, what: &str) -> Result<()> {
    if let Some(account) = context.engine.product_accounts.of(&user.id).await? {
        super::output::note(&format!("note: in docsfy, the account {} {what}; see docs/dialects.md", account.name));
    }
    Ok(())
}

impl UserCommand {
    pub(super) async fn run(self, context: &Context) -> Result<()> {
        let Context { engine, actor, out } = context;
        let change = async |name: &str, change: UserChange| engine.users.change(actor, name, change).await;
        let unchanged = UserChange::default();
        let (user, what) = match self {
            Self::Add { name, role, email, password_stdin } => {
                // Before the prompt, so that nobody types a password twice for a name that cannot be used.
                name::username(&name)?;
                let password = Some(read_password(password_stdin)?);
                (
                    engine.users.add(actor, NewUser { username: name, email, role, password }).await?,
                    format!("was added as {role}"),
                )
            }
            Self::Passwd { name, password_stdin } => {
                let before = engine.users.get(actor, &name).await?;
                let password = Some(read_password(password_stdin)?);
                let user = change(&name, UserChange { password, ..unchanged }).await?;
                if before.passkeys > 0 || !before.providers.is_empty() {
                    let role = user.role;
                    super::output::note(&format!(
                        "note: their passkeys and provider accounts are removed, and their role is {role}"
                    ));
                }
                (user, "has a new password and was signed out".into())
            }
            Self::Role { name, role } => {
                let user = change(&name, UserChange { role: Some(role), ..unchanged }).await?;
                note_account(context, &user, "follows this change only if it owns no project").await?;
                (user, format!("is now {role}"))
            }
            Self::Email { name, email } => {
                (change(&name, UserChange { email: Some(email), ..unchanged }).await?, "was updated".into())
            }
            Self::Account { name, account } => {
                if let Some(fault) = dialect::ALL.iter().find_map(|dialect| dialect.fault_in_account_name(&account)) {
                    return Err(Error::config(format!("docsfy can have no such account. {fault}.")));
                }
                let (user, account) = engine.product_accounts.assign(actor, &name, &account).await?;
                (user, format!("has the account {} now. If docsfy has none of that name, it is made", account.name))
            }
            Self::Disable { name } => {
                (change(&name, UserChange { disabled: Some(true), ..unchanged }).await?, "is disabled".into())
            }
            Self::Enable { name } => {
                (change(&name, UserChange { disabled: Some(false), ..unchanged }).await?, "is enabled".into())
            }
            Self::Remove { name } => {
                let user = engine.users.remove(actor, &name).await?;
                note_account(context, &user, "stays, with its projects").await?;
                (user, "was removed".into())
            }
            Self::ResetTotp { name } => {
                (engine.totp.reset(actor, &name).await?, "no longer has TOTP and was signed out".into())
            }
            Self::Invite { name, role, email } => {
                return show_link(
                    context,
                    &engine.links.invite(actor, NewUser { username: name, email, role, password: None }).await?,
                );
            }
            Self::Link { name } => return show_link(context, &engine.links.create(actor, &name).await?),
            Self::List { search, page } => {
                let users = engine.users.list(actor, search.as_deref(), page.paging()?).await?;
                let header = ["USERNAME", "ROLE", "EMAIL", "PROJECTS", "TOTP", "STATE", "LAST LOGIN"];
                return out.list(
                    &users,
                    "No users. Add one with `doorlatch user add NAME --role owner`.",
                    header,
                    |user| user_row(engine, user),
                );
            }
            Self::Projects { name, page } => {
                let user = engine.users.get(actor, &name).await?;
                let grants = engine.projects.grants_of(actor, &user.id, page.paging()?).await?;
                return out.list(&grants, "No project roles.", ["PROJECT", "ROLE"], |grant| {
                    [grant.id.clone(), grant.role.to_string()]
                });
            }
            Self::Profile { name, timezone, language, notify } => {
                let user = engine.users.get(actor, &name).await?;
                let before = engine.users.profile(Some(&user.id)).await?;
                let mut profile = before.clone();
                profile.timezone = timezone.unwrap_or(profile.timezone);
                profile.language = language.unwrap_or(profile.language);
                profile.notifications.extend(notify);
                if profile != before {
                    engine.users.set_profile(actor, &user.id, &profile).await?;
                }
                let switches = profile
                    .notifications
                    .iter()
                    .map(|(name, on)| [format!("notify {name}"), if *on { "on" } else { "off" }.into()]);
                let rows =
                    [["timezone".into(), profile.timezone.clone()], ["language".into(), profile.language.clone()]]
                        .into_iter()
                        .chain(switches);
                return out.show(&profile, || super::output::table(["PREFERENCE", "VALUE"], rows));
            }
        };
        out.show(&user, || format!("{} {what}.", user.username))
    }
}

#[derive(Subcommand)]
pub enum SessionCommand {
    /// List live sessions and token families
    List {
        #[arg(long)]
        user: Option<String>,
        #[command(flatten)]
        page: PageFlags,
    },
    /// End one session, or all of a user's
    #[command(alias = "revoke")]
    End {
        #[arg(required_unless_present = "user", conflicts_with = "user")]
        id: Option<String>,
        #[arg(long)]
        user: Option<String>,
    },
}

impl Context {
    pub(super) async fn user_id(&self, name: Option<String>) -> Result<Option<String>> {
        match name {
            Some(name) => Ok(Some(self.engine.users.get(&self.actor, &name).await?.id)),
            None => Ok(None),
        }
    }
}

impl SessionCommand {
    pub(super) async fn run(self, context: &Context) -> Result<()> {
        let Context { engine, actor, out } = context;
        match self {
            Self::List { user, page } => {
                let filter = SessionFilter { user_id: context.user_id(user).await?, search: None };
                let header = ["ID", "USER", "KIND", "ADDRESS", "LAST USED", "EXPIRES"];
                out.list(
                    &engine.sessions.list(actor, filter, page.paging()?).await?,
                    "Nobody is signed in.",
                    header,
                    |session| {
                        let (address, last_used) = (or_dash(session.address.as_ref()), or_dash(session.last_used_at));
                        [
                            session.id.clone(),
                            session.username.clone(),
                            session.kind.as_str().into(),
                            address,
                            last_used,
                            session.expires_at.to_string(),
                        ]
                    },
                )
            }
            Self::End { id: Some(id), .. } => {
                engine.sessions.end(actor, &id).await.and_then(|()| out.done("The session has ended."))
            }
            Self::End { user, .. } => engine
                .sessions
                .end_all_of(actor, &user.unwrap_or_default())
                .await
                .and_then(|()| out.done("The sessions have ended.")),
        }
    }
}
