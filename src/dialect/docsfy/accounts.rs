//! docsfy's own API for accounts, as the mirror calls it.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use http::header::SET_COOKIE;
use http::{Method, Response, StatusCode};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{BUILT_IN, COOKIE, NAME, USERS, fault_in_name, role_name, role_of};
use crate::mirror::directory::{Answer, Belongings, Concern, Directory, Listed};
use crate::model::error::{Code, Error, Result};
use crate::model::import::date;
use crate::model::name::printable;
use crate::model::product_account::Share;
use crate::model::role::Role;
use crate::model::rule::only_reads;
use crate::model::secret::Secret;
use crate::model::settings::below;
use crate::proxy::upstream::Upstream;

/// No app has this path. docsfy asks for a credential before it looks for a route.
const PROBE: &str = "/api/doorlatch-probe";

pub struct Accounts {
    pub upstream: Arc<Upstream>,
    pub admin_key: Secret,
}

#[derive(Deserialize)]
struct Person {
    username: String,
    role: String,
    created_at: Option<String>,
}

#[derive(Deserialize)]
struct Users<T> {
    users: Vec<T>,
}

fn escaped(text: &str) -> impl std::fmt::Display {
    utf8_percent_encode(text, NON_ALPHANUMERIC)
}

fn access_path(share: &Share) -> String {
    format!("/api/admin/projects/{}/access", escaped(&share.name))
}

fn detail(answer: &Response<Bytes>) -> String {
    let body: Value = serde_json::from_slice(answer.body()).unwrap_or_default();
    printable(body.get("detail").and_then(Value::as_str).unwrap_or_default(), 200)
}

impl Accounts {
    fn unexpected(&self, what: impl std::fmt::Display) -> Error {
        Code::UpstreamDown.because(format!("{NAME} at {} {what}", self.upstream.address))
    }

    fn read<T: DeserializeOwned>(&self, answer: &Response<Bytes>) -> Result<T> {
        if answer.status() != StatusCode::OK {
            return Err(self.unexpected(format_args!("answered {} {}", answer.status(), detail(answer))));
        }
        // The cause could quote the answer, which may hold a key.
        serde_json::from_slice(answer.body()).map_err(|_| self.unexpected("sent an answer in an unknown form"))
    }

    async fn call_with(
        &self,
        key: &Secret,
        method: Method,
        target: &str,
        body: Option<Value>,
    ) -> Result<Response<Bytes>> {
        self.upstream.call(method, target, &[("authorization", &format!("Bearer {}", key.expose()))], body).await
    }

    async fn as_admin(&self, method: Method, target: &str, body: Option<Value>) -> Result<Response<Bytes>> {
        let answer = self.call_with(&self.admin_key, method, target, body).await?;
        if answer.status() == StatusCode::UNAUTHORIZED {
            return Err(
                Code::UpstreamDown.saying("docsfy does not take Doorlatch's ADMIN_KEY. Give both the same one.")
            );
        }
        Ok(answer)
    }

    async fn post(&self, target: &str, body: Value) -> Result<()> {
        self.read::<Value>(&self.as_admin(Method::POST, target, Some(body)).await?).map(drop)
    }

    /// To docsfy, a role that it does not know may only read.
    fn listed(&self, person: Person) -> Result<Listed> {
        let made_at = date::optional("created_at", &person.created_at.unwrap_or_default());
        Ok(Listed {
            name: person.username,
            role: role_of(&person.role).unwrap_or(Role::Viewer),
            made_at: made_at.map_err(|why| self.unexpected(format_args!("listed a user: {why}")))?.map_or(0, |at| at.0),
        })
    }
}

