//! Why an operation must be refused. The manual gives the checks no order, so any reason that holds may answer.

use doorlatch::Role;

use super::inheritance::OffLimits;
use super::operation::*;
use super::reason::Reason;
use super::state::*;

pub(super) struct Review<'m> {
    pub model: &'m Model,
    reasons: Vec<Reason>,
}

impl Model {
    /// Empty if the operation must succeed.
    pub fn objections(&self, operation: &Operation) -> Vec<Reason> {
        let mut review = Review { model: self, reasons: Vec::new() };
        review.operation(operation);
        review.reasons
    }

    fn refresh_grace(&self) -> u64 {
        if self.settings.dialect == Some(Dialect::CertAutoPilot) { 0 } else { REFRESH_GRACE }
    }
}

impl Review<'_> {
    pub fn refuse_if(&mut self, holds: bool, reason: Reason) {
        if holds && !self.reasons.contains(&reason) {
            self.reasons.push(reason);
        }
    }

    fn operation(&mut self, operation: &Operation) {
        let model = self.model;
        match *operation {
            Operation::Wait(_) => {}
            Operation::By(caller, ref act) => self.call(caller, act),
            Operation::SignIn { as_guesser: true, .. } | Operation::Guess { .. } if model.guesser_is_locked_out() => {
                self.refuse_if(true, Reason::LockedOut);
            }
            Operation::Guess { .. } => self.refuse_if(true, Reason::WrongPassword),
            Operation::SignIn { user, .. } | Operation::AskForTicket { user, .. } => {
                self.password(user);
                self.refuse_if(model.is_overdue(user), Reason::Overdue);
            }
            Operation::SignInWithPasskey { passkey, .. } => self.sign_in_with_passkey(passkey),
            Operation::SignInAtProvider { visit, .. } => self.sign_in_at_provider(visit),
            Operation::UseTicket { step } => {
                self.finish(&model.steps[step]);
                self.refuse_if(model.steps[step].user.is_some_and(|user| model.is_overdue(user)), Reason::Overdue);
            }
            Operation::RedeemLink { step, with } => self.redeem(&model.steps[step], with),
            Operation::Pair { step, .. } => self.finish(&model.steps[step]),
            Operation::Client(call) => self.client_call(call),
            Operation::Refresh { family, number, side } => self.refresh(&model.families[family], number, side),
        }
    }

    fn refresh(&mut self, family: &Family, number: usize, side: Side) {
        let (now, newest) = (self.model.now, family.issued_at.len() - 1);
        self.refuse_if(family.ended || now >= family.issued_at[number] + REFRESH_TTL, Reason::DeadCredential);
        self.refuse_if(self.model.is_overdue(family.user), Reason::Overdue);
        self.refuse_if(side != family.side, Reason::IssuedElsewhere);
        let is_in_grace = number + 1 == newest && now < family.issued_at[newest] + self.model.refresh_grace();
        self.refuse_if(number != newest && !is_in_grace, Reason::TokenReused);
    }

    pub fn finish(&mut self, step: &Step) {
        let model = self.model;
        self.refuse_if(model.has_passed(step.expires_at), Reason::StepExpired);
        if let Some(end) = step.ended {
            return self.refuse_if(true, Reason::StepEnded(end));
        }
        let Some(maker) = step.maker.map(|maker| &model.credentials[maker]) else { return };
        self.refuse_if(maker.key().is_some() && !model.is_live(maker), Reason::MakerLostAccess);
        self.refuse_if(maker.user.is_some_and(|user| model.is_overdue(user)), Reason::MakerLostAccess);
        if let Some(user) = step.user.filter(|_| step.user != maker.user) {
            let held = model.role_in(maker, None);
            let held = if let StepKind::Link { makers_role, .. } = step.kind { held.min(makers_role) } else { held };
            self.refuse_if(held < model.users[user].highest_role().max(Role::Admin), Reason::MakerLostAccess);
        }
    }

    fn call(&mut self, at: usize, act: &Act) {
        let (model, caller) = (self.model, &self.model.credentials[at]);
        if !model.works(caller) {
            return self.refuse_if(true, Reason::DeadCredential);
        }
        if model.grant_of(caller).is_some() {
            return self.refuse_if(true, Reason::IssuedElsewhere);
        }
        self.refuse_if(caller.side().is_some_and(|side| side != act.side()), Reason::IssuedElsewhere);
        let is_own_login_key = |user| matches!(act, Act::ReplaceLoginKey { .. }) && caller.user == Some(user);
        if let Some(user) = act.resets().filter(|user| !(is_own_login_key(*user) && caller.stands_for_password())) {
            self.reset(caller, user, act);
        }
        match *act {
            Act::AddUser { role, .. } => {
                self.needs(caller, Role::Admin);
                self.refuse_if(role > model.role_in(caller, None), Reason::AboveTheCaller);
                self.gives_lasting_access(caller);
            }
            Act::ChangeUser { user, change } => self.change_user(caller, user, change),
            Act::RemoveUser { user } => {
                self.administer(caller, user);
                self.keeps_an_owner(user);
            }
            Act::EndSessions { user } if caller.is_sign_in() && caller.user == Some(user) => {
                self.needs(caller, Role::None);
            }
            Act::EndSessions { user } | Act::ResetTotp { user } => self.administer(caller, user),
            Act::Grant { user, project, role } => {
                self.administer(caller, user);
                let User { grants, grants_by_hand, .. } = model.users[user];
                if role != grants[project] && role > grants_by_hand[project] {
                    self.gives_lasting_access(caller);
                }
            }
            Act::MakeLink { user } => self.refuse_if(model.users[user].disabled, Reason::Conflict),
            Act::ReplaceLoginKey { user, side } => {
                let is_hidden = caller.user != Some(user) && model.role_in(caller, None) < Role::Admin;
                self.needs(caller, if side == Side::Dialect { Role::Admin } else { Role::None });
                self.refuse_if(user != OWNER && model.users[user].role == Role::Owner, Reason::OwnerWithALoginKey);
                let has_other_ways = model.has_passkey(user) || model.accounts_of(user).next().is_some();
                let ends_them = has_other_ways && caller.user != Some(user);
                self.refuse_if(ends_them && model.settings.passwords_are_off, Reason::PasswordsAreOff);
                self.refuse_if(user == OWNER || (is_hidden && side == Side::Native), Reason::NotFound);
            }
            Act::CreateKey(new) => self.create_key(caller, new),
            Act::RevokeKey { key } => self.end_key(at, key),
            Act::RotateKey { key, .. } => {
                let old = &model.credentials[key];
                self.end_key(at, key);
                self.refuse_if(!model.is_live(old), Reason::Conflict);
                self.obtain_key(caller, old.user, old.expires_at);
            }
            Act::StartPairing { holder, role } => {
                let user = self.holder(caller, holder);
                self.refuse_if(role > model.highest_role(caller), Reason::AboveTheCaller);
                self.refuse_if(user.is_some_and(|user| role > model.users[user].highest_role()), Reason::AboveItsUser);
                self.obtain_key(caller, user, caller.expires_at);
            }
            Act::ShowPassword | Act::ShowCode { with_password: true } => {
                self.person(caller).into_iter().for_each(|user| self.password(user));
            }
            Act::ShowCode { .. } => {
                self.person(caller);
                self.in_person(caller);
            }
            Act::ChangeOwnPassword => self.change_own_password(caller),
            Act::RemoveOwnPassword => self.remove_own_password(caller),
            Act::Passkey(act) => self.passkey_call(caller, act),
            Act::Provider(act) => self.provider_call(caller, act),
            Act::ReplaceOwnLoginKey => {
                self.needs(caller, Role::None);
                self.refuse_if(caller.user.is_none_or(|user| user == OWNER), Reason::NoLoginKey);
                let is_another_owner = |user: usize| user != OWNER && model.users[user].role == Role::Owner;
                self.refuse_if(caller.user.is_some_and(is_another_owner), Reason::OwnerWithALoginKey);
                self.refuse_if(!caller.stands_for_password(), Reason::UsersKey);
            }
            Act::StartTotp => {
                self.password_or_recent_proof(caller);
                self.changing_a_second_factor(caller);
                self.refuse_if(model.user_of(caller).is_some_and(|user| user.has_totp), Reason::Conflict);
            }
            Act::ConfirmTotp { step } => {
                self.enrolling(caller);
                self.changing_a_second_factor(caller);
                self.finish(&model.steps[step]);
            }
            Act::LogOut { .. } => {}
            Act::Consent(consent) => return self.consent(caller, consent),
            Act::Disconnect { client } => return self.disconnect(caller, client),
            Act::LiftLockout => {
                self.needs(caller, Role::Admin);
                let is_again = model.guesser.lifted_at.is_some_and(|at| model.now < at + LOCKOUT);
                let is_heir = model.user_of(caller).is_some_and(|user| user.inherited != OffLimits::NOBODY);
                self.refuse_if(is_again && (is_heir || !caller.is_sign_in()), Reason::LiftedLately);
            }
            Act::ReplaceProject { .. } | Act::RotateSigningKey { .. } => self.needs(caller, Role::Admin),
        }
        let is_jwt = matches!(caller.kind, Kind::Jwt { .. });
        if (caller.is_console_cookie() && needs_recent_proof(act)) || (is_jwt && matches!(act, Act::LiftLockout)) {
            self.recent_proof(caller);
        }
    }

    pub fn needs(&mut self, caller: &Credential, least: Role) {
        let is_limited = caller.key().is_some_and(|key| key.project.is_some() || key.only_project_paths);
        self.refuse_if(self.model.is_held_for_enrolment(caller), Reason::MustEnrol);
        self.refuse_if(is_limited, Reason::LimitedKey);
        self.refuse_if(self.model.role_in(caller, None) < least, Reason::LowRole);
    }

    fn administer(&mut self, caller: &Credential, user: usize) {
        let (held, user) = (self.model.role_in(caller, None), &self.model.users[user]);
        self.needs(caller, Role::Admin);
        self.refuse_if(user.removed, Reason::NotFound);
        self.refuse_if(held >= Role::Admin && user.highest_role() > held, Reason::AboveTheCaller);
    }

    fn gives_lasting_access(&mut self, caller: &Credential) {
        self.refuse_if(caller.key().is_some() && caller.expires_at.is_some(), Reason::OutlivesTheKey);
    }

    fn reset(&mut self, caller: &Credential, user: usize, act: &Act) {
        self.administer(caller, user);
        self.gives_lasting_access(caller);
        // docsfy's own clients replace other people's keys with a login key. Anywhere else it is a user's key.
        let is_as_in_docsfy = caller.is_login_key() && matches!(act, Act::ReplaceLoginKey { .. });
        let off_limits = self.model.off_limits(caller);
        match caller.user {
            Some(_) if !caller.is_sign_in() && !is_as_in_docsfy => self.refuse_if(true, Reason::UsersKey),
            Some(own) if own == user => self.refuse_if(true, Reason::OwnAccount),
            _ if off_limits == OffLimits::EVERYONE => self.refuse_if(true, Reason::InheritedEveryone),
            _ => {
                let is_second_factor = matches!(act, Act::ResetTotp { .. } | Act::Passkey(_));
                let ends_a_passkey =
                    self.model.has_passkey(user) && self.model.passed_to_users(caller).has_second_factors();
                let is_barred = (is_second_factor && off_limits.has_second_factors()) || ends_a_passkey;
                self.refuse_if(off_limits.has(user) || is_barred, Reason::InheritedAccount);
            }
        }
    }

    fn change_user(&mut self, caller: &Credential, user: usize, change: UserChange) {
        let before = &self.model.users[user];
        self.administer(caller, user);
        let outlasts_providers = change.role.is_some_and(|role| role != before.role && role > before.role_by_hand);
        if change.opens_up(before) || outlasts_providers || (change.has_email == Some(true) && !before.has_email) {
            self.gives_lasting_access(caller);
        }
        self.refuse_if(change.role > Some(self.model.role_in(caller, None).max(Role::Admin)), Reason::AboveTheCaller);
        let has_no_use_for_one =
            self.model.settings.passwords_are_off && change.role.unwrap_or(before.role) != Role::Owner;
        self.refuse_if(change.new_password && has_no_use_for_one, Reason::PasswordsAreOff);
        if change.role.is_some_and(|role| role < Role::Owner) || change.disabled == Some(true) {
            self.keeps_an_owner(user);
        }
    }

    /// Whom a new key is for.
    fn holder(&mut self, caller: &Credential, holder: Holder) -> Option<usize> {
        self.needs(caller, if holder == Holder::Service { Role::Admin } else { Role::None });
        let user = holder.user(caller.user);
        if let Some(other) = user.filter(|_| user != caller.user) {
            self.administer(caller, other);
            self.refuse_if(self.model.users[other].disabled, Reason::Conflict);
        }
        user
    }

    fn obtain_key(&mut self, caller: &Credential, user: Option<usize>, expires_at: Option<u64>) {
        // To the app, a user's key is that user.
        let is_anothers = user.is_some() && user != caller.user;
        let is_heir = caller.user.is_none() || caller.is_sign_in();
        self.refuse_if(
            is_anothers && is_heir && self.model.off_limits(caller) == OffLimits::EVERYONE,
            Reason::InheritedEveryone,
        );
        if caller.key().is_some() {
            let outlives = caller.expires_at.is_some_and(|end| expires_at.is_none_or(|own| own > end));
            self.refuse_if(outlives, Reason::OutlivesTheKey);
            self.refuse_if(caller.user.is_some() && user != caller.user, Reason::KeyOfAnotherUser);
        }
    }

    fn create_key(&mut self, caller: &Credential, new: NewKey) {
        let (model, user) = (self.model, self.holder(caller, new.holder));
        if new.side == Side::Dialect {
            self.needs(caller, Role::Admin);
        }
        self.refuse_if(new.role > model.role_in(caller, new.project), Reason::AboveTheCaller);
        self.refuse_if(
            user.is_some_and(|user| new.role > model.users[user].role_in(new.project)),
            Reason::AboveItsUser,
        );
        self.obtain_key(caller, user, new.lifetime.map(|lifetime| model.now + lifetime).or(caller.expires_at));
    }

    fn end_key(&mut self, caller_at: usize, key_at: usize) {
        let model = self.model;
        let (caller, ended) = (&model.credentials[caller_at], &model.credentials[key_at]);
        self.needs(caller, Role::None);
        if caller_at == key_at {
            return;
        }
        if caller.user.is_none() || caller.user != ended.user {
            self.refuse_if(model.role_in(caller, None) < Role::Admin, Reason::NotFound);
            let is_owners = model.user_of(ended).is_some_and(|user| user.role == Role::Owner);
            self.refuse_if(is_owners && model.role_in(caller, None) < Role::Owner, Reason::AboveTheCaller);
        }
        let is_above = ended.key().is_some_and(|key| key.role > model.role_in(caller, key.project));
        self.refuse_if(!caller.is_sign_in() && is_above, Reason::AboveTheCaller);
    }
}

/// Whatever makes a credential or changes a user, unless the call itself carries a proof.
fn needs_recent_proof(act: &Act) -> bool {
    let takes_away = matches!(act, Act::EndSessions { .. } | Act::RevokeKey { .. } | Act::LogOut { .. });
    let is_own = matches!(act, Act::ChangeOwnPassword | Act::StartTotp | Act::ConfirmTotp { .. });
    act.side() == Side::Native && !takes_away && !is_own && !act.is_proof()
}
