//! Each dialect against its product's documentation, and then what all five share.

mod certautopilot;
mod docsfy;
mod mallard;
mod milady;
mod shared;
mod snippbot;

use doorlatch::{Builder, Doorlatch};

use crate::support::*;

/// The binary speaking `dialect` in front of the test app. Its other commands speak it too.
async fn speaking(dialect: &str) -> Launch {
    Launch::guarding(&App::start().await).await.env("DOORLATCH_DIALECT", dialect)
}

fn library(dialect: &str) -> Builder {
    Doorlatch::builder().dialect(dialect)
}

impl Reply {
    /// Asserts the status and the whole body.
    #[track_caller]
    fn answers(self, status: u16, body: Value) -> Self {
        let reply = self.is(status);
        assert_eq!(reply.header("content-type"), Some("application/json"));
        assert_eq!(reply.json(), body);
        reply
    }

    #[track_caller]
    fn has_error(self, status: u16, text: &str) -> Self {
        self.answers(status, json!({ "error": text }))
    }

    /// The value of the cookie that was set under this name, and its attributes in alphabetical order.
    #[track_caller]
    fn cookie_set(&self, name: &str) -> (String, String) {
        let lines = self.all("set-cookie");
        let line = lines.iter().find_map(|line| line.strip_prefix(name)?.strip_prefix('='));
        let (value, attributes) = line.unwrap_or_else(|| panic!("no {name} in {lines:?}")).split_once("; ").unwrap();
        let mut attributes: Vec<&str> = attributes.split("; ").collect();
        attributes.sort_unstable();
        (value.to_owned(), attributes.join("; "))
    }

    /// Asserts that the app answered, and returns whom it was told is calling.
    #[track_caller]
    fn reached_app_as(self) -> Option<String> {
        self.is(200).app_saw("remote-user")
    }
}

const HEX: &str = "0123456789abcdef";
const BASE32: &str = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567";
const BASE64URL: &str = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

#[track_caller]
fn assert_spelled(token: &str, prefix: &str, length: usize, alphabet: &str) {
    let body = token.strip_prefix(prefix).unwrap_or_else(|| panic!("{token} lacks {prefix}"));
    assert!(body.len() == length && body.chars().all(|c| alphabet.contains(c)), "{token}");
}

/// Such as `2026-03-01T09:00:00Z`.
#[track_caller]
fn assert_utc_to_the_second(time: &Value) {
    let text = time.as_str().unwrap();
    assert!(text.len() == 20 && text.ends_with('Z') && text.parse::<jiff::Timestamp>().is_ok(), "{text}");
}

/// Enrols an authenticator for an account, and returns the code that it shows half a minute later.
async fn enrol_authenticator(site: &Embedded, username: &str, password: &str) -> String {
    let user = site.client().with_session(&site.client().try_login(username, password).await.is(200));
    let seed = user.post("/_latch/api/me/totp", json!({ "password": password })).await.is(200).field("secret");
    let code = || totp(&seed, unix_seconds(&site.clock));
    user.post("/_latch/api/me/totp/confirm", json!({ "otp": code() })).await.is(200);
    site.advance(30);
    code()
}
