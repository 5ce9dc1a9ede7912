//! OAuth clients, and the values to paste into each app.

use askama::Template;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::connections::origin_of;
use crate::console::ui::page::{Page, Reply};
use crate::console::ui::shell::CLIENTS;
use crate::engine::{ClientChange, IssuedClient, NewClient};
use crate::model::error::Result;
use crate::model::oauth::{OauthClient, redirect};
use crate::model::record;
use crate::model::secret::Secret;
use crate::oauth::{AUTHORIZE, DISCOVERY, KEYS, LOGOUT, TOKEN, USERINFO};

/// A metadata document's id is an address, and has to fit in one segment.
fn route_of(client: &OauthClient) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_');
    format!("{}/{}", CLIENTS.route, utf8_percent_encode(&client.id, ESCAPED))
}

async fn named(page: &Page) -> Result<OauthClient> {
    page.engine().clients.get(&page.actor, page.call.param("id")).await
}

#[derive(Template)]
#[template(path = "clients/list.html")]
struct List<'a> {
    page: &'a Page,
    clients: record::Page<OauthClient>,
}

pub async fn list(page: Page) -> Reply {
    let clients = page.engine().clients.list(&page.actor, page.paging()?).await?;
    page.first_screen(CLIENTS, &List { page: &page, clients })
}

#[derive(Template)]
#[template(path = "clients/client.html")]
struct Details<'a> {
    page: &'a Page,
    client: &'a OauthClient,
    /// Only just after it was made.
    secret: Option<&'a Secret>,
    issuer: String,
}

impl Details<'_> {
    /// Each label with its value.
    fn to_paste(&self) -> Vec<(&str, String)> {
        let ids = [("Client ID", Some(self.client.id.as_str())), ("Client secret", self.secret.map(Secret::expose))];
        let ids = ids.into_iter().filter_map(|(label, value)| Some((label, value?.to_owned())));
        let addresses = [("Issuer", ""), ("Discovery", DISCOVERY)].map(|(label, route)| (label, self.at(route)));
        ids.chain(addresses).chain([("Scopes", "openid profile email groups".into())]).collect()
    }

    fn endpoints(&self) -> [(&str, String); 5] {
        [("Authorization", AUTHORIZE), ("Token", TOKEN), ("Userinfo", USERINFO), ("Keys", KEYS), ("Logout", LOGOUT)]
            .map(|(label, route)| (label, self.at(route)))
    }

    fn at(&self, route: &str) -> String {
        format!("{}{route}", self.issuer)
    }
}

fn details(page: &Page, client: &OauthClient, secret: Option<&Secret>) -> Reply {
    let issuer = page.call.gate.issuer(&page.call.visit()?);
    page.screen(CLIENTS, &client.name, &Details { page, client, secret, issuer })
}

fn show_issued(page: &Page, IssuedClient { client, secret }: IssuedClient) -> Reply {
    match secret {
        Some(secret) => details(page, &client, Some(&secret)),
        None => page.finish(&route_of(&client), "client-added"),
    }
}

pub async fn show(page: Page) -> Reply {
    details(&page, &named(&page).await?, None)
}

#[derive(Template)]
#[template(path = "clients/form.html")]
struct Form<'a> {
    page: &'a Page,
    /// `None` for a new one.
    client: Option<OauthClient>,
}

impl Form<'_> {
    /// What each field starts with.
    fn saved(&self, field: &str) -> String {
        self.client.as_ref().map_or_else(String::new, |client| match field {
            "name" => client.name.clone(),
            "redirect_uris" => client.redirect_uris.join("\n"),
            "logout_uris" => client.logout_uris.join("\n"),
            _ => client.project.clone().unwrap_or_default(),
        })
    }
}

fn posted(page: &Page) -> NewClient {
    let form = &page.form;
    let [redirect_uris, logout_uris] =
        ["redirect_uris", "logout_uris"].map(|name| form.text(name).split_whitespace().map(str::to_owned).collect());
    let (name, project) = (form.text("name").into(), form.optional("project"));
    NewClient { name, redirect_uris, logout_uris, project, public: form.is_ticked("public") }
}

pub async fn add_form(page: Page) -> Reply {
    page.screen(CLIENTS, "Add a client", &Form { page: &page, client: None })
}

pub async fn add(page: Page) -> Reply {
    show_issued(&page, page.engine().clients.add(&page.actor, posted(&page)).await?)
}

pub async fn edit_form(page: Page) -> Reply {
    let client = named(&page).await?;
    page.screen(CLIENTS, &format!("Edit “{}”", client.name), &Form { page: &page, client: Some(client) })
}

pub async fn edit(page: Page) -> Reply {
    let NewClient { name, redirect_uris, logout_uris, project, .. } = posted(&page);
    let change = ClientChange {
        name: Some(name),
        redirect_uris: Some(redirect_uris),
        logout_uris: Some(logout_uris),
        project: Some(project.unwrap_or_default()),
    };
    page.finish(&route_of(&page.engine().clients.change(&page.actor, page.call.param("id"), change).await?), "saved")
}

pub async fn ask_to_rotate(page: Page) -> Reply {
    let client = named(&page).await?;
    let consequence = "The old secret stops working at once. Nobody can sign in to the app until it has the new one.";
    let question = page.question(consequence, "Rotate", &route_of(&client));
    page.screen(CLIENTS, &format!("Rotate the secret of “{}”?", client.name), &question)
}

pub async fn rotate(page: Page) -> Reply {
    show_issued(&page, page.engine().clients.rotate(&page.actor, page.call.param("id")).await?)
}

pub async fn ask_to_remove(page: Page) -> Reply {
    let client = named(&page).await?;
    let afterwards = match client.is_self_described() {
        true => "It can still ask a user to let it in again.",
        false => "Nobody can sign in through it again.",
    };
    let consequence = format!("All its tokens stop working at once, and its open connections close. {afterwards}");
    let question = page.question(&consequence, "Remove", &route_of(&client));
    page.screen(CLIENTS, &format!("Remove “{}”?", client.name), &question)
}

pub async fn remove(page: Page) -> Reply {
    page.engine().clients.remove(&page.actor, page.call.param("id")).await?;
    page.finish(CLIENTS.route, "client-removed")
}
