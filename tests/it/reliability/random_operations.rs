//! Random operations, applied to the product and to the reference model. After each, every credential ever
//! issued must get the same verdict from both.

use std::collections::BTreeMap;

use doorlatch::{Doorlatch, Role, Rule};
use futures_util::future::join_all;

use super::reference_model::*;
use super::rig::cluster::once_available;
use super::rig::line::Line;
use super::rig::{Dice, sized};
use crate::support::{Client, Embedded, PASSWORD, Reply, Value, json};

const ROLES: [Role; 4] = [Role::None, Role::Viewer, Role::Operator, Role::Admin];

struct Run {
    product: Embedded,
    model: Model,
    dice: Dice,
    admin: Client,
    /// For each of the model's credentials, a client that holds it and, for a key, its id.
    holders: Vec<(Client, String)>,
    /// For each of the model's families.
    refresh_tokens: Vec<Vec<String>>,
    history: Vec<String>,
}

impl Run {
    async fn start(dice: Dice) -> Self {
        let builder = Doorlatch::builder()
            .rule(Rule::role("/admin", Role::Admin))
            .rule(Rule::role("/projects/{project}/**", Role::Operator))
            .set("session.ttl", format!("{SESSION_TTL}s"))
            .set("token.access_ttl", format!("{ACCESS_TTL}s"))
            .set("token.refresh_ttl", format!("{REFRESH_TTL}s"))
            .set("login.max_attempts", "0");
        let product = Embedded::start(builder).await;
        let (_, key) = product.owner().await.add_key(json!({ "role": "admin", "service": true })).await;
        let (admin, model) = (product.client().bearer(&key), Model::default());
        let mut run = Self { product, model, dice, admin, holders: vec![], refresh_tokens: vec![], history: vec![] };
        for project in PROJECTS {
            run.manage("POST", "projects", json!({ "id": project }), true).await;
            run.add_user().await;
        }
        run
    }

    /// Makes a call that must succeed exactly if the model says so.
    async fn call(&mut self, caller: Client, method: &str, path: &str, body: Value, works: bool) -> Option<Reply> {
        self.history.push(format!("at {}: {method} {path} {body}", self.model.now));
        let target = format!("/_latch/api/{path}");
        let reply = once_available(async || caller.send_json(method, &target, body.clone()).await).await;
        assert_eq!(reply.status / 100, if works { 2 } else { 4 }, "{}\n{}", reply.text(), self.history.join("\n"));
        works.then_some(reply)
    }

    async fn manage(&mut self, method: &str, path: &str, body: Value, works: bool) -> Option<Reply> {
        self.call(self.admin.clone(), method, path, body, works).await
    }

    /// One of the last few, which are the likeliest to be alive.
    fn recent(&mut self, count: usize) -> usize {
        count - 1 - self.dice.below(count.min(4))
    }

    fn recent_credential(&mut self, wanted: fn(&Kind) -> bool) -> Option<usize> {
        let all = self.model.credentials.iter().enumerate();
        let found: Vec<usize> = all.filter(|(_, credential)| wanted(&credential.kind)).map(|(at, _)| at).collect();
        (!found.is_empty()).then(|| found[self.recent(found.len())])
    }

    async fn step(&mut self) {
        let user = self.recent(self.model.users.len());
        match self.dice.below(32) {
            0 => self.add_user().await,
            1..=6 => self.change_user(user).await,
            7..=9 => self.grant(user).await,
            10..=14 => self.create_key(user).await,
            15..=17 => self.end_key().await,
            18..=21 => self.sign_in(user).await,
            22 => self.log_out().await,
            23..=26 => self.refresh().await,
            27 => self.change_instance().await,
            _ => {
                let seconds = self.dice.pick(&[1, 9, 10, 59, 60, 240, 299, 300, REFRESH_TTL]);
                self.product.advance(seconds);
                self.model.now += seconds;
            }
        }
    }

    async fn add_user(&mut self) {
        let (name, role) = (format!("user{}", self.model.users.len()), self.dice.pick(&ROLES));
        self.manage("POST", "users", json!({ "username": name, "role": role, "password": PASSWORD }), true).await;
        self.model.users.push(User { role, grants: [Role::None; 2], disabled: false, removed: false });
    }

