//! Pairing that hands over the configured token itself. It stores nothing, so its code and counts are per node.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use parking_lot::Mutex;
use quick_cache::unsync::Cache;

use super::pairing::new_code;
use crate::engine::context::Context;
use crate::engine::limits::{MOST_ADDRESSES, PAIRING_TRIES, PAIRING_WINDOW, locked_out};
use crate::model::error::{Code, Result};
use crate::model::forwarding::Bucket;
use crate::model::secret::{Secret, bare_code};
use crate::model::time::Timestamp;

pub struct TokenPairing {
    state: Mutex<State>,
    /// Shows each new code to the operator.
    announce: fn(&Secret, Duration),
}

struct State {
    code: Option<(Secret, Timestamp)>,
    tries: Cache<Bucket, VecDeque<Timestamp>>,
}

/// A code that was made while the clock was ahead is over too, or it would outlast its time.
fn is_over(expires_at: Timestamp, context: &Context) -> bool {
    let lifetime = context.settings.pairing_ttl;
    !(expires_at - lifetime).is_within(lifetime, context.now())
}

impl TokenPairing {
    pub fn new(announce: fn(&Secret, Duration)) -> Self {
        Self { state: Mutex::new(State { code: None, tries: Cache::new(MOST_ADDRESSES) }), announce }
    }

    /// Makes a code if none is live, and returns when the live one expires.
    pub fn ensure_code(&self, context: &Context) -> Timestamp {
        self.ensure(&mut self.state.lock(), context)
    }

    fn ensure(&self, state: &mut State, context: &Context) -> Timestamp {
        let now = context.now();
        state.code.take_if(|(_, expires_at)| is_over(*expires_at, context));
        let fresh = || {
            let code = new_code();
            (self.announce)(&code, context.settings.pairing_ttl);
            (code, now + context.settings.pairing_ttl)
        };
        state.code.get_or_insert_with(fresh).1
    }

    /// Trades the code for the configured token. Every try counts toward the limit, a right one too.
    pub fn redeem(&self, context: &Context, client: IpAddr, typed: &str) -> Result<Secret> {
        let token = context.conventions.configured_token.as_ref().ok_or(Code::WrongPairingCode)?;
        let (now, address) = (context.now(), Bucket::of(client));
        let mut state = self.state.lock();
        let mut tries = state.tries.get(&address).cloned().unwrap_or_default();
        tries.retain(|at| at.is_within(PAIRING_WINDOW, now));
        if let Some(first) = tries.front().filter(|_| tries.len() >= PAIRING_TRIES as usize) {
            return Err(locked_out(*first + PAIRING_WINDOW, now));
        }
        tries.push_back(now);
        state.tries.insert(address, tries);

        let expired = state.code.as_ref().is_some_and(|(_, expires_at)| is_over(*expires_at, context));
        self.ensure(&mut state, context);
        if expired {
            return Err(Code::PairingExpired.into());
        }
        let right = state.code.take_if(|(code, _)| bare_code(code.expose()).matches(bare_code(typed).expose()));
        right.map(|_| token.secret.clone()).ok_or_else(|| Code::WrongPairingCode.into())
    }
}
