//! Each kind of credential that is raced, and the ways in which it is taken away.

use sqlx::{AssertSqlSafe, Executor};

use crate::reliability::rig::cluster::{Cluster, once_available};
use crate::support::oauth::{Grant, OauthApp, activate};
use crate::support::passkey::{Passkey, on_localhost};
use crate::support::provider::MockProvider;
use crate::support::{Client, PASSWORD, Reply, Value, json};

/// `staff` opens the app, and `guests` only lets someone sign in.
pub const GROUPS: &str = "groups = { staff = 'viewer', guests = 'wiki:viewer' }";

#[derive(Clone, Copy, PartialEq)]
pub enum Revoker {
    Api,
    Cli,
    /// Writes what a revocation writes, and does not wait for the nodes to hear of it.
    Impatient,
}

pub enum Revocation {
    Call {
        caller: Client,
        method: &'static str,
        path: String,
        body: Value,
        status: u16,
    },
    Command(Vec<String>),
    Sql(String),
    ByClient(Box<Grant>),
    /// A sign-in at the provider, which has changed the person's groups.
    SignIn {
        provider: MockProvider,
        browser: Client,
        person: String,
        status: u16,
    },
}

pub async fn created(client: &Client, path: &str, body: Value) -> Reply {
    let reply = once_available(async || client.post(&format!("/_latch/api/{path}"), body.clone()).await).await;
    assert!(reply.status < 300, "{}", reply.text());
    reply
}

fn call(caller: &Client, method: &'static str, path: &str, body: Value, status: u16) -> Revocation {
    Revocation::Call { caller: caller.clone(), method, path: format!("/_latch/api/{path}"), body, status }
}

async fn sign_in_at(provider: &MockProvider, browser: &Client, person: &str) -> Reply {
    once_available(async || match browser.browsing().get(&provider.start_path()).await {
        started if started.status == 303 => provider.approve(browser, &started, person).finish().await,
        refused => refused,
    })
    .await
}

/// What one race is prepared with.
pub struct Maker<'a> {
    pub revoker: Revoker,
    pub admin: Client,
    pub anonymous: Client,
    pub provider: &'a MockProvider,
    /// A name that nobody has yet.
    pub user: String,
}

