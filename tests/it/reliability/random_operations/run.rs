//! One installation and its model, taken through the same operations.

use std::time::Instant;

use data_encoding::BASE64URL_NOPAD;
use doorlatch::Role;

use super::choice::Chooser;
use super::findings::Findings;
use super::lineage::Lineage;
use super::openings;
use super::probing::Prober;
use super::product::Product;
use super::roster;
use super::situations;
use super::theme::Theme;
use crate::reliability::reference_model::*;
use crate::reliability::rig::Dice;
use crate::support::{Reply, Value};

const TOTP_STEP: u64 = 30;

pub struct Run {
    product: Product,
    model: Model,
    lineage: Lineage,
    prober: Prober,
    findings: Findings,
}

impl Run {
    pub async fn start(number: usize, settings: Settings) -> Self {
        let model = Model::new(settings);
        let (product, lineage) = (Product::start(&model).await, Lineage::new(&model));
        Self { product, model, lineage, prober: Prober::default(), findings: Findings::of_run(number) }
    }

    pub async fn go(mut self, dice: Dice, theme: Theme, steps: usize) -> Findings {
        let mut chooser = Chooser::new(dice, theme, self.furnish().await);
        let mut opening = openings::of(theme, self.model.settings).into_iter();
        for _ in 0..steps {
            let operation = opening.next().unwrap_or_else(|| chooser.next(&self.model));
            // No code works twice, so each sign-in with one takes a new time step.
            if self.product.sends_code(&operation, &self.model) {
                self.perform(Operation::Wait(TOTP_STEP)).await;
            }
            let name = operation.name();
            self.perform(operation).await;
            roster::compare(name, &self.product, &self.model, &mut self.findings).await;
            self.prober.compare(name, &self.product, &self.model, &mut self.findings).await;
            self.model.note_uses();
        }
        self.findings
    }

    /// Adds the projects and two admins, and returns the service key that did it.
    async fn furnish(&mut self) -> usize {
        let owner = self.model.credentials.len();
        self.perform(Operation::SignIn { user: OWNER, way: Way::Cookie, as_guesser: false }).await;
        if self.model.settings.admins_need_totp {
            self.perform(Operation::By(owner, Act::StartTotp)).await;
            self.perform(Operation::By(owner, Act::ConfirmTotp { step: 0 })).await;
        }
        let root = self.model.credentials.len();
        self.perform(Operation::By(owner, Act::CreateKey(NewKey::new("root", Role::Admin, Holder::Service)))).await;
        for project in 0..PROJECTS.len() {
            // A provider's projects are made at the start.
            if !self.model.settings.has_providers {
                self.product.add_project(root, project).await;
            }
            self.perform(Operation::By(root, Act::AddUser { role: Role::Admin, with: FirstSecret::Password })).await;
        }
        if self.model.settings.has_oauth_clients {
            self.product.add_clients(root).await;
        }
        root
    }

    /// Where the two disagree the model follows the product, so that the run can go on.
    async fn perform(&mut self, operation: Operation) {
        if let Operation::Wait(least) = operation {
            let seconds = (least..).find(|seconds| !self.model.is_in_doubt_after(*seconds)).unwrap();
            self.findings.note_step(format!("Wait({seconds})"));
            self.product.advance(seconds, &self.model).await;
            self.model.apply(&Operation::Wait(seconds));
            // After a disagreement, each wait might last for as long as is allowed.
            if !self.findings.has_any() {
                roster::await_sweep(&self.product, &self.model).await;
            }
            return;
        }
        let (started, reply) = (Instant::now(), self.product.send(&operation, &self.model).await);
        self.findings.note_step(format!("{operation:?}: {}", reply.status));
        self.check_delay(&operation, started);
        self.check_verdict(&operation, &reply);
        if reply.status >= 400 {
            return self.model.apply_refusal(&operation);
        }
        let (credentials, renamed) = (self.model.credentials.len(), self.check_suffix(&operation, &reply));
        situations::of_operation(&operation, &self.model).into_iter().for_each(|event| self.findings.count(event));
        self.model.apply(&operation);
        renamed.into_iter().for_each(|name| self.model.rename_newest_key(name));
        self.lineage.record(&operation, &self.model);
        self.product.keep_secrets(&operation, &reply, &self.model).await;
        if self.model.credentials.len() > credentials {
            self.findings.note_result(format!("credential {credentials}"));
            self.check_role_claim(credentials);
        }
    }

    fn check_verdict(&mut self, operation: &Operation, reply: &Reply) {
        let (name, objections, is_allowed) = (operation.name(), self.model.objections(operation), reply.status < 400);
        let caller = if let Operation::By(at, _) = operation { Some(&self.model.credentials[*at]) } else { None };
        let with = caller.map_or(String::new(), |caller| format!(", with {}", caller.description()));
        let detail = || format!("{operation:?} with {caller:?}: {} {:.200}", reply.status, reply.text());
        let problem: Value = serde_json::from_slice(&reply.body).unwrap_or_default();
        let explains = |reason: &Reason| reason.explains(operation, reply.status, problem["code"].as_str());
        match objections[..] {
            [] if is_allowed => self.findings.count(format!("{name}: allowed{with}")),
            [] => self.findings.disagree(format!("{name}: refused without reason"), detail()),
            _ if is_allowed => {
                self.findings.disagree(format!("{name}: allowed despite {objections:?}{with}"), detail())
            }
            _ if !objections.iter().any(explains) => {
                self.findings.disagree(format!("{name}: {} is no answer to {objections:?}", reply.status), detail());
            }
            _ => self.findings.count(format!("{name}: refused for {objections:?}{with}")),
        }
        match self.lineage.broken_by(operation, &self.model) {
            Some(breach) if is_allowed => self.findings.disagree(breach, detail()),
            Some(breach) => self.findings.count(format!("prevented: {breach}")),
            None => {}
        }
    }

    /// A slow machine only adds to the time, so it cannot fail this.
    fn check_delay(&mut self, operation: &Operation, started: Instant) {
        let Operation::Guess { user } = *operation else { return };
        let (least, took) = (self.model.delay(user), started.elapsed());
        if least.is_zero() || self.model.guesser_is_locked_out() {
            return;
        }
        self.findings.count("a guess is delayed after its lockout was lifted");
        if took < least {
            self.findings.disagree("the account's delay is gone", format!("{took:?}, not {least:?}"));
        }
    }

    /// The name that the product chose for a device, where the one that it asked for is taken.
    fn check_suffix(&mut self, operation: &Operation, reply: &Reply) -> Option<String> {
        let Operation::Pair { step, name } = *operation else { return None };
        let given = self.model.needs_suffix(step, name).then(|| reply.field("name"))?;
        self.findings.count("a device asks for a service's name");
        if !given.starts_with(name) || self.model.is_name_of_a_service(&given) {
            self.findings.disagree("a device takes a service's name", format!("{name} became {given}"));
        }
        Some(given)
    }

    fn check_role_claim(&mut self, at: usize) {
        let Credential { kind: Kind::Jwt { .. }, user: Some(user), .. } = self.model.credentials[at] else { return };
        let payload = self.product.secret(at).split('.').nth(1).unwrap();
        let claims: Value = serde_json::from_slice(&BASE64URL_NOPAD.decode(payload.as_bytes()).unwrap()).unwrap();
        let expected = self.model.role_claim(&self.model.credentials[at]);
        if expected < self.model.users[user].role {
            self.findings.count("a JWT is issued before enrolment");
        }
        if claims["role"] != expected.as_str() {
            self.findings.disagree("a JWT claims another role", format!("{}, not {expected}", claims["role"]));
        }
    }
}