    async fn change_user(&mut self, user: usize) {
        let (path, role) = (format!("users/user{user}"), self.dice.pick(&ROLES));
        let User { disabled, removed, .. } = self.model.users[user];
        match self.dice.below(8) {
            choice if choice == 0 || (disabled && choice < 5) => {
                self.manage("PATCH", &path, json!({ "disabled": !disabled }), !removed).await;
                self.model.users[user].disabled = !disabled;
            }
            1 => drop(self.manage("PATCH", &path, json!({ "password": PASSWORD }), !removed).await),
            2 => drop(self.manage("DELETE", &format!("{path}/sessions"), json!({}), !removed).await),
            3 => {
                self.manage("DELETE", &path, json!({}), !removed).await;
                self.model.users[user].removed = true;
                self.model.revoke_where(|credential| credential.user == Some(user));
                self.add_user().await;
            }
            _ => {
                self.manage("PATCH", &path, json!({ "role": role }), !removed).await;
                self.model.users[user].role = role;
                return;
            }
        }
        self.model.sign_out(user);
    }

    async fn grant(&mut self, user: usize) {
        let (project, role) = (self.dice.below(2), self.dice.pick(&ROLES));
        let path = format!("projects/{}/grants/user{user}", PROJECTS[project]);
        let method = if role == Role::None { "DELETE" } else { "PUT" };
        self.manage(method, &path, json!({ "role": role }), !self.model.users[user].removed).await;
        self.model.users[user].grants[project] = role;
    }

    async fn create_key(&mut self, user: usize) {
        let (role, project) = (self.dice.pick(&ROLES[1..]), self.dice.pick(&[None, None, Some(0), Some(1)]));
        let (user, only_project_paths) = (self.dice.pick(&[Some(user), Some(user), None]), self.dice.below(5) == 0);
        let lifetime = self.dice.pick(&[None, None, Some(60), Some(600)]);
        let body = json!({
            "name": "test", "role": role, "project": project.map(|project| PROJECTS[project]), "expires_in": lifetime,
            "user": user.map(|user| format!("user{user}")), "paths": only_project_paths.then_some(["/projects/**"]),
        });
        let holder = user.map(|user| &self.model.users[user]);
        let works = holder.is_none_or(|holder| holder.is_active() && holder.role_in(project) >= role);
        if let Some(key) = self.manage("POST", "keys", body, works).await {
            self.model.issue(Kind::Key { role, project, only_project_paths }, user, lifetime.unwrap_or(u64::MAX));
            self.hold_key(&key);
        }
    }

    fn hold_key(&mut self, key: &Reply) {
        self.holders.push((self.product.client().bearer(&key.field("key")), key.field("id")));
    }

    fn hold_jwt(&mut self, family: usize, tokens: &Reply) {
        self.holders.push((self.product.client().bearer(&tokens.field("access_token")), String::new()));
        let (known, newest) = (&mut self.refresh_tokens[family], tokens.field("refresh_token"));
        if known.last() != Some(&newest) {
            known.push(newest);
        }
        assert_eq!(known.len(), self.model.families[family].issued_at.len(), "{}", self.history.join("\n"));
    }

    /// Revokes a key, or rotates it with or without an overlap.
    async fn end_key(&mut self) {
        let Some(at) = self.recent_credential(|kind| matches!(kind, Kind::Key { .. })) else { return };
        let (old, path) = (self.model.credentials[at], format!("keys/{}", self.holders[at].1));
        let Some(overlap) = self.dice.pick(&[None, Some(0), Some(60)]) else {
            self.manage("DELETE", &path, json!({}), true).await;
            self.model.credentials[at].revoked = true;
            return;
        };
        let is_live = self.model.is_live(&old);
        if let Some(key) = self.manage("POST", &format!("{path}/rotate"), json!({ "overlap": overlap }), is_live).await
        {
            self.model.credentials[at].expires_at = old.expires_at.min(self.model.now + overlap);
            self.model.credentials.push(old);
            self.hold_key(&key);
        }
    }

