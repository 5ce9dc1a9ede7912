//! What an operation changes.

use doorlatch::Role;

use super::inheritance::OffLimits;
use super::operation::*;
use super::providers::{Origin, ProviderAct};
use super::reason::Reason;
use super::state::*;

impl Model {
    /// The operation succeeded. It adds at most one item to each list, at the end.
    pub fn apply(&mut self, operation: &Operation) {
        match *operation {
            Operation::Wait(seconds) => {
                self.now += seconds;
                self.lapse_roles();
            }
            Operation::By(caller, ref act) => self.act(caller, act),
            Operation::SignIn { user, way, as_guesser } => {
                if as_guesser {
                    self.guesser.failures.retain(|(on, _)| *on != user);
                    self.guesser.counted.retain(|(on, _)| *on != user);
                }
                self.sign_in(user, way, self.users[user].has_totp);
            }
            Operation::Guess { user } => self.sign_in(user, Way::Cookie, false),
            Operation::SignInWithPasskey { passkey, remember } => {
                self.begin_session(self.passkeys[passkey].user, Way::cookie(remember), true);
            }
            Operation::SignInAtProvider { visit, remember } => self.sign_in_at_provider(visit, remember),
            Operation::AskForTicket { user, remember } => self.pass_first_step(user, remember),
            Operation::UseTicket { step } => {
                let Step { kind, user, .. } = self.steps[step];
                self.steps[step].ended = Some(End::Used);
                self.sign_in(user.unwrap(), Way::cookie(kind == StepKind::Ticket { remember: true }), true);
            }
            Operation::RedeemLink { step, with } => self.redeem(step, with),
            Operation::Pair { step, name } => self.pair(step, name),
            Operation::Client(call) => self.client_call(call),
            Operation::Refresh { family, number, .. } => {
                let issued_at = &mut self.families[family].issued_at;
                if number + 1 == issued_at.len() {
                    issued_at.push(self.now);
                }
                self.issue_jwt(family);
            }
        }
    }

    /// The operation was refused, which changes something only for a guess, a reused refresh token, or someone whom
    /// their provider no longer vouches for.
    pub fn apply_refusal(&mut self, operation: &Operation) {
        match (operation, &self.objections(operation)[..]) {
            (&Operation::Refresh { family, .. }, [Reason::TokenReused]) => self.end_family(family),
            (&Operation::Client(call), [Reason::TokenReused]) => self.end_copied_grant(call),
            (
                &(Operation::Guess { user } | Operation::SignIn { user, as_guesser: true, .. }),
                [Reason::WrongPassword],
            ) => self.note_guess(user),
            (
                &(Operation::SignInAtProvider { visit, .. }
                | Operation::By(_, Act::Provider(ProviderAct::Confirm { visit } | ProviderAct::Link { visit }))),
                [Reason::NoRuleAnyMore] | [Reason::Disabled, Reason::NoRuleAnyMore],
            ) => self.turn_away(visit),
            // What the provider says counts even for a user who cannot sign in with it now.
            (
                &Operation::SignInAtProvider { visit, .. },
                [Reason::Overdue | Reason::Disabled] | [Reason::Disabled, Reason::Overdue],
            ) => {
                self.link(self.accounts[self.account_for(visit).unwrap()].user, visit, Origin::Linked);
            }
            _ => {}
        }
    }

