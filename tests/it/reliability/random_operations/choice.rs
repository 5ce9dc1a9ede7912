//! Draws the next operation.
//!
//! Blind draws would nearly all be refused for a dull reason. So each step draws many operations, and takes the
//! change or the refusal that is newest to the run. No sequence is written down anywhere.

use doorlatch::Role;

use super::novelty::Novelty;
use super::theme::{Theme, Topic};
use crate::reliability::reference_model::*;
use crate::reliability::rig::Dice;

const GRANTS: [Role; 5] = [Role::None, Role::None, Role::Viewer, Role::Operator, Role::Admin];
const KEY_ROLES: [Role; 4] = [Role::Viewer, Role::Operator, Role::Admin, Role::Admin];
/// Few, so that they collide.
const KEY_NAMES: [&str; 3] = ["deploy", "backup", "deploy/eu"];
const DRAWS_FOR_A_CHANGE: usize = 24;
const DRAWS_FOR_A_REFUSAL: usize = 300;

pub struct Chooser {
    pub(super) dice: Dice,
    theme: Theme,
    topics: Vec<Topic>,
    /// An admin's service key that nothing ends, so that a run can always go on.
    root: usize,
    novelty: Novelty,
}

impl Chooser {
    pub fn new(dice: Dice, theme: Theme, root: usize) -> Self {
        Self { dice, theme, topics: theme.topics(), root, novelty: Novelty::default() }
    }

    pub fn next(&mut self, model: &Model) -> Operation {
        let refused = if self.one_in(2) { self.rare_refusal(model) } else { None };
        let operation = refused.unwrap_or_else(|| self.change(model));
        self.novelty.note(&operation, model);
        operation
    }

    /// An operation that changes something.
    fn change(&mut self, model: &Model) -> Operation {
        loop {
            let topic = self.dice.pick(&self.topics);
            let drawn = (0..DRAWS_FOR_A_CHANGE).filter_map(|_| self.draw(model, topic));
            let changes = drawn.filter(|operation| {
                matches!(
                    (operation, &model.objections(operation)[..]),
                    (_, [] | [Reason::TokenReused | Reason::NoRuleAnyMore])
                        | (Operation::Guess { .. }, [Reason::WrongPassword])
                )
            });
            let changes: Vec<Operation> = changes.collect();
            if let Some(operation) = changes.into_iter().min_by_key(|change| self.novelty.staleness(change, model)) {
                return operation;
            }
        }
    }

    /// Only an operation with a single objection shows that the product has that very guard.
    fn rare_refusal(&mut self, model: &Model) -> Option<Operation> {
        let drawn = (0..DRAWS_FOR_A_REFUSAL).filter_map(|_| {
            let topic = self.dice.pick(&self.topics);
            self.draw(model, topic)
        });
        let refused: Vec<Operation> = drawn.filter(|operation| model.objections(operation).len() == 1).collect();
        let rarest = refused.into_iter().min_by_key(|operation| self.novelty.staleness(operation, model));
        rarest.filter(|operation| self.novelty.is_worth_a_step(operation, model))
    }

    pub(super) fn one_in(&mut self, count: usize) -> bool {
        self.dice.below(count) == 0
    }

    /// Any of the items that fit, but most often one of the last few: that is what makes chains long.
    pub(super) fn recent<T>(&mut self, items: &[T], fits: impl Fn(&T) -> bool) -> Option<usize> {
        let found: Vec<usize> = (0..items.len()).rev().filter(|at| fits(&items[*at])).collect();
        let reach = self.dice.pick(&[1, 3, 6, usize::MAX]).min(found.len());
        (reach > 0).then(|| found[self.dice.below(reach)])
    }

    pub(super) fn caller(&mut self, model: &Model) -> Option<usize> {
        match self.dice.below(10) {
            0 => Some(self.root),
            1 => self.recent(&model.credentials, |_| true),
            // An OAuth token calls nothing here, which the draw above shows often enough.
            _ => self.recent(&model.credentials, |caller| model.works(caller) && model.grant_of(caller).is_none()),
        }
    }

    pub(super) fn caller_of(&mut self, model: &Model, user: usize) -> Option<usize> {
        self.recent(&model.credentials, |caller| caller.user == Some(user) && model.works(caller))
    }

    /// Whether a sign-in ticks "Stay signed in".
    pub(super) fn remembers(&mut self) -> bool {
        match self.theme {
            Theme::LongWaits => !self.one_in(4),
            Theme::Providers => self.one_in(2),
            _ => false,
        }
    }

