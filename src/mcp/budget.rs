//! The memory that large messages hold together, from their first byte until the server answers.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::gate::body::BODY_LIMIT;
use crate::model::error::{Code, Result};

const LEAST: usize = 64 << 20;

pub struct Budget(Arc<Semaphore>);

impl Budget {
    /// It has room for four messages of the `largest` size, at least.
    pub fn new(largest: usize) -> Self {
        Self(Arc::new(Semaphore::new(LEAST.max(largest.saturating_mul(4)).min(Semaphore::MAX_PERMITS))))
    }

    /// Has `held` cover `length`. The start of each message is free, so that large ones never hold up small ones.
    pub(super) fn cover(&self, held: &mut Option<OwnedSemaphorePermit>, length: usize) -> Result<()> {
        let missing = length.saturating_sub(BODY_LIMIT + held.as_ref().map_or(0, OwnedSemaphorePermit::num_permits));
        if missing == 0 {
            return Ok(());
        }
        let more = u32::try_from(missing).ok().and_then(|missing| self.0.clone().try_acquire_many_owned(missing).ok());
        let full = || Code::Busy.saying("Too many large messages are under way.").retry_in(Duration::from_secs(1));
        match (more.ok_or_else(full)?, held) {
            (more, Some(held)) => held.merge(more),
            (first, held) => *held = Some(first),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_budget_refuses_only_large_messages_until_one_is_done() {
        let (budget, mut first, mut second) = (Budget::new(1024), None, None);
        for length in [LEAST / 2, LEAST + BODY_LIMIT] {
            budget.cover(&mut first, length).unwrap();
        }
        budget.cover(&mut second, BODY_LIMIT).unwrap();
        assert_eq!(budget.cover(&mut second, BODY_LIMIT + 1).unwrap_err().kind(), Code::Busy);
        drop(first);
        budget.cover(&mut second, LEAST).unwrap();
    }
}
