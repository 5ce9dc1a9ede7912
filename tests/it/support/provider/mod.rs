//! An identity provider on loopback, and the steps of a browser that signs in through it.
//!
//! ```ignore
//! let corp = MockProvider::openid("corp").await;
//! let site = Embedded::start(Doorlatch::builder().provider(corp.settings().group("staff", "viewer"))).await;
//! corp.share_clock(&site.clock);
//! corp.set_groups("ann", &["staff"]);
//! let ann = corp.sign_in(&site.client(), "ann").await;
//! ```

mod browser;
mod github;
mod grants;
mod openid;
mod serving;
mod signer;

use std::collections::HashMap;
use std::sync::Arc;

use doorlatch::Clock;
use parking_lot::{Mutex, MutexGuard};
use tokio::net::TcpListener;

pub use self::browser::{Trip, parameter, with_parameter};
pub use self::serving::acceptor;
pub use self::signer::Signer;
use super::{Value, json};

pub const CLIENT_ID: &str = "doorlatch-client";

/// With characters that Basic authentication has to escape (RFC 6749 §2.3.1).
pub const CLIENT_SECRET: &str = "hush+hush:100%/s3cr3t";

pub const TENANT: &str = "0b1d7a52-6c3e-4f89-a1b2-5d4c3e2f1a09";

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Kind {
    #[default]
    OpenId,
    Google,
    Entra,
    GitHub,
}

/// Something that the provider hands out. On GitHub, `Userinfo` is `/user`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    Discovery,
    Keys,
    Token,
    IdTokenHeader,
    IdTokenClaims,
    Userinfo,
    Emails,
    Orgs,
    Teams,
}

/// What an endpoint does in place of its work.
#[derive(Clone, Debug)]
pub enum Fault {
    /// Answers only once [`MockProvider::mend`] is called.
    Stalls,
    Answers(u16, String),
    /// To the same path, where it would then answer properly.
    Redirects,
}

type Edit = Box<dyn Fn(&mut Value) + Send>;

#[derive(Default)]
pub struct State {
    kind: Kind,
    issuer: String,
    clock: Clock,
    people: HashMap<String, Value>,
    codes: HashMap<String, grants::Grant>,
    access_tokens: HashMap<String, grants::Grant>,
    edits: HashMap<Part, Edit>,
    faults: HashMap<Part, Fault>,
    calls: Vec<Part>,
    /// Closes every connection at once.
    pub down: bool,
    /// The client has no secret, and must send none.
    pub public_client: bool,
    /// Takes the secret in the form, and not as Basic.
    pub post_only: bool,
    pub signer: Signer,
    /// Signs in place of `signer`, and is not published.
    pub forger: Option<Signer>,
    /// Every code, verifier and token that has passed, for checking that none leaks.
    pub secrets: Vec<String>,
}

#[derive(Clone)]
pub struct MockProvider {
    /// What Doorlatch calls it.
    pub id: String,
    pub issuer: String,
    state: Arc<Mutex<State>>,
}

impl MockProvider {
    pub async fn openid(id: &str) -> Self {
        Self::start(id, Kind::OpenId, None).await
    }

    /// With a certificate for `localhost`, it speaks https.
    pub async fn start(id: &str, kind: Kind, certificate: Option<&rcgen::CertifiedKey<rcgen::KeyPair>>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let origin = if certificate.is_some() { "https://localhost" } else { "http://127.0.0.1" };
        let path = if kind == Kind::Entra { format!("/{TENANT}/v2.0") } else { String::new() };
        let issuer = format!("{origin}:{}{path}", listener.local_addr().unwrap().port());
        let state = Arc::new(Mutex::new(State { kind, issuer: issuer.clone(), ..State::default() }));
        serving::spawn(listener, certificate, state.clone());
        Self { id: id.to_owned(), issuer, state }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// Until this is called, tokens carry the real time.
    pub fn share_clock(&self, clock: &Clock) {
        self.state().clock = clock.clone();
    }

    fn kind_setting(&self) -> &'static str {
        match self.state().kind {
            Kind::OpenId | Kind::Entra => "openid",
            Kind::Google => "google",
            Kind::GitHub => "github",
        }
    }

    /// For the library's builder. It lets nobody in yet.
    pub fn settings(&self) -> doorlatch::Provider {
        let provider = doorlatch::Provider::new(&self.id, &self.issuer, CLIENT_ID);
        provider.client_secret(CLIENT_SECRET).set("kind", self.kind_setting())
    }

    /// For a config file, with `more` lines in the same table.
    pub fn toml(&self, more: &str) -> String {
        self.toml_without_secret(&format!("client_secret = '{CLIENT_SECRET}'\n{more}"))
    }

    pub fn toml_without_secret(&self, more: &str) -> String {
        let (Self { id, issuer, .. }, kind) = (self, self.kind_setting());
        format!("[[provider]]\nid = '{id}'\nkind = '{kind}'\nissuer = '{issuer}'\nclient_id = '{CLIENT_ID}'\n{more}\n")
    }

    /// Changes a person's claims; `null` removes one. Everybody has an account: `ann` starts with that username, the
    /// verified address `ann@example.com` and no group.
    pub fn set_claims(&self, person: &str, claims: Value) {
        merge(self.state().person(person), &claims);
    }

    /// On GitHub, a group is `org` or `org/team`.
    pub fn set_groups(&self, person: &str, groups: &[&str]) {
        self.set_claims(person, json!({ "groups": groups }));
    }

    /// Changes `part` each time before it is sent, or signed.
    pub fn edit(&self, part: Part, edit: impl Fn(&mut Value) + Send + 'static) {
        self.state().edits.insert(part, Box::new(edit));
    }

    /// An [`edit`](Self::edit) that sets these fields; `null` removes one.
    pub fn overwrite(&self, part: Part, fields: Value) {
        self.edit(part, move |value| merge(value, &fields));
    }

    pub fn fail(&self, part: Part, fault: Fault) {
        self.state().faults.insert(part, fault);
    }

    /// Ends every edit and fault.
    pub fn mend(&self) {
        let mut state = self.state();
        state.edits.clear();
        state.faults.clear();
        (state.down, state.forger) = (false, None);
    }

    /// How often an endpoint was called.
    pub fn calls(&self, part: Part) -> usize {
        self.state().calls.iter().filter(|called| **called == part).count()
    }
}

impl State {
    fn person(&mut self, name: &str) -> &mut Value {
        let sub = (1001 + self.people.len()).to_string();
        let email = format!("{name}@example.com");
        let claims = json!({ "sub": sub, "preferred_username": name, "email": email, "email_verified": true });
        self.people.entry(name.to_owned()).or_insert(claims)
    }

    fn edited(&self, part: Part, mut value: Value) -> Value {
        if let Some(edit) = self.edits.get(&part) {
            edit(&mut value);
        }
        value
    }
}

fn merge(into: &mut Value, fields: &Value) {
    let into = into.as_object_mut().unwrap();
    into.extend(fields.as_object().unwrap().clone());
    into.retain(|_, value| !value.is_null());
}