    async fn sign_in(&mut self, user: usize) {
        let (path, anonymous) = (self.dice.pick(&["login", "token"]), self.product.client());
        let (body, works) =
            (json!({ "username": format!("user{user}"), "password": PASSWORD }), self.model.users[user].is_active());
        let Some(reply) = self.call(anonymous.clone(), "POST", path, body, works).await else { return };
        if path == "login" {
            self.model.issue(Kind::Session, Some(user), SESSION_TTL);
            self.holders.push((anonymous.with_session(&reply), String::new()));
        } else {
            let family = self.model.families.len();
            self.model.families.push(Family { user, ended: false, issued_at: vec![self.model.now] });
            self.model.issue(Kind::Jwt { family }, Some(user), ACCESS_TTL);
            self.refresh_tokens.push(Vec::new());
            self.hold_jwt(family, &reply);
        }
    }

    async fn log_out(&mut self) {
        let Some(at) = self.recent_credential(|kind| !matches!(kind, Kind::Key { .. })) else { return };
        let credential = self.model.credentials[at];
        if self.model.is_live(&credential) {
            self.call(self.holders[at].0.clone(), "POST", "logout", json!({}), true).await;
            match credential.kind {
                Kind::Jwt { family } => self.model.end_family(family),
                _ => self.model.credentials[at].revoked = true,
            }
        }
    }

    async fn refresh(&mut self) {
        let Some(at) = self.recent_credential(|kind| matches!(kind, Kind::Jwt { .. })) else { return };
        let Kind::Jwt { family } = self.model.credentials[at].kind else { return };
        let issued_at = &self.model.families[family].issued_at;
        let newest = issued_at.len() - 1;
        let number = newest.saturating_sub(self.dice.pick(&[0, 0, 0, 1, 1, 2]));
        // A spent token that has also expired is forgotten at the next sweep, and what it does depends on when that is.
        let number = if self.model.now >= issued_at[number] + REFRESH_TTL { newest } else { number };
        let body = json!({ "refresh_token": self.refresh_tokens[family][number] });
        let works = self.model.refresh(family, number);
        if let Some(tokens) = self.call(self.product.client(), "POST", "token/refresh", body, works).await {
            self.hold_jwt(family, &tokens);
        }
    }

    /// Rotates the signing key, or removes a project and adds one of the same name.
    async fn change_instance(&mut self) {
        let choice = self.dice.below(4);
        if let Some(project) = PROJECTS.get(choice) {
            self.manage("DELETE", &format!("projects/{project}"), json!({}), true).await;
            self.manage("POST", "projects", json!({ "id": project }), true).await;
            self.model.remove_project(choice);
        } else {
            let retire_now = choice == 2;
            self.manage("POST", "signing-keys/rotate", json!({ "retire_now": retire_now }), true).await;
            self.model.revoke_where(|credential| retire_now && matches!(credential.kind, Kind::Jwt { .. }));
        }
    }

    /// Returns the verdicts that were compared.
    async fn compare(&self, line: &mut Line) -> Vec<u16> {
        let mut verdicts = Vec::new();
        for (credential, (holder, _)) in self.model.credentials.iter().zip(&self.holders) {
            for probe in &PROBES {
                let expected = self.model.verdict(credential, probe);
                let mut got = line.send(holder, probe.method, probe.path, String::new()).await.unwrap();
                if got.status == 503 {
                    got = once_available(async || holder.send(probe.method, probe.path, "").await).await;
                }
                let (method, path) = (probe.method, probe.path);
                assert_eq!(got.status, expected, "{method} {path} with {credential:?}\n{}", self.history.join("\n"));
                verdicts.push(expected);
                // A credential that is not valid is refused before any rule is read.
                if expected == 401 {
                    break;
                }
            }
        }
        verdicts
    }
}

#[tokio::test]
async fn every_credential_gets_the_models_verdict_after_every_step() {
    let (mut dice, runs, steps) = (Dice::new(), sized(2, 10), sized(70, 200));
    let run = async |dice| {
        let (mut run, mut line, mut verdicts) = (Run::start(dice).await, Line::default(), Vec::new());
        for _ in 0..steps {
            run.step().await;
            verdicts.extend(run.compare(&mut line).await);
        }
        verdicts
    };
    let mut counts = BTreeMap::<u16, usize>::new();
    for verdict in join_all((0..runs).map(|_| run(dice.split()))).await.concat() {
        *counts.entry(verdict).or_default() += 1;
    }
    println!("{runs} runs of {steps} steps; verdicts compared: {counts:?}");
    assert_eq!(counts.keys().copied().collect::<Vec<_>>(), [200, 401, 403]);
}
