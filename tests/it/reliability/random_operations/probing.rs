//! Asks the model's questions of the product: the verdict, the identity that the app saw, and what a cache is told.

use axum::Router;
use axum::extract::Request;
use axum::response::IntoResponse;

use super::findings::Findings;
use super::product::Product;
use super::situations;
use crate::reliability::reference_model::*;
use crate::reliability::rig::cluster::once_available;
use crate::reliability::rig::line::Line;
use crate::reliability::rig::sized;
use crate::support::{Client, Reply, json};

const FORGED: [&str; 9] = [
    "remote-user",
    "remote-groups",
    "remote_role",
    "remote-email",
    "remote-uid",
    "x-webauth-role",
    "x-remote-email",
    "true-client-ip",
    "x-forwarded-port",
];

/// Every request of a run claims an identity of its own.
pub fn forging(client: Client) -> Client {
    FORGED.iter().fold(client, |client, name| client.header(name, "forged"))
}

/// Answers with a line for each header that it saw, and invites every cache to keep that.
pub fn app() -> Router {
    Router::new().fallback(async |request: Request| {
        let lines = request.headers().iter().map(|(name, value)| format!("{name}: {}\n", value.to_str().unwrap()));
        let is_explicit = request.uri().path().ends_with("/files");
        let caching = if is_explicit { "public, max-age=600, s-maxage=600" } else { "max-age=600" };
        ([("cache-control", caching)], lines.collect::<String>()).into_response()
    })
}

#[derive(Default)]
pub struct Prober {
    line: Line,
    /// For each credential, the questions after the last step.
    last: Vec<Vec<Question>>,
    turn: usize,
}

impl Prober {
    /// Where a step should have changed nothing for a credential, the short form asks one of its questions in turn.
    pub async fn compare(&mut self, step: &str, product: &Product, model: &Model, findings: &mut Findings) {
        self.last.resize(model.credentials.len(), Vec::new());
        self.turn += 1;
        for (at, credential) in model.credentials.iter().enumerate() {
            let questions = model.questions(credential);
            let count = if questions == self.last[at] { sized(1, questions.len()) } else { questions.len() };
            for question in questions.iter().cycle().skip((self.turn + at) % questions.len()).take(count) {
                let reply = self.ask(product.client(at, question.side), question).await;
                findings.count(format!("verdict {}", question.status));
                for (kind, got) in differences(question, credential, &reply) {
                    findings.disagree(
                        kind,
                        format!("after {step:?}: {got} for credential {at}, {credential:?}\n    {question:?}"),
                    );
                }
                notable(question, credential).into_iter().for_each(|event| findings.count(event));
            }
            situations::of_credential(credential, model).into_iter().for_each(|event| findings.count(event));
            self.last[at] = questions;
        }
    }

    async fn ask(&mut self, client: &Client, &Question { method, path, tool, .. }: &Question) -> Reply {
        // With no id, a call that is refused gets 403.
        let call = tool.map(|name| json!({ "jsonrpc": "2.0", "method": "tools/call", "params": { "name": name } }));
        let (client, body) =
            (client.header("content-type", "application/json"), call.map(|call| call.to_string()).unwrap_or_default());
        match self.line.send(&client, method, path, body.clone()).await {
            Some(reply) if reply.status != 503 => reply,
            _ => once_available(async || client.send(method, path, body.clone()).await).await,
        }
    }
}

fn is_misplaced(question: &Question, credential: &Credential) -> bool {
    credential.side().is_some_and(|own| own != question.side)
}

/// The kind of each difference, and what the product gave.
fn differences(question: &Question, credential: &Credential, reply: &Reply) -> Vec<(String, String)> {
    if reply.status != question.status {
        let state = if credential.revoked {
            "an ended"
        } else if is_misplaced(question, credential) {
            "a misplaced"
        } else {
            "a"
        };
        let with = credential.description();
        return vec![(
            format!("{state} credential gets {}, not {}, with {with}", reply.status, question.status),
            reply.status.to_string(),
        )];
    }
    let Some(identity) = &question.identity else { return Vec::new() };
    let (text, mut found) = (reply.text(), Vec::new());
    let seen: Vec<(&str, &str)> = text.lines().filter_map(|line| line.split_once(": ")).collect();
    for (name, expected) in [
        ("remote-user", Some(identity.user.as_str())),
        ("remote-role", Some(identity.role.as_str())),
        ("remote-groups", identity.groups.as_deref()),
        ("remote-email", identity.email.as_deref()),
    ] {
        let values: Vec<&str> = seen.iter().filter(|(sent, _)| *sent == name).map(|(_, value)| *value).collect();
        if values != expected.as_slice() {
            found.push((format!("the app sees another {name}"), format!("{values:?}")));
        }
    }
    for (name, value) in seen.iter().filter(|(_, value)| *value == "forged") {
        found.push((format!("the app sees a forged {name}"), value.to_string()));
    }
    let caching = reply.all("cache-control").join(",");
    let has = |start: &str| caching.split(',').any(|directive| directive.trim().starts_with(start));
    if !has("private") || has("public") || has("s-maxage") || !has("max-age=600") {
        found.push(("the answer is not for the browser's cache alone".into(), caching));
    }
    found
}

/// The rare situations, which the runs must be seen to reach.
fn notable(question: &Question, credential: &Credential) -> Option<&'static str> {
    let Some(identity) = &question.identity else {
        return is_misplaced(question, credential).then_some("a sign-in is shown where it was not issued");
    };
    let is_renamed = identity.user.contains("/deploy") || identity.user.contains("/backup");
    let is_for_project = credential.key().is_some_and(|key| key.project.is_some());
    [
        (question.tool.is_some() && matches!(credential.kind, Kind::AccessToken { .. }), "an OAuth token calls a tool"),
        (identity.is_lowered, "the app sees the lower of two roles"),
        (is_for_project && identity.groups.is_none(), "the app sees a project's key that has lost its role"),
        (is_renamed, "the app sees a key named after its maker"),
        (identity.email.is_some(), "the app sees an email"),
        (identity.groups.is_some(), "the app sees groups"),
    ]
    .into_iter()
    .find_map(|(holds, event)| holds.then_some(event))
}