impl Maker<'_> {
    /// Makes a credential, and says how it will be taken away. The ways take turns, so that a short trial has them all.
    pub async fn prepare(&self, turn: usize) -> (Client, Revocation) {
        let ways = match self.revoker {
            Revoker::Impatient => 5,
            Revoker::Cli => 7,
            Revoker::Api => 16,
        };
        match turn % ways {
            way @ 0..5 => self.key(way).await,
            5 => self.passkey_session(false).await,
            6 => self.unlinked_session().await,
            7 => self.passkey_session(true).await,
            8 => self.leaver(true).await,
            9 => self.leaver(false).await,
            way @ (10 | 11) => self.session(way == 11).await,
            way @ (12 | 13) => self.jwt(way == 13).await,
            way => self.grant(way == 15).await,
        }
    }

    fn by_admin(&self, command: &str, method: &'static str, path: &str, body: Value, status: u16) -> Revocation {
        match self.revoker {
            Revoker::Cli => Revocation::Command(command.split(' ').map(str::to_owned).collect()),
            _ => call(&self.admin, method, path, body, status),
        }
    }

    async fn users_key(&self) -> (Client, String) {
        let key = created(&self.admin, "keys", json!({ "name": "test", "role": "viewer", "user": self.user })).await;
        (self.anonymous.bearer(&key.field("key")), key.field("id"))
    }

    async fn key(&self, way: usize) -> (Client, Revocation) {
        let user = &self.user;
        created(&self.admin, "invitations", json!({ "username": user, "role": "viewer" })).await;
        let (holder, id) = self.users_key().await;
        let (command, method, path, body, status) = match way {
            0 => (format!("key revoke {id}"), "DELETE", format!("keys/{id}"), json!({}), 204),
            1 => (format!("key rotate {id}"), "POST", format!("keys/{id}/rotate"), json!({}), 200),
            2 => (format!("user disable {user}"), "PATCH", format!("users/{user}"), json!({ "disabled": true }), 200),
            3 => (format!("user role {user} none"), "PATCH", format!("users/{user}"), json!({ "role": "none" }), 200),
            _ => (format!("user remove {user}"), "DELETE", format!("users/{user}"), json!({}), 204),
        };
        let revocation = match self.revoker {
            Revoker::Impatient => Revocation::Sql(format!(
                "UPDATE api_keys SET revoked_at = 1 WHERE id = '{id}'; \
                 INSERT INTO changes SELECT MAX(seq) + 1, 'everything', '', MAX(at) FROM changes"
            )),
            _ => self.by_admin(&command, method, &path, body, status),
        };
        (holder, revocation)
    }

    /// The checks of a remembered session ask for its renewal, which must not bring it back.
    async fn session(&self, remember: bool) -> (Client, Revocation) {
        let login = json!({ "username": "ada", "password": PASSWORD, "remember": remember });
        let session = self.anonymous.with_session(&created(&self.anonymous, "login", login).await);
        (session.clone(), call(&session, "POST", "logout", json!({}), 204))
    }

    async fn jwt(&self, by_reuse: bool) -> (Client, Revocation) {
        let anonymous = &self.anonymous;
        let tokens = created(anonymous, "token", json!({ "username": "ada", "password": PASSWORD })).await;
        let holder = anonymous.bearer(&tokens.field("access_token"));
        if !by_reuse {
            return (holder.clone(), call(&holder, "POST", "logout", json!({}), 204));
        }
        let spent = json!({ "refresh_token": tokens.field("refresh_token") });
        let successor = created(anonymous, "token/refresh", spent.clone()).await.field("refresh_token");
        created(anonymous, "token/refresh", json!({ "refresh_token": successor })).await;
        (holder, call(anonymous, "POST", "token/refresh", spent, 401))
    }

    /// A terminal's, which its client revokes or its user disconnects.
    async fn grant(&self, by_user: bool) -> (Client, Revocation) {
        let (browser, terminal) = (self.provider_session().await, OauthApp::terminal(&self.anonymous));
        let me = once_available(async || browser.get("/_latch/api/me").await).await;
        let browser = browser.header("x-csrf-token", &me.field("csrf_token"));
        let granted = loop {
            // A try that met a fault may have been stored, so the next one starts afresh.
            let device = once_available(async || terminal.start_device().await).await.is(200);
            if activate(&browser, &device.field("user_code"), None).await.status == 200 {
                let polled = terminal.poll(&device.field("device_code")).await;
                if polled.status != 503 {
                    break Grant::read(&terminal, polled);
                }
            }
        };
        if !by_user {
            return (granted.holder.clone(), Revocation::ByClient(Box::new(granted)));
        }
        let connections = once_available(async || browser.get("/_latch/api/me/connections").await).await.json();
        let path = format!("me/connections/{}", connections["items"][0]["id"].as_str().unwrap());
        (granted.holder, call(&browser, "DELETE", &path, json!({}), 204))
    }

    /// Its passkey is removed, by an admin or from another session of its user.
    async fn passkey_session(&self, by_user: bool) -> (Client, Revocation) {
        let (user, browser, mut passkey) = (&self.user, on_localhost(&self.anonymous), Passkey::new());
        created(&self.admin, "users", json!({ "username": user, "role": "viewer", "password": PASSWORD })).await;
        let other =
            browser.with_session(&created(&browser, "login", json!({ "username": user, "password": PASSWORD })).await);
        let options = created(&other, "me/passkeys/options", json!({})).await.json();
        let id =
            created(&other, "me/passkeys", json!({ "passkey": passkey.create(&other, &options) })).await.field("id");
        let options = created(&browser, "login/passkey/options", json!({})).await.json();
        let login = json!({ "passkey": passkey.get(&browser, &options), "remember": true });
        let holder = browser.with_session(&created(&browser, "login/passkey", login).await);
        if by_user {
            return (holder, call(&other, "DELETE", &format!("me/passkeys/{id}"), json!({}), 204));
        }
        let (command, path) = (format!("passkey remove {user} {id}"), format!("users/{user}/passkeys/{id}"));
        (holder, self.by_admin(&command, "DELETE", &path, json!({}), 204))
    }

    async fn provider_session(&self) -> Client {
        self.provider.set_groups(&self.user, &["staff"]);
        self.anonymous.keeping_cookies(&sign_in_at(self.provider, &self.anonymous, &self.user).await.is(303))
    }

    async fn unlinked_session(&self) -> (Client, Revocation) {
        let (user, holder) = (&self.user, self.provider_session().await);
        let accounts = once_available(async || holder.get("/_latch/api/me/providers").await).await.json();
        let id = accounts["items"][0]["id"].as_str().unwrap();
        let (command, path) = (format!("provider unlink {user} {id}"), format!("users/{user}/providers/{id}"));
        (holder, self.by_admin(&command, "DELETE", &path, json!({}), 204))
    }

    /// Someone leaves a group, and signs in again. As a guest their session loses its role; otherwise their key stops.
    async fn leaver(&self, stays_a_guest: bool) -> (Client, Revocation) {
        let session = self.provider_session().await;
        let (holder, group, status) =
            if stays_a_guest { (session, "guests", 303) } else { (self.users_key().await.0, "alumni", 403) };
        self.provider.set_groups(&self.user, &[group]);
        let (provider, browser, person) = (self.provider.clone(), self.anonymous.clone(), self.user.clone());
        (holder, Revocation::SignIn { provider, browser, person, status })
    }
}

impl Revocation {
    pub async fn carry_out(&self, cluster: &Cluster) {
        match self {
            Self::Call { caller, method, path, body, status } => {
                let first = caller.send_json(method, path, body.clone()).await;
                if first.status != 503 {
                    first.is(*status);
                    return;
                }
                // The failed try may have committed, and then this one is told that the thing is gone.
                let again = once_available(async || caller.send_json(method, path, body.clone()).await).await;
                assert!([*status, 401, 404, 409].contains(&again.status), "{}", again.text());
            }
            Self::Command(words) => {
                drop(cluster.launch.cli(&words.iter().map(String::as_str).collect::<Vec<_>>()).await.ok())
            }
            Self::SignIn { provider, browser, person, status } => {
                drop(sign_in_at(provider, browser, person).await.is(*status))
            }
            Self::ByClient(granted) => {
                once_available(async || granted.app.call("revoke", &[("token", &granted.access)]).await).await.is(200);
            }
            Self::Sql(sql) => {
                cluster.launch.storage.connect().await.execute(AssertSqlSafe(sql.clone())).await.unwrap();
            }
        }
    }
}
