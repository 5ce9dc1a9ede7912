//! The operations that take several requests, with an authenticator or a provider between them.

use super::product::Product;
use super::requests::{api, form};
use crate::reliability::reference_model::*;
use crate::support::passkey::Passkey;
use crate::support::{Client, Reply, Value, json};

impl Product {
    /// The first refusal, or the last answer. `None` if the operation is a single request.
    pub(super) async fn ceremony(&mut self, client: &Client, operation: &Operation, model: &Model) -> Option<Reply> {
        Some(match *operation {
            Operation::SignInWithPasskey { passkey, remember } => {
                self.show_passkey(client, passkey, "login/passkey", remember.then_some(true)).await
            }
            Operation::By(_, Act::Passkey(PasskeyAct::Show { passkey })) => {
                self.show_passkey(client, passkey, "me/reauth", None).await
            }
            Operation::By(_, Act::Passkey(PasskeyAct::Add { step })) => {
                let created = self.create_passkey(client, &serde_json::from_str(&self.steps[step]).unwrap());
                api("POST", "me/passkeys", json!({ "passkey": created })).send(client).await
            }
            Operation::RedeemLink { step, with: NewWayIn::Passkey } => {
                self.redeem_with_passkey(client, step, model).await
            }
            Operation::SignInAtProvider { visit, remember } => {
                let start = self.providers[visit.provider].start_path() + if remember { "?remember=1" } else { "" };
                self.visit(client, client.browsing().get(&start).await, visit, model).await
            }
            Operation::RedeemLink { step, with: NewWayIn::Provider(visit) } => {
                let fields = [("token", self.steps[step].as_str()), ("provider", PROVIDERS[visit.provider])];
                self.visit(client, form("welcome", &fields).send(client).await, visit, model).await
            }
            Operation::By(
                caller,
                Act::Provider(act @ (ProviderAct::Link { visit } | ProviderAct::Confirm { visit })),
            ) => {
                let (csrf_token, id) =
                    (("csrf_token", &*self.credentials[caller].csrf_token), PROVIDERS[visit.provider]);
                let start = match act {
                    ProviderAct::Link { .. } => form("account/providers", &[csrf_token, ("provider", id)]),
                    _ => form("enrol", &[csrf_token, ("password_step", "GET"), ("step_provider", id)]),
                };
                self.visit(client, start.send(client).await, visit, model).await
            }
            Operation::By(_, Act::Consent(consent)) => self.consent(client, consent).await,
            Operation::By(_, Act::Disconnect { client: app }) => self.disconnect(client, app).await,
            Operation::Client(call) => self.call_as_client(call, model).await,
            _ => return None,
        })
    }

    async fn show_passkey(&mut self, client: &Client, passkey: usize, route: &str, remember: Option<bool>) -> Reply {
        let options = api("POST", &format!("{route}/options"), json!({})).send(client).await;
        if options.status != 200 {
            return options;
        }
        let assertion = self.passkeys[passkey].get(client, &options.json());
        api("POST", route, json!({ "passkey": assertion, "remember": remember })).send(client).await
    }

    /// Every other one counts its uses, as a security key does.
    fn create_passkey(&mut self, client: &Client, options: &Value) -> Value {
        let passkey = Passkey { counter_step: u32::from(self.calls.is_multiple_of(2)), ..Passkey::new() };
        self.offered_passkey.insert(passkey).create(client, options)
    }

    async fn redeem_with_passkey(&mut self, client: &Client, step: usize, model: &Model) -> Reply {
        let token = self.steps[step].clone();
        let options = form("welcome", &[("token", &token), ("passkey_options", "1")]).send(client).await;
        if options.status != 200 {
            return options;
        }
        let created = self.create_passkey(client, &options.json()).to_string();
        let otp = self.present_code(model.steps[step].user, model).unwrap_or_default();
        form("welcome", &[("token", &token), ("passkey", &created), ("otp", &otp)]).send(client).await
    }

    async fn visit(&self, client: &Client, started: Reply, visit: Visit, model: &Model) -> Reply {
        let provider = &self.providers[visit.provider];
        let leads_to = started.header("refresh").or(started.header("location"));
        if !leads_to.is_some_and(|url| url.contains(&provider.issuer)) {
            return as_refusal(started);
        }
        let person = format!("person{}", visit.subject);
        let name = visit.namesake.map_or(model.next_username(), |user| model.users[user].name.clone());
        let mapped = GROUPS.iter().zip(visit.groups).filter_map(|((group, ..), is_in)| is_in.then_some(*group));
        let groups: Vec<&str> = mapped.chain(["unmapped"]).collect();
        provider.set_claims(&person, json!({ "preferred_username": name, "email": null, "groups": groups }));
        provider.approve(client, &started, &person).finish().await
    }
}

/// Where the API refuses, a page asks for a proof or leads to enrolment.
pub fn as_refusal(page: Reply) -> Reply {
    let code = if page.text().contains("Confirm it’s you") {
        "reauth_required"
    } else if page.header("location").is_some_and(|next| next.contains("/enrol")) {
        "totp_enrolment_required"
    } else {
        assert!(page.status >= 400, "neither a refusal nor the way to a provider: {page:?}");
        return page;
    };
    Reply { status: 403, body: json!({ "code": code }).to_string().into(), ..page }
}
