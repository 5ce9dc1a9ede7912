//! `doorlatch client`.

use clap::{Args, Subcommand};

use super::Context;
use super::output::{PageFlags, note, or_dash};
use crate::engine::{ClientChange, IssuedClient, NewClient};
use crate::model::error::Result;
use crate::model::name::printable;
use crate::model::oauth::OauthClient;

#[derive(Subcommand)]
pub enum ClientCommand {
    /// Add an app that people sign in to with OpenID Connect, and print its id and secret
    Add {
        name: String,
        /// Where the app wants people sent back, exactly as it gives it; may be repeated
        #[arg(long, value_name = "URL", required = true)]
        redirect_uri: Vec<String>,
        #[command(flatten)]
        limits: Limits,
        /// Make no secret, for an app in a browser or on a device. It must then use PKCE
        #[arg(long)]
        public: bool,
    },
    /// List clients
    List(PageFlags),
    /// Show a client, by its id or its name
    Show { client: String },
    /// Change a client. Addresses replace those that it has, and an empty value clears the sign-out addresses or the project
    Change {
        client: String,
        /// A new name
        #[arg(long)]
        name: Option<String>,
        /// Where the app wants people sent back; may be repeated
        #[arg(long, value_name = "URL")]
        redirect_uri: Vec<String>,
        #[command(flatten)]
        limits: Limits,
    },
    /// Print a new secret for a client. The old one stops working at once
    Rotate { client: String },
    /// Remove a client, and end its grants
    Remove { client: String },
}

#[derive(Args)]
pub struct Limits {
    /// Where the app may have people sent after signing them out; may be repeated
    #[arg(long, value_name = "URL")]
    logout_uri: Vec<String>,
    /// Let in only this project's members, and admins
    #[arg(long, value_name = "ID")]
    project: Option<String>,
}

/// `None` where the flag was not given.
fn given(addresses: Vec<String>) -> Option<Vec<String>> {
    (!addresses.is_empty()).then(|| addresses.into_iter().filter(|address| !address.is_empty()).collect())
}

fn described(client: &OauthClient) -> String {
    let facts = [("client_id", &*client.id), ("name", &client.name), ("kind", client.kind.as_str())];
    let lines = facts
        .into_iter()
        .chain([("public", if client.is_public { "yes" } else { "no" })])
        .chain(client.project.iter().map(|project| ("project", project.as_str())))
        .chain(client.redirect_uris.iter().map(|uri| ("redirect_uri", uri.as_str())))
        .chain(client.logout_uris.iter().map(|uri| ("logout_uri", uri.as_str())));
    lines.map(|(name, value)| format!("{name}: {}", printable(value, 1024))).collect::<Vec<_>>().join("\n")
}

fn show_issued(Context { engine, out, .. }: &Context, issued: &IssuedClient) -> Result<()> {
    out.show(issued, || {
        let settings = engine.settings();
        match (&settings.public_url, &settings.console_host) {
            (Some(public), None) => note(&format!("The issuer is {public}{}.", settings.prefix)),
            (None, None) => note(&format!(
                "The issuer is {}{}, or wherever else Doorlatch is reached; public_url makes it one address.",
                settings.browser_url(settings.listen()),
                settings.prefix
            )),
            _ => note(&format!("The issuer is the address of Doorlatch's console, which ends in {}.", settings.prefix)),
        }
        issued.secret.iter().for_each(|_| note("Store the secret now; it is not shown again."));
        let secret = issued.secret.as_ref().map(|secret| format!("\nclient_secret: {}", secret.expose()));
        format!("client_id: {}{}", issued.client.id, secret.unwrap_or_default())
    })
}

impl ClientCommand {
    pub(super) async fn run(self, context: &Context) -> Result<()> {
        let Context { engine, actor, out } = context;
        if let Self::Add { limits, .. } | Self::Change { limits, .. } = &self
            && let Some(project) = &limits.project
        {
            context.expect_project(project).await?;
        }
        match self {
            Self::Add { name, redirect_uri, limits: Limits { logout_uri, project }, public } => {
                let new = NewClient { name, redirect_uris: redirect_uri, logout_uris: logout_uri, project, public };
                show_issued(context, &engine.clients.add(actor, new).await?)
            }
            Self::List(page) => out.list(
                &engine.clients.list(actor, page.paging()?).await?,
                "No clients. Add one with `doorlatch client add NAME --redirect-uri URL`.",
                ["ID", "NAME", "KIND", "PROJECT", "REDIRECTS TO"],
                |OauthClient { id, name, kind, project, redirect_uris, .. }| {
                    [id.clone(), name.clone(), kind.as_str().into(), or_dash(project.as_ref()), redirect_uris.join(" ")]
                },
            ),
            Self::Show { client } => {
                let client = engine.clients.get(actor, &client).await?;
                out.show(&client, || described(&client))
            }
            Self::Change { client, name, redirect_uri, limits: Limits { logout_uri, project } } => {
                let change =
                    ClientChange { name, redirect_uris: given(redirect_uri), logout_uris: given(logout_uri), project };
                let client = engine.clients.change(actor, &client, change).await?;
                out.show(&client, || described(&client))
            }
            Self::Rotate { client } => show_issued(context, &engine.clients.rotate(actor, &client).await?),
            Self::Remove { client } => {
                engine.clients.remove(actor, &client).await?;
                out.done("The client is removed, and its grants are ended.")
            }
        }
    }
}
