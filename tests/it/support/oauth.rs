//! An OAuth client, and its user's way through the consent page.

use std::collections::BTreeMap;

use url::Url;

use super::provider::parameter;
use super::steps::stranger;
use super::{Client, Reply, Value, json};
use crate::console::forms::{encoded, open, submit};

pub const CALLBACK: &str = "https://wiki.example.com/callback";
pub const LOOPBACK_CALLBACK: &str = "http://127.0.0.1:7777/callback";
pub const GOODBYE: &str = "https://wiki.example.com/bye";
/// The example of RFC 7636, appendix B.
pub const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
pub const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

/// Each method that sets something returns a changed copy.
#[derive(Clone)]
pub struct OauthApp {
    /// Calls the endpoints.
    pub caller: Client,
    pub id: String,
    pub secret: Option<String>,
    /// Of its authorization request. An empty one is left out.
    request: BTreeMap<String, String>,
}

impl OauthApp {
    pub fn known_as(server: &Client, id: &str, secret: Option<&str>, callback: &str) -> Self {
        let request = [
            ("client_id", id),
            ("redirect_uri", callback),
            ("response_type", "code"),
            ("scope", "openid"),
            ("state", "a b&c"),
            ("code_challenge", CHALLENGE),
            ("code_challenge_method", "S256"),
        ];
        let request = request.map(|(name, value)| (name.into(), value.into())).into();
        let caller = stranger(server).header("host", server.headers["host"].to_str().unwrap());
        Self { caller, id: id.into(), secret: secret.map(Into::into), request }
    }

    fn described_by(server: &Client, made: Reply) -> Self {
        let made = made.is(201).json();
        let [id, callback] = [&made["client_id"], &made["redirect_uris"][0]].map(|text| text.as_str().unwrap());
        Self::known_as(server, id, made["client_secret"].as_str(), callback)
    }

    /// `fields` replace those of a confidential client named Wiki.
    pub async fn add(admin: &Client, fields: Value) -> Self {
        let usual = json!({ "name": "Wiki", "redirect_uris": [CALLBACK], "logout_uris": [GOODBYE] });
        Self::described_by(admin, admin.post("/_latch/api/clients", merged(usual, fields)).await)
    }

    pub async fn try_register(caller: &Client, fields: Value) -> Reply {
        let usual = json!({ "client_name": "Agent", "redirect_uris": [LOOPBACK_CALLBACK], "token_endpoint_auth_method": "none" });
        caller.post("/_latch/oauth/register", merged(usual, fields)).await
    }

    pub async fn register(server: &Client, fields: Value) -> Self {
        Self::described_by(server, Self::try_register(&stranger(server), fields).await).with("scope", "mcp")
    }

    pub fn terminal(server: &Client) -> Self {
        Self::known_as(server, "doorlatch-cli", None, "").with("scope", "")
    }

    pub fn with(&self, name: &str, value: &str) -> Self {
        let mut app = self.clone();
        app.request.insert(name.into(), value.into());
        app
    }

    pub fn without_pkce(&self) -> Self {
        self.with("code_challenge", "").with("code_challenge_method", "")
    }

    pub fn through(&self, caller: Client) -> Self {
        Self { caller, ..self.clone() }
    }

    pub fn query(&self) -> String {
        let given = self.request.iter().filter(|(_, value)| !value.is_empty());
        encoded(&given.map(|(name, value)| (&**name, &**value)).collect::<Vec<_>>())
    }

    /// Below the prefix.
    pub fn route(&self) -> String {
        format!("/oauth/authorize?{}", self.query())
    }

    pub async fn ask(&self, browser: &Client) -> Reply {
        open(browser, &self.route()).await
    }

    /// Presses Allow, with the role that the page offers unless one is given.
    pub async fn allow(&self, browser: &Client, role: Option<&str>) -> Reply {
        submit(browser, &self.route(), &allowing(role)).await
    }

    pub async fn code(&self, browser: &Client) -> String {
        self.allow(browser, None).await.brings("code")
    }

    /// Posts to an endpoint, and says who it is in the body.
    pub async fn call(&self, endpoint: &str, fields: &[(&str, &str)]) -> Reply {
        let own = [("client_id", &*self.id), ("client_secret", self.secret.as_deref().unwrap_or_default())];
        post_form(&self.caller, endpoint, &[fields, &own].concat()).await
    }