    /// Often someone who is in the middle of a step, or has given one out.
    fn user(&mut self, model: &Model) -> Option<usize> {
        let step =
            self.recent(&model.steps, |step| step.ended != Some(End::Used) && !model.has_passed(step.expires_at));
        match (self.dice.below(8), step.map(|step| &model.steps[step])) {
            (0 | 1, Some(step)) => step.user,
            (2, Some(step)) => model.credentials[step.maker?].user,
            (3 | 4, _) => Some(self.dice.below(model.users.len())),
            _ => self.recent(&model.users, |user| !user.removed),
        }
    }

    pub(super) fn step(&mut self, model: &Model, fits: fn(StepKind) -> bool) -> Option<usize> {
        self.recent(&model.steps, |step| fits(step.kind))
    }

    fn draw(&mut self, model: &Model, topic: Topic) -> Option<Operation> {
        Some(match topic {
            Topic::Wait => Operation::Wait(self.dice.pick(self.theme.waits())),
            Topic::SignIn => self.sign_in(model)?,
            Topic::Guess => {
                // The account's delay is real time, and doubles.
                let user = self.dice.pick(&[OWNER, OWNER, OWNER, 1]);
                (model.delay(user).as_millis() < 800).then_some(Operation::Guess { user })?
            }
            Topic::AskForTicket => Operation::AskForTicket {
                user: self.recent(&model.users, |user| user.has_totp)?,
                remember: self.remembers(),
            },
            Topic::UseTicket => Operation::UseTicket { step: self.step(model, StepKind::is_ticket)? },
            Topic::RedeemLink => Operation::RedeemLink {
                step: self.step(model, |kind| matches!(kind, StepKind::Link { .. }))?,
                with: NewWayIn::Password,
            },
            Topic::Pair => {
                let step = self.step(model, |kind| matches!(kind, StepKind::Pairing { .. }))?;
                Operation::Pair { step, name: self.dice.pick(&KEY_NAMES) }
            }
            Topic::Refresh => self.refresh(model)?,
            Topic::Consent | Topic::Trade | Topic::RefreshGrant | Topic::EndGrant => self.draw_oauth(model, topic)?,
            Topic::LogOut => self.log_out(model)?,
            Topic::ConfirmTotp => {
                let step = self.step(model, |kind| kind == StepKind::Seed)?;
                Operation::By(self.caller_of(model, model.steps[step].user?)?, Act::ConfirmTotp { step })
            }
            Topic::Instance => {
                let (project, retire_now) = (self.dice.below(2), self.one_in(2));
                let act =
                    if self.one_in(2) { Act::ReplaceProject { project } } else { Act::RotateSigningKey { retire_now } };
                Operation::By(self.root, act)
            }
            _ => self.draw_way_in(model, topic)?,
        })
    }

    pub(super) fn act(&mut self, model: &Model, topic: Topic) -> Option<Act> {
        let (user, role) = (self.user(model)?, self.dice.pick(self.theme.roles()));
        let is_docsfy = model.settings.dialect == Some(Dialect::Docsfy);
        let (unchanged, change) = (UserChange::default(), |change| Act::ChangeUser { user, change });
        Some(match topic {
            Topic::AddUser if is_docsfy && role > Role::None && role < Role::Owner && self.one_in(2) => {
                Act::AddUser { role, with: FirstSecret::LoginKey }
            }
            Topic::AddUser if self.one_in(4) => Act::AddUser { role, with: FirstSecret::Invitation },
            Topic::AddUser => Act::AddUser { role, with: FirstSecret::Password },
            Topic::SetRole => change(UserChange { role: Some(role), ..unchanged }),
            Topic::SetEmail => change(UserChange { has_email: Some(!model.users[user].has_email), ..unchanged }),
            Topic::DisableOrEnable => match self.recent(&model.users, |user| user.disabled && !user.removed) {
                Some(user) => Act::ChangeUser { user, change: UserChange { disabled: Some(false), ..unchanged } },
                None => change(UserChange { disabled: Some(true), ..unchanged }),
            },
            Topic::SetPassword => {
                change(UserChange { new_password: true, role: self.one_in(5).then_some(role), ..unchanged })
            }
            Topic::RemoveUser => Act::RemoveUser { user },
            Topic::EndSessions => Act::EndSessions { user },
            Topic::Grant => Act::Grant { user, project: self.dice.below(2), role: self.dice.pick(&GRANTS) },
            Topic::MakeLink => Act::MakeLink { user },
            Topic::ResetTotp => Act::ResetTotp { user },
            Topic::LoginKey if is_docsfy => match self.dice.below(3) {
                0 => Act::ReplaceOwnLoginKey,
                1 => model.login_key_of(user).map(|_| Act::ReplaceLoginKey { user, side: Side::Native })?,
                _ => Act::ReplaceLoginKey { user, side: Side::Dialect },
            },
            Topic::PlainKey => Act::CreateKey(self.plain_key(model, user)),
            Topic::LimitedKey => Act::CreateKey(self.limited_key(user)),
            Topic::RevokeKey => Act::RevokeKey { key: self.key(model)? },
            Topic::RotateKey => Act::RotateKey { key: self.key(model)?, overlap: self.dice.pick(&[0, 0, 60]) },
            Topic::StartPairing => {
                let holder = self.dice.pick(&[Holder::Caller, Holder::User(user)]);
                Act::StartPairing { holder, role: self.dice.pick(&KEY_ROLES) }
            }
            Topic::ShowPassword => Act::ShowPassword,
            Topic::OwnPassword => Act::ChangeOwnPassword,
            Topic::StartTotp => Act::StartTotp,
            Topic::LiftLockout if model.guesser_is_locked_out() => Act::LiftLockout,
            _ => return None,
        })
    }

