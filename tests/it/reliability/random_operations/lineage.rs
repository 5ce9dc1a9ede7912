//! The promise that the rules of inheritance exist to keep, checked without those rules: nothing obtained from a
//! user's JWT ever resets that user, and nothing obtained from a user's API key ever resets anyone.
//!
//! It follows secrets as a thief would. Whoever holds a credential learns each key, password, passkey, link and
//! code that it makes, each provider account that it links, and each sign-in that those allow.

use std::collections::{BTreeMap, BTreeSet};

use crate::reliability::reference_model::*;

/// What a secret could have been obtained from.
#[derive(Clone, Default)]
struct Origins {
    jwts_of: BTreeSet<usize>,
    api_key: bool,
}

#[derive(Default)]
pub struct Lineage {
    credentials: Vec<Origins>,
    steps: Vec<Origins>,
    passwords: BTreeMap<usize, Origins>,
    passkeys: Vec<Origins>,
    accounts: Vec<Origins>,
}

impl Lineage {
    pub fn new(model: &Model) -> Self {
        Self { credentials: vec![Origins::default(); model.credentials.len()], ..Self::default() }
    }

    /// The half of the promise that this operation breaks if it succeeds.
    pub fn broken_by(&self, operation: &Operation, model: &Model) -> Option<&'static str> {
        let Operation::By(caller, act) = operation else { return None };
        let (origins, user) = (&self.credentials[*caller], act.resets()?);
        let credential = &model.credentials[*caller];
        // Replacing one's own login key with what it opened is a change of password, and no reset.
        if matches!(act, Act::ReplaceLoginKey { .. })
            && credential.user == Some(user)
            && credential.stands_for_password()
        {
            return None;
        }
        let by_jwt = origins.jwts_of.contains(&user).then_some("a chain from a user's JWT resets that user");
        by_jwt.or(origins.api_key.then_some("a chain from a user's API key resets someone"))
    }

    /// `model` has just applied the operation, and is read only for what is new and whose it is.
    pub fn record(&mut self, operation: &Operation, model: &Model) {
        let source = match *operation {
            Operation::Wait(_) => return,
            // An OAuth token obtains nothing.
            Operation::Client(_) => Origins::default(),
            Operation::By(caller, _) => self.credentials[caller].clone(),
            Operation::SignIn { user, .. } | Operation::Guess { user } | Operation::AskForTicket { user, .. } => {
                self.passwords.get(&user).cloned().unwrap_or_default()
            }
            Operation::SignInWithPasskey { passkey, .. } => self.passkeys[passkey].clone(),
            Operation::SignInAtProvider { visit, .. } => {
                model.account_for(visit).and_then(|account| self.accounts.get(account)).cloned().unwrap_or_default()
            }
            Operation::UseTicket { step } | Operation::RedeemLink { step, .. } | Operation::Pair { step, .. } => {
                self.steps[step].clone()
            }
            Operation::Refresh { family: own, .. } => {
                let is_own = |jwt: &Credential| matches!(jwt.kind, Kind::Jwt { family, .. } if family == own);
                self.credentials[model.credentials.iter().position(is_own).unwrap()].clone()
            }
        };
        let password_of = match *operation {
            Operation::By(_, Act::AddUser { .. }) => Some(model.users.len() - 1),
            Operation::By(_, Act::ChangeUser { user, change }) => change.new_password.then_some(user),
            Operation::By(_, Act::ReplaceLoginKey { user, .. }) => Some(user),
            Operation::By(caller, Act::ReplaceOwnLoginKey) => model.credentials[caller].user,
            // Changing one's own password takes the old one, so whoever learns the new one knew that.
            Operation::By(caller, Act::ChangeOwnPassword) => {
                model.credentials[caller].user.filter(|user| !self.passwords.contains_key(user))
            }
            Operation::RedeemLink { step, .. } => model.steps[step].user,
            _ => None,
        };
        self.passwords.extend(password_of.map(|user| (user, source.clone())));
        self.passkeys.resize(model.passkeys.len(), source.clone());
        self.accounts.resize(model.accounts.len(), source.clone());
        self.steps.resize(model.steps.len(), source.clone());
        if let Some(new) = model.credentials.get(self.credentials.len()) {
            let mut origins = source;
            origins.jwts_of.extend(new.user.filter(|_| matches!(new.kind, Kind::Jwt { .. })));
            origins.api_key |= new.user.is_some() && new.key().is_some() && !new.is_login_key();
            self.credentials.push(origins);
        }
    }
}