impl Directory for Accounts {
    fn product(&self) -> &'static str {
        NAME
    }

    fn built_in_admin(&self) -> (&'static str, &Secret) {
        (BUILT_IN, &self.admin_key)
    }

    fn fault_in_name(&self, name: &str) -> Option<&'static str> {
        fault_in_name(name)
    }

    fn concern(&self, method: &Method, path: &str) -> Concern {
        match path {
            "/api/ws" => Concern::Listening,
            _ if only_reads(method) => Concern::Nothing,
            "/api/generate" => Concern::Owning,
            _ if below(path, "/api/admin/projects").is_some() => Concern::Sharing,
            _ => Concern::Nothing,
        }
    }

    fn checks_callers(&self) -> Answer<'_, Option<bool>> {
        Box::pin(async {
            // An app that stands in for docsfy lets a named caller in.
            let identity = [("remote-user", "key:doorlatch"), ("remote-role", "viewer")];
            let answer = self.upstream.call(Method::GET, PROBE, &identity, None).await?;
            let is_refused = answer.status() == StatusCode::UNAUTHORIZED && detail(&answer) == "Unauthorized";
            Ok((!answer.status().is_server_error()).then_some(is_refused))
        })
    }

    fn accounts(&self) -> Answer<'_, Vec<Listed>> {
        Box::pin(async {
            let Users { users } = self.read(&self.as_admin(Method::GET, USERS, None).await?)?;
            users.into_iter().map(|person| self.listed(person)).collect()
        })
    }

    fn holder_of<'a>(&'a self, key: &'a Secret) -> Answer<'a, Option<(String, Role)>> {
        Box::pin(async move {
            let answer = self.call_with(key, Method::GET, "/api/auth/me", None).await?;
            if answer.status() == StatusCode::UNAUTHORIZED {
                return Ok(None);
            }
            self.listed(self.read(&answer)?).map(|holder| Some((holder.name, holder.role)))
        })
    }

    fn add<'a>(&'a self, name: &'a str, role: Role) -> Answer<'a, ()> {
        Box::pin(self.post(USERS, json!({ "username": name, "role": role_name(role) })))
    }

    fn set_key<'a>(&'a self, name: &'a str, key: &'a Secret) -> Answer<'a, ()> {
        Box::pin(async move {
            self.post(&format!("{USERS}/{}/rotate-key", escaped(name)), json!({ "new_key": key.expose() })).await
        })
    }

    fn remove<'a>(&'a self, name: &'a str) -> Answer<'a, bool> {
        Box::pin(async move {
            let answer = self.as_admin(Method::DELETE, &format!("{USERS}/{}", escaped(name)), None).await?;
            match answer.status() {
                StatusCode::NOT_FOUND => Ok(false),
                StatusCode::CONFLICT => Err(Code::InUse.saying(detail(&answer))),
                _ => self.read::<Value>(&answer).map(|_| true),
            }
        })
    }

    fn belongings<'a>(&'a self, account: &'a Listed, key: &'a Secret) -> Answer<'a, Belongings> {
        #[derive(Deserialize)]
        struct Projects {
            projects: BTreeSet<Share>,
        }
        Box::pin(async move {
            let Projects { projects } = self.read(&self.call_with(key, Method::GET, "/api/projects", None).await?)?;
            let owns_something = projects.iter().any(|project| project.owner == account.name);
            let mut shares = Vec::new();
            for project in projects.into_iter().filter(|project| !owns_something && !project.owner.is_empty()) {
                // An admin sees every project, shared or not.
                if account.role == Role::Admin {
                    let target = format!("{}?owner={}", access_path(&project), escaped(&project.owner));
                    let Users::<String> { users } = self.read(&self.as_admin(Method::GET, &target, None).await?)?;
                    if !users.contains(&account.name) {
                        continue;
                    }
                }
                shares.push(project);
            }
            Ok(Belongings { owns_something, shares })
        })
    }

    fn share<'a>(&'a self, name: &'a str, share: &'a Share) -> Answer<'a, ()> {
        Box::pin(async move {
            let body = json!({ "username": name, "owner": share.owner });
            let answer = self.as_admin(Method::POST, &access_path(share), Some(body)).await?;
            if answer.status() == StatusCode::NOT_FOUND { Ok(()) } else { self.read::<Value>(&answer).map(drop) }
        })
    }

    fn sign_in<'a>(&'a self, name: &'a str, key: &'a Secret) -> Answer<'a, Secret> {
        Box::pin(async move {
            let body = json!({ "username": name, "api_key": key.expose() });
            let answer = self.upstream.call(Method::POST, "/api/auth/login", &[], Some(body)).await?;
            let lines = answer.headers().get_all(SET_COOKIE).iter().filter_map(|line| line.to_str().ok());
            let cookie = lines.filter_map(|line| line.split(';').next()).find(|pair| pair.starts_with(COOKIE.name));
            match cookie {
                Some(cookie) => Ok(Secret::new(cookie)),
                None if answer.status() == StatusCode::UNAUTHORIZED => Err(Code::InvalidToken.into()),
                None => Err(self.unexpected(format_args!("answered a login with {}", answer.status()))),
            }
        })
    }
}
