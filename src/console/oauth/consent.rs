//! The question "Allow this app?", and its answer.

use std::ops::RangeInclusive;

use askama::Template;

use crate::console::ui::field::Choice;
use crate::console::ui::page::{Page, Reply, with_query};
use crate::console::ui::wording::role_name;
use crate::model::error::{Code, Error, Result};
use crate::model::oauth::{ClientKind, OauthClient, Reach, Scopes, Terms, redirect};
use crate::model::role::Role;
use crate::oauth::grantable_roles;

/// Where the answer goes.
pub enum Recipient<'a> {
    Address { destination: String, is_loopback: bool },
    Device { user_code: &'a str, address: &'a str },
}

#[derive(Template)]
#[template(path = "oauth/consent.html")]
pub struct Consent<'a> {
    page: &'a Page,
    client: &'a OauthClient,
    terms: &'a Terms,
    recipient: Recipient<'a>,
    /// `None` for a sign-in.
    roles: Option<RangeInclusive<Role>>,
}

impl<'a> Consent<'a> {
    /// The error says that the user has no access to what is asked for.
    pub fn new(page: &'a Page, client: &'a OauthClient, terms: &'a Terms, recipient: Recipient<'a>) -> Result<Self> {
        let user = page.actor.identity().ok_or(Code::NoAuth)?;
        client.require_admits(&user.roles, terms.reach == Reach::Userinfo)?;
        let roles = grantable_roles(&page.call.gate, &page.call.visit()?, user, terms)?;
        Ok(Self { page, client, terms, recipient, roles })
    }

    pub fn ask(&self) -> Reply {
        self.page.card(&format!("Allow {}?", self.client.name), self)
    }

    /// The role that the user grants, or `None` if they refuse.
    pub fn answer(&self) -> Result<Option<Role>> {
        let form = &self.page.form;
        match (form.posted("decision"), &self.roles) {
            (Some("deny"), _) => Ok(None),
            (Some("allow"), None) => Ok(Some(Role::None)),
            (Some("allow"), Some(roles)) => match form.posted("role").map_or(Ok(*roles.end()), str::parse) {
                Ok(role) if roles.contains(&role) => Ok(Some(role)),
                _ => Err(Error::invalid(
                    "role",
                    format!("Choose a role from {} up to your own, which is {}.", roles.start(), roles.end()),
                )),
            },
            _ => Err(Code::Invalid.saying("Press Allow or Deny.")),
        }
    }

    /// By their names alone, since no token manages people, whatever its role.
    fn choices(&self) -> Vec<Choice> {
        let offered =
            Role::ALL.into_iter().filter(|role| self.roles.as_ref().is_some_and(|roles| roles.contains(role)));
        offered.map(|role| (role.to_string(), role_name(role).into())).collect()
    }

    fn has_scope(&self, scope: Scopes) -> bool {
        self.terms.scopes.contains(scope)
    }

    /// The host that vouches for a client's name.
    fn publisher(&self) -> Option<String> {
        (self.client.kind == ClientKind::Document).then(|| redirect::destination(&self.client.id))
    }
}

/// Signs out, and then comes back to this page.
pub fn switch_account(page: &Page) -> String {
    let here = page.call.visit().map(|visit| visit.target()).unwrap_or_default();
    with_query(page.url("/logout"), [("next", here.as_str())])
}