    fn plain_key(&mut self, model: &Model, user: usize) -> NewKey {
        let holder = self.dice.pick(&[Holder::Caller, Holder::Service, Holder::User(user)]);
        let key = NewKey::new(self.dice.pick(&KEY_NAMES), self.dice.pick(&KEY_ROLES), holder);
        let suits_mallard = model.settings.dialect == Some(Dialect::Mallard) && key.role != Role::Operator;
        if suits_mallard { NewKey { holder: Holder::Caller, side: Side::Dialect, ..key } } else { key }
    }

    fn limited_key(&mut self, user: usize) -> NewKey {
        let holder = self.dice.pick(&[Holder::Caller, Holder::Service, Holder::User(user), Holder::User(user)]);
        NewKey {
            project: self.dice.pick(&[None, None, Some(0), Some(0), Some(1)]),
            only_project_paths: self.one_in(5),
            lifetime: self.dice.pick(&[None, None, Some(60), Some(600)]),
            ..NewKey::new(self.dice.pick(&KEY_NAMES), self.dice.pick(&KEY_ROLES), holder)
        }
    }

    fn key(&mut self, model: &Model) -> Option<usize> {
        self.recent(&model.credentials, |key| key.key().is_some() && !key.is_login_key())
            .filter(|key| *key != self.root)
    }

    fn sign_in(&mut self, model: &Model) -> Option<Operation> {
        let way = match model.settings.dialect {
            Some(_) if self.one_in(2) => Way::Dialect,
            _ if self.remembers() => Way::RememberedCookie,
            _ => self.dice.pick(&[Way::Cookie, Way::Token]),
        };
        // Mallard's login takes no username.
        let is_mallards = way == Way::Dialect && model.settings.dialect == Some(Dialect::Mallard);
        let user = if is_mallards { OWNER } else { self.user(model)? };
        let has_guessed = !model.guesser.failures.is_empty() && model.delay(user).as_millis() < 800;
        Some(Operation::SignIn { user, way, as_guesser: has_guessed && self.one_in(3) })
    }

    /// Which of the refresh tokens that were issued at these times is sent.
    pub(super) fn refresh_number(&mut self, model: &Model, issued_at: &[u64]) -> usize {
        let newest = issued_at.len() - 1;
        let number = newest.saturating_sub(self.dice.pick(&[0, 0, 0, 1, 1, 2]));
        // A spent token that has also expired is forgotten at the next sweep, and what it does depends on when that is.
        if model.now >= issued_at[number] + REFRESH_TTL { newest } else { number }
    }

    fn refresh(&mut self, model: &Model) -> Option<Operation> {
        let family = self.recent(&model.families, |_| true)?;
        let number = self.refresh_number(model, &model.families[family].issued_at);
        let at_dialect = model.settings.dialect == Some(Dialect::CertAutoPilot) && self.one_in(2);
        let side = if at_dialect { Side::Dialect } else { Side::Native };
        Some(Operation::Refresh { family, number, side })
    }

    fn log_out(&mut self, model: &Model) -> Option<Operation> {
        let at = self.recent(&model.credentials, |caller| caller.is_sign_in() && model.works(caller))?;
        let (caller, mut also) = (&model.credentials[at], Vec::new());
        if caller.is_console_cookie() {
            for _ in 0..self.dice.below(3) {
                also.extend(
                    self.recent(&model.credentials, Credential::is_console_cookie).filter(|other| *other != at),
                );
            }
        }
        let by_page = caller.is_console_cookie() && self.one_in(2);
        Some(Operation::By(at, Act::LogOut { side: caller.side()?, by_page, also }))
    }
}