    fn act(&mut self, at: usize, act: &Act) {
        let caller = self.credentials[at].clone();
        let passed = self.passed_to_users(&caller);
        match *act {
            Act::AddUser { role, with } => {
                let user = self.users.len();
                let has_password = with != FirstSecret::Invitation;
                self.users.push(User { has_password, ..User::new(self.next_username(), role, passed) });
                match with {
                    FirstSecret::Password => {}
                    FirstSecret::Invitation => self.make_link(at, user),
                    FirstSecret::LoginKey => self.issue_login_key(user),
                }
            }
            Act::ChangeUser { user, change } => self.change_user(user, change, passed),
            Act::RemoveUser { user } => {
                self.users[user].removed = true;
                self.remove_ways_in(user);
                self.revoke_where(|credential| credential.user == Some(user));
                self.reset(user, Reset::Removal, None);
            }
            Act::EndSessions { user } => self.reset(user, Reset::SessionsEnded, Some(at)),
            Act::Grant { user, project, role } if role == self.users[user].grants[project] => {}
            Act::Grant { user, project, role } => {
                self.users[user].grant_by_hand(project, role);
                self.overrule_providers(user, Some(project));
            }
            Act::MakeLink { user } => self.make_link(at, user),
            Act::ResetTotp { user } => {
                self.users[user].has_totp = false;
                self.add_limits(user, passed);
                self.reset(user, Reset::TotpTurnedOff, None);
            }
            Act::ReplaceLoginKey { user, .. } => {
                if caller.user != Some(user) {
                    self.start_afresh(user, passed);
                }
                self.replace_password(user, None);
                self.issue_login_key(user);
            }
            Act::CreateKey(NewKey { name, role, holder, project, only_project_paths, lifetime, .. }) => {
                let key = Key::new(key_name(&caller, name), role, self.off_limits(&caller));
                let expires_at = lifetime.map(|lifetime| self.now + lifetime).or(key_expiry(&caller));
                self.issue(Kind::Key(Key { project, only_project_paths, ..key }), holder.user(caller.user), expires_at);
            }
            Act::RevokeKey { key } => self.credentials[key].revoked = true,
            Act::RotateKey { key, overlap } => {
                let (old, end) = (self.credentials[key].clone(), self.now + overlap);
                let mut fresh = old.key().unwrap().clone();
                fresh.inherited = fresh.inherited.and(self.off_limits(&caller));
                self.issue(Kind::Key(fresh), old.user, old.expires_at);
                self.credentials[key].expires_at = Some(old.expires_at.map_or(end, |own| own.min(end)));
            }
            Act::StartPairing { holder, role } => {
                self.begin(StepKind::Pairing { role }, holder.user(caller.user), Some(at), Some(PAIRING_TTL));
            }
            Act::ShowPassword => self.note_password(at),
            Act::ShowCode { with_password } => {
                self.use_code(caller.user.unwrap());
                if with_password {
                    self.note_password(at);
                }
                self.note_second_factor(at);
            }
            Act::ChangeOwnPassword => {
                self.note_password(at);
                self.replace_password(caller.user.unwrap(), Some(at));
            }
            Act::RemoveOwnPassword => {
                self.remove_password(caller.user.unwrap());
                self.reset(caller.user.unwrap(), Reset::WayInRemoved, Some(at));
            }
            Act::Passkey(act) => self.passkey_act(at, act, passed),
            Act::Provider(act) => self.provider_act(at, act, passed),
            Act::ReplaceOwnLoginKey => {
                let user = caller.user.unwrap();
                self.replace_password(user, None);
                self.issue_login_key(user);
            }
            Act::StartTotp => {
                self.note_password(at);
                self.end_steps(End::Superseded, |step| step.kind == StepKind::Seed && step.user == caller.user);
                self.begin(StepKind::Seed, caller.user, None, None);
            }
            Act::ConfirmTotp { step } => {
                let user = caller.user.unwrap();
                if self.must_enrol(&self.users[user]) {
                    self.sign_out(user, Some(at));
                }
                self.users[user].has_totp = true;
                self.note_second_factor(at);
                self.steps[step].ended = Some(End::Used);
            }
            Act::LogOut { ref also, .. } => match caller.kind {
                Kind::Jwt { family, .. } => self.end_family(family),
                _ => also.iter().chain([&at]).for_each(|session| {
                    self.credentials[*session].revoked = true;
                    self.end_grants(|_, grant| grant.browser == *session && !grant.consent.outlasts_browser());
                }),
            },
            Act::Consent(consent) => self.consent(at, consent),
            Act::Disconnect { client } => self.disconnect(caller.user.unwrap(), client),
            Act::LiftLockout => (self.guesser.locked_until, self.guesser.lifted_at) = (0, Some(self.now)),
            Act::ReplaceProject { project } => {
                self.users.iter_mut().for_each(|user| user.grant_by_hand(project, Role::None));
                self.revoke_where(|credential| credential.key().is_some_and(|key| key.project == Some(project)));
            }
            Act::RotateSigningKey { retire_now } => {
                self.revoke_where(|credential| retire_now && matches!(credential.kind, Kind::Jwt { .. }));
            }
        }
    }

