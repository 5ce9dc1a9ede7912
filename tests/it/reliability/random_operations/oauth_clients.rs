//! Draws the operations of OAuth clients and their users, and carries them out.

use doorlatch::Role;

use super::ceremonies::as_refusal;
use super::choice::Chooser;
use super::product::Product;
use super::theme::Topic;
use crate::reliability::reference_model::*;
use crate::support::oauth::{OauthApp, activate};
use crate::support::{Client, Reply, json};

/// What stands behind the model's clients, codes and grants.
#[derive(Default)]
pub struct Parties {
    apps: Vec<OauthApp>,
    codes: Vec<String>,
    /// For each grant, all its refresh tokens.
    refresh_tokens: Vec<Vec<String>>,
}

impl Chooser {
    pub(super) fn draw_oauth(&mut self, model: &Model, topic: Topic) -> Option<Operation> {
        let client = self.dice.pick(&CLIENTS);
        Some(match topic {
            Topic::Consent => {
                let role = self.dice.pick(&[Role::Viewer, Role::Operator, Role::Admin]);
                Operation::By(self.browser(model)?, Act::Consent(Consent { client, offline: self.one_in(3), role }))
            }
            Topic::Trade => {
                // What is both spent and out of date is forgotten at the next sweep, whenever that is.
                let is_certain = |code: &Code| {
                    let has_lapsed =
                        model.now >= code.expires_at || model.has_passed(model.credentials[code.browser].expires_at);
                    code.grant.is_none() || !has_lapsed
                };
                Operation::Client(ClientCall::Trade { code: self.recent(&model.codes, is_certain)? })
            }
            Topic::RefreshGrant => {
                let grant = self.recent(&model.grants, |_| true)?;
                Operation::Client(ClientCall::Refresh {
                    grant,
                    number: self.refresh_number(model, &model.grants[grant].issued_at),
                })
            }
            _ if self.one_in(3) => {
                Operation::Client(ClientCall::Revoke { grant: self.recent(&model.grants, |grant| !grant.ended)? })
            }
            _ => Operation::By(self.caller(model)?, Act::Disconnect { client }),
        })
    }
}

impl Product {
    /// In the order of [`CLIENTS`].
    pub async fn add_clients(&mut self, admin: usize) {
        let admin = self.client(admin, Side::Native).clone();
        self.parties.apps = vec![
            OauthApp::add(&admin, json!({})).await,
            OauthApp::add(&admin, json!({ "name": "Members", "project": PROJECTS[0] })).await,
            OauthApp::register(&admin, json!({})).await,
            OauthApp::terminal(&admin),
        ];
    }

    fn app(&self, client: OauthClient) -> &OauthApp {
        &self.parties.apps[client as usize]
    }

    /// The answer's body is the code.
    pub(super) async fn consent(&self, browser: &Client, Consent { client, offline, role }: Consent) -> Reply {
        let app = self.app(client).with("scope", if offline { "offline_access" } else { "" });
        let (page, code) = if client == OauthClient::Terminal {
            let device = app.through(browser.without("cookie")).start_device().await.is(200);
            (
                activate(browser, &device.field("user_code"), Some(role.as_str())).await,
                Some(device.field("device_code")),
            )
        } else {
            (app.allow(browser, Some(role.as_str())).await, None)
        };
        if page.status != 200 {
            return as_refusal(page);
        }
        Reply { body: code.unwrap_or_else(|| page.brings("code")).into(), ..page }
    }

    pub(super) async fn disconnect(&self, caller: &Client, client: OauthClient) -> Reply {
        let listed = caller.get("/_latch/api/me/connections").await;
        if listed.status != 200 {
            return listed;
        }
        let listed = listed.json();
        let found = listed["items"].as_array().unwrap().iter().find(|item| item["client_id"] == self.app(client).id);
        caller
            .delete(&format!(
                "/_latch/api/me/connections/{}",
                found.and_then(|item| item["id"].as_str()).unwrap_or("none")
            ))
            .await
    }

    pub(super) async fn call_as_client(&self, call: ClientCall, model: &Model) -> Reply {
        match call {
            ClientCall::Trade { code } => match model.codes[code].consent.client {
                client @ OauthClient::Terminal => self.app(client).poll(&self.parties.codes[code]).await,
                client => self.app(client).trade(&self.parties.codes[code]).await,
            },
            ClientCall::Refresh { grant, number } => {
                let fields =
                    [("grant_type", "refresh_token"), ("refresh_token", &self.parties.refresh_tokens[grant][number])];
                self.app(model.grants[grant].consent.client).call("token", &fields).await
            }
            ClientCall::Revoke { grant } => {
                let token =
                    model.credentials.iter().position(|token| token.kind == Kind::AccessToken { grant }).unwrap();
                self.app(model.grants[grant].consent.client).call("revoke", &[("token", self.secret(token))]).await
            }
        }
    }
}

impl Parties {
    /// `model` has applied the operation that `reply` answered.
    pub fn keep_code(&mut self, reply: &Reply, model: &Model) {
        self.codes.resize(model.codes.len(), reply.text());
    }

    pub fn keep_refresh_token(&mut self, grant: usize, reply: &Reply, model: &Model) {
        self.refresh_tokens.resize(model.grants.len(), Vec::new());
        let (known, newest) = (&mut self.refresh_tokens[grant], reply.field("refresh_token"));
        known.resize(model.grants[grant].issued_at.len(), newest.clone());
        assert_eq!(known.last(), Some(&newest));
    }
}