    pub fn trading<'a>(&'a self, code: &'a str) -> Vec<(&'a str, &'a str)> {
        let verifier = if self.request["code_challenge"].is_empty() { "" } else { VERIFIER };
        let (address, resource) =
            (&*self.request["redirect_uri"], self.request.get("resource").map_or("", |named| named));
        vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", address),
            ("code_verifier", verifier),
            ("resource", resource),
        ]
    }

    pub async fn trade(&self, code: &str) -> Reply {
        self.call("token", &self.trading(code)).await
    }

    pub async fn connect(&self, browser: &Client) -> Grant {
        self.connect_as(browser, None).await
    }

    pub async fn connect_as(&self, browser: &Client, role: Option<&str>) -> Grant {
        Grant::read(self, self.trade(&self.allow(browser, role).await.brings("code")).await)
    }

    pub async fn start_device(&self) -> Reply {
        self.call("device", &[("scope", &self.request["scope"])]).await
    }

    pub async fn poll(&self, device_code: &str) -> Reply {
        let grant_type = ("grant_type", "urn:ietf:params:oauth:grant-type:device_code");
        self.call("token", &[grant_type, ("device_code", device_code)]).await
    }

    pub async fn connect_device(&self, browser: &Client, role: Option<&str>) -> Grant {
        let device = self.start_device().await.is(200);
        activate(browser, &device.field("user_code"), role).await.is(200);
        Grant::read(self, self.poll(&device.field("device_code")).await)
    }
}

fn allowing(role: Option<&str>) -> Vec<(&str, &str)> {
    [("decision", "allow")].into_iter().chain(role.map(|role| ("role", role))).collect()
}

pub async fn activate(browser: &Client, user_code: &str, role: Option<&str>) -> Reply {
    submit(browser, &format!("/activate?user_code={user_code}"), &allowing(role)).await
}

pub async fn post_form(caller: &Client, endpoint: &str, fields: &[(&str, &str)]) -> Reply {
    let caller = caller.header("content-type", "application/x-www-form-urlencoded");
    caller.send("POST", &format!("/_latch/oauth/{endpoint}"), encoded(fields)).await
}

pub fn merged(mut usual: Value, fields: Value) -> Value {
    usual.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    usual
}

pub struct Grant {
    pub app: OauthApp,
    pub access: String,
    pub refresh: String,
    /// The token endpoint's whole answer.
    pub issued: Value,
    /// Holds the access token.
    pub holder: Client,
}

impl Grant {
    #[track_caller]
    pub fn read(app: &OauthApp, reply: Reply) -> Self {
        let reply = reply.is(200);
        let [access, refresh] = ["access_token", "refresh_token"].map(|name| reply.field(name));
        Self { app: app.clone(), holder: app.caller.bearer(&access), access, refresh, issued: reply.json() }
    }

    pub async fn try_refresh(&self) -> Reply {
        self.app.call("token", &[("grant_type", "refresh_token"), ("refresh_token", &self.refresh)]).await
    }

    pub async fn refreshed(&self) -> Self {
        Self::read(&self.app, self.try_refresh().await)
    }

    pub async fn userinfo(&self) -> Reply {
        self.holder.get("/_latch/oauth/userinfo").await
    }

    pub async fn revoke(&self) {
        self.app.call("revoke", &[("token", &self.refresh)]).await.is(200);
    }

    pub async fn has_ended(&self) {
        self.userinfo().await.fails(401, "invalid_token");
        self.try_refresh().await.fails(400, "invalid_grant");
    }

    pub fn id_token(&self) -> &str {
        self.issued["id_token"].as_str().unwrap()
    }

    /// Of the ID token, unchecked.
    pub fn claims(&self) -> Value {
        let payload = self.id_token().split('.').nth(1).unwrap();
        serde_json::from_slice(&data_encoding::BASE64URL_NOPAD.decode(payload.as_bytes()).unwrap()).unwrap()
    }
}

/// Disconnects the app that the user connected last.
pub async fn disconnect(browser: &Client) {
    let id = browser.get("/_latch/api/me/connections").await.is(200).json()["items"][0]["id"].clone();
    browser.delete(&format!("/_latch/api/me/connections/{}", id.as_str().unwrap())).await.is(204);
}

impl Reply {
    /// Where it sends a browser, by a redirect or by a page.
    pub fn onward(&self) -> Option<&str> {
        self.header("location").or(self.header("refresh").and_then(|refresh| refresh.strip_prefix("0; url=")))
    }

    /// A parameter of the address that it leads to.
    #[track_caller]
    pub fn brings(&self, name: &str) -> String {
        let address = self.onward().and_then(|address| Url::parse(address).ok());
        address.and_then(|address| parameter(&address, name)).unwrap_or_else(|| panic!("no {name} in {self:?}"))
    }

    /// Asserts the status and the `error` of an OAuth refusal.
    #[track_caller]
    pub fn fails(self, status: u16, error: &str) -> Self {
        let reply = self.is(status);
        assert_eq!(reply.json()["error"], error, "{}", reply.text());
        reply
    }
}