    fn change_user(&mut self, at: usize, change: UserChange, passed: OffLimits) {
        if change.opens_up(&self.users[at]) {
            self.add_limits(at, passed);
        }
        if change.new_password && self.depends_on(at).is_some() {
            self.revoke_keys_of(at);
        }
        if let Some(role) = change.role.filter(|role| *role != self.users[at].role) {
            (self.users[at].role, self.users[at].role_by_hand) = (role, role);
            self.overrule_providers(at, None);
        }
        let user = &mut self.users[at];
        user.disabled = change.disabled.unwrap_or(user.disabled);
        user.has_email = change.has_email.unwrap_or(user.has_email);
        if change.disabled == Some(true) {
            self.reset(at, Reset::Disabling, None);
        }
        if change.new_password {
            self.start_afresh(at, passed);
            self.replace_password(at, None);
        }
    }

    pub(super) fn reset(&mut self, user: usize, reset: Reset, keep: Option<usize>) {
        self.sign_out(user, keep);
        self.end_steps(End::OfUser(reset), |step| step.user == Some(user));
        let makers: Vec<Option<usize>> = self.credentials.iter().map(|credential| credential.user).collect();
        self.end_steps(End::OfMaker(reset), |step| step.maker.is_some_and(|maker| makers[maker] == Some(user)));
    }

    pub(super) fn revoke_where(&mut self, concerned: impl Fn(&Credential) -> bool) {
        self.credentials.iter_mut().for_each(|credential| credential.revoked |= concerned(credential));
    }

    pub(super) fn issue(&mut self, kind: Kind, user: Option<usize>, expires_at: Option<u64>) {
        self.credentials.push(Credential { kind, user, expires_at, revoked: false });
    }

    fn issue_login_key(&mut self, user: usize) {
        let key = Key { signs_in: true, ..Key::new(String::new(), Role::Admin, OffLimits::NOBODY) };
        self.issue(Kind::Key(key), Some(user), None);
    }

    pub(super) fn begin(&mut self, kind: StepKind, user: Option<usize>, maker: Option<usize>, lifetime: Option<u64>) {
        let expires_at = lifetime.map(|lifetime| self.now + lifetime);
        self.steps.push(Step { kind, user, maker, expires_at, ended: None });
    }

    pub(super) fn end_steps(&mut self, end: End, concerned: impl Fn(&Step) -> bool) {
        self.steps.iter_mut().filter(|step| concerned(step)).for_each(|step| step.ended = step.ended.or(Some(end)));
    }

    fn make_link(&mut self, at: usize, user: usize) {
        let maker = &self.credentials[at];
        let link = StepKind::Link { makers_role: self.role_in(maker, None), passes_on: self.passed_to_users(maker) };
        self.end_steps(End::Superseded, |step| matches!(step.kind, StepKind::Link { .. }) && step.user == Some(user));
        self.begin(link, Some(user), Some(at), Some(LINK_TTL));
    }

    fn pair(&mut self, step: usize, name: &str) {
        let Step { kind: StepKind::Pairing { role }, user, maker: Some(maker), .. } = self.steps[step] else { return };
        let maker = &self.credentials[maker];
        let key = Key::new(key_name(maker, name), role, self.off_limits(maker));
        self.issue(Kind::Key(key), user, key_expiry(maker));
        self.steps[step].ended = Some(End::Used);
    }

    /// Whether a device would take a service's name, and so must get a suffix. The manual does not say which.
    pub fn needs_suffix(&self, step: usize, name: &str) -> bool {
        let Step { user, maker, .. } = self.steps[step];
        let is_by_admin = maker.is_some_and(|maker| self.role_in(&self.credentials[maker], None) >= Role::Admin);
        user.is_none() && is_by_admin && self.is_name_of_a_service(name)
    }

    pub fn rename_newest_key(&mut self, name: String) {
        if let Some(Credential { kind: Kind::Key(key), .. }) = self.credentials.last_mut() {
            key.name = name;
        }
    }
}

/// What a key obtains ends when that key does.
fn key_expiry(maker: &Credential) -> Option<u64> {
    maker.key().and(maker.expires_at)
}

/// A service below admin can name keys only after itself.
fn key_name(maker: &Credential, asked: &str) -> String {
    match maker.key().filter(|key| maker.user.is_none() && key.role < Role::Admin) {
        Some(Key { name, .. }) if asked != name && !asked.starts_with(&format!("{name}/")) => format!("{name}/{asked}"),
        _ => asked.to_owned(),
    }
}
