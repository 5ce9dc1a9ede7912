//! The clients that admins add, change and remove.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::engine::accounts::find_project;
use crate::engine::write::{Actor, Database, Write};
use crate::model::error::{Code, Error, Result};
use crate::model::name::{self, printable};
use crate::model::oauth::{ClientKind, OauthClient, redirect};
use crate::model::record::{Page, Paging};
use crate::model::role::Role;
use crate::model::secret::{Secret, TokenFormat, random_id};
use crate::store::Db;
use crate::store::feed::Change;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewClient {
    #[schema(min_length = 1, max_length = 128)]
    pub name: String,
    #[schema(min_items = 1, max_items = 16)]
    pub redirect_uris: Vec<String>,
    #[serde(default)]
    #[schema(max_items = 16)]
    pub logout_uris: Vec<String>,
    /// Only this project's members may use the client.
    pub project: Option<String>,
    /// It cannot keep a secret, so it gets none and must use PKCE.
    #[serde(default)]
    pub public: bool,
}

/// What is left out stays as it is.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ClientChange {
    pub name: Option<String>,
    pub redirect_uris: Option<Vec<String>>,
    pub logout_uris: Option<Vec<String>>,
    /// Empty lifts the limit.
    pub project: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct IssuedClient {
    #[serde(flatten)]
    pub client: OauthClient,
    /// Shown only this once. Null for a public client.
    #[serde(rename = "client_secret", serialize_with = "exposed")]
    pub secret: Option<Secret>,
}

fn exposed<S: serde::Serializer>(secret: &Option<Secret>, serializer: S) -> Result<S::Ok, S::Error> {
    secret.as_ref().map(Secret::expose).serialize(serializer)
}

impl IssuedClient {
    /// Gives it a new secret, unless it is public or signs with keys of its own.
    pub(super) fn of(mut client: OauthClient) -> Self {
        let secret = (!client.is_public && client.keys.is_none()).then(|| TokenFormat::CLIENT_SECRET.generate());
        client.secret = secret.as_ref().map(Secret::digest);
        Self { client, secret }
    }
}

/// By its id, or by its name if an admin gave it that.
async fn find(db: &mut Db, reference: &str) -> Result<OauthClient> {
    let found = match db.client(reference).await?.filter(|client| client.kind != ClientKind::Terminal) {
        None => db.managed_client_named(reference).await?,
        found => found,
    };
    found.ok_or_else(|| Code::NotFound.saying(format!("There is no client {:?}.", printable(reference, 128))))
}

async fn find_managed(db: &mut Db, reference: &str) -> Result<OauthClient> {
    Some(find(db, reference).await?)
        .filter(|client| !client.is_self_described())
        .ok_or_else(|| Code::Conflict.saying("This client describes itself, so it can only be removed."))
}

async fn check(write: &mut Write<'_>, client: &mut OauthClient) -> Result<()> {
    client.name = name::label("name", &client.name)?;
    if client.redirect_uris.is_empty() {
        return Err(Error::invalid("redirect_uris", "Give the address to which the app wants people sent back."));
    }
    redirect::check_all(&client.redirect_uris, true).map_err(|why| Error::invalid("redirect_uris", why))?;
    redirect::check_all(&client.logout_uris, true).map_err(|why| Error::invalid("logout_uris", why))?;
    client.project.take_if(|project| project.is_empty());
    if let Some(project) = &client.project {
        find_project(&mut write.tx, project).await?;
    }
    if write.tx.managed_client_named(&client.name).await?.is_some_and(|other| other.id != client.id) {
        return Err(Code::Conflict.saying(format!("There is already a client named {:?}.", client.name)).about("name"));
    }
    Ok(())
}

pub struct Clients {
    database: Arc<Database>,
}

impl Clients {
    pub(in crate::engine) fn new(database: &Arc<Database>) -> Self {
        Self { database: database.clone() }
    }

    /// A client has no end, and learns who its users are.
    async fn begin(&self, actor: &Actor) -> Result<Write<'_>> {
        let mut write = self.database.begin(actor).await?;
        write.actor.require(Role::Admin)?;
        write.actor.may_give_lasting_access()?;
        write.require_recent_password().await.map(|()| write)
    }

    pub async fn add(&self, actor: &Actor, new: NewClient) -> Result<IssuedClient> {
        let (mut write, NewClient { name, redirect_uris, logout_uris, project, public }) =
            (self.begin(actor).await?, new);
        let blank = OauthClient::new(random_id("client"), name, ClientKind::Managed, write.now);
        let mut issued =
            IssuedClient::of(OauthClient { redirect_uris, logout_uris, project, is_public: public, ..blank });
        check(&mut write, &mut issued.client).await?;
        write.tx.save_client(&issued.client, None).await?;
        write.audit("client.add", &issued.client.id, &issued.client.name).await?;
        write.commit().await.map(|()| issued)
    }

    pub async fn list(&self, actor: &Actor, paging: Paging) -> Result<Page<OauthClient>> {
        actor.require(Role::Admin)?;
        self.database.read().await?.clients(paging).await
    }

    pub async fn get(&self, actor: &Actor, reference: &str) -> Result<OauthClient> {
        actor.require(Role::Admin)?;
        find(&mut self.database.read().await?, reference).await
    }

    /// For a request that names its client.
    pub async fn by_id(&self, id: &str) -> Result<Option<OauthClient>> {
        self.database.read().await?.client(id).await
    }

    pub async fn change(&self, actor: &Actor, reference: &str, change: ClientChange) -> Result<OauthClient> {
        let mut write = self.begin(actor).await?;
        let before = find_managed(&mut write.tx, reference).await?;
        let mut client = before.clone();
        client.name = change.name.unwrap_or(client.name);
        client.redirect_uris = change.redirect_uris.unwrap_or(client.redirect_uris);
        client.logout_uris = change.logout_uris.unwrap_or(client.logout_uris);
        client.project = change.project.or(client.project);
        check(&mut write, &mut client).await?;
        write.tx.save_client(&client, None).await?;
        if client.redirect_uris != before.redirect_uris {
            // People agreed to an answer that goes to the old addresses.
            write.tx.forget_consents_to(&client.id).await?;
            write.tx.cancel_grant_codes(None, Some(&client.id)).await?;
        }
        if client.project != before.project {
            write.announce(Change::Everything).await?;
        }
        write.audit("client.change", &client.id, &client.name).await?;
        write.commit().await.map(|()| client)
    }

    /// The old secret stops working at once. The grants stay, since refreshing one takes the new secret.
    pub async fn rotate(&self, actor: &Actor, reference: &str) -> Result<IssuedClient> {
        let mut write = self.begin(actor).await?;
        let issued = IssuedClient::of(find_managed(&mut write.tx, reference).await?);
        if issued.secret.is_none() {
            return Err(Code::Conflict.saying("A public client has no secret."));
        }
        write.tx.save_client(&issued.client, None).await?;
        write.audit("client.rotate", &issued.client.id, &issued.client.name).await?;
        write.commit().await.map(|()| issued)
    }

    /// Ends its grants too.
    pub async fn remove(&self, actor: &Actor, reference: &str) -> Result<()> {
        let mut write = self.database.begin(actor).await?;
        write.actor.require(Role::Admin)?;
        let client = match find(&mut write.tx, reference).await {
            Ok(client) => client,
            Err(missing) => return write.commit_revocation().await.and(Err(missing)),
        };
        write.tx.delete_client(&client.id).await?;
        write.audit("client.remove", &client.id, &client.name).await?;
        write.announce(Change::Everything).await?;
        write.commit().await
    }
}
