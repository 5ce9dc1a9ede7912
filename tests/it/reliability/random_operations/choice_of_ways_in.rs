//! Draws the operations on passkeys and provider accounts.

use super::choice::Chooser;
use super::theme::Topic;
use crate::reliability::reference_model::*;

/// Few, so that the same people come back.
const SUBJECTS: usize = 3;

impl Chooser {
    pub(super) fn draw_way_in(&mut self, model: &Model, topic: Topic) -> Option<Operation> {
        let (caller, act) = match topic {
            Topic::PasskeySignIn => {
                let passkey = self.recent(&model.passkeys, |_| true)?;
                return Some(Operation::SignInWithPasskey { passkey, remember: self.remembers() });
            }
            Topic::ProviderSignIn => {
                return Some(Operation::SignInAtProvider { visit: self.visit(model)?, remember: self.remembers() });
            }
            Topic::RedeemWithoutPassword => {
                let step = self.step(model, |kind| matches!(kind, StepKind::Link { .. }))?;
                let visit = if self.one_in(3) { None } else { self.visit(model) };
                return Some(Operation::RedeemLink { step, with: visit.map_or(NewWayIn::Passkey, NewWayIn::Provider) });
            }
            Topic::AddPasskey if self.one_in(3) => (self.caller(model)?, Act::Passkey(PasskeyAct::Start)),
            Topic::AddPasskey => {
                let step = self.step(model, |kind| matches!(kind, StepKind::Challenge { .. }))?;
                let StepKind::Challenge { session } = model.steps[step].kind else { return None };
                let caller = if self.one_in(4) { self.caller_of(model, model.steps[step].user?)? } else { session };
                (caller, Act::Passkey(PasskeyAct::Add { step }))
            }
            Topic::ShowPasskey | Topic::RemovePasskey => self.passkey_call(model, topic)?,
            Topic::ShowCode => {
                let user = self.recent(&model.users, |user| user.has_totp)?;
                (self.caller_of(model, user)?, Act::ShowCode { with_password: self.one_in(2) })
            }
            Topic::RemovePassword => {
                let user = self.recent(&model.users, |user| user.has_password)?;
                // The password of docsfy's first user is in the configuration.
                let is_configured = user == OWNER && model.settings.dialect == Some(Dialect::Docsfy);
                (self.caller_of(model, user).filter(|_| !is_configured)?, Act::RemoveOwnPassword)
            }
            Topic::LinkProvider => {
                (self.browser(model)?, Act::Provider(ProviderAct::Link { visit: self.visit(model)? }))
            }
            Topic::ConfirmAtProvider => {
                let (caller, visit) = (self.browser(model)?, self.visit(model)?);
                let session = &model.credentials[caller];
                let is_offered =
                    model.accounts_of(session.user?).any(|at| model.accounts[at].visit.provider == visit.provider);
                let is_offered = is_offered && !model.is_held_for_enrolment(session);
                (is_offered.then_some(caller)?, Act::Provider(ProviderAct::Confirm { visit }))
            }
            Topic::UnlinkProvider => {
                let account = self.recent(&model.accounts, |_| true)?;
                let user = model.accounts[account].user;
                if self.one_in(3) {
                    (self.caller(model)?, Act::Provider(ProviderAct::Unlink { user, account }))
                } else {
                    (self.holder_or_anyone(model, user)?, Act::Provider(ProviderAct::UnlinkOwn { account }))
                }
            }
            _ => (self.caller(model)?, self.act(model, topic)?),
        };
        Some(Operation::By(caller, act))
    }

    fn passkey_call(&mut self, model: &Model, topic: Topic) -> Option<(usize, Act)> {
        let passkey = self.recent(&model.passkeys, |_| true)?;
        let user = model.passkeys[passkey].user;
        let (caller, act) = match topic {
            Topic::ShowPasskey => (self.holder_or_anyone(model, user)?, PasskeyAct::Show { passkey }),
            _ if self.one_in(3) => (self.caller(model)?, PasskeyAct::Remove { user, passkey }),
            _ => (self.holder_or_anyone(model, user)?, PasskeyAct::RemoveOwn { passkey }),
        };
        Some((caller, Act::Passkey(act)))
    }

    fn holder_or_anyone(&mut self, model: &Model, user: usize) -> Option<usize> {
        if self.one_in(4) { self.caller(model) } else { self.caller_of(model, user) }
    }

    /// Only the console's pages lead a signed-in user to a provider, or ask for consent.
    pub(super) fn browser(&mut self, model: &Model) -> Option<usize> {
        self.recent(&model.credentials, |session| session.is_console_cookie() && model.works(session))
    }

    fn visit(&mut self, model: &Model) -> Option<Visit> {
        if !model.settings.has_providers {
            return None;
        }
        let known =
            self.recent(&model.accounts, |_| true).filter(|_| self.one_in(2)).map(|at| model.accounts[at].visit);
        let anyone = (self.dice.below(PROVIDERS.len()), self.dice.below(SUBJECTS));
        let (provider, subject) = known.map_or(anyone, |known| (known.provider, known.subject));
        let namesake = self.recent(&model.users, |user| !user.removed).filter(|_| self.one_in(4));
        Some(Visit { provider, subject, groups: GROUPS.map(|_| self.one_in(3)), namesake })
    }
}
