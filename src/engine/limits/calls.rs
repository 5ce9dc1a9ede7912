//! Calls to Doorlatch's own routes: how many run at once, and what becomes of one whose caller hangs up.
//!
//! A call first waits for a place, of which one address gets only a few. It then runs in a task of its own, because
//! a query or a write must not be cut off halfway, and a guess that has been judged must be counted. Where it has to
//! wait before that, it gives its place up, and it ends there if its caller goes.

use std::cell::Cell;
use std::net::IpAddr;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

use super::turns::{Turn, Turns};
use crate::model::error::{Code, Error, Result};
use crate::model::forwarding::Bucket;

const PLACES_PER_ADDRESS: usize = 4;

/// A call that has its place meets no more than this many others at the database's connections.
const PLACES: usize = 32;

const LONGEST_WAIT: Duration = Duration::from_secs(10);

pub struct Calls {
    of_address: Turns,
    of_all: std::sync::Arc<Semaphore>,
}

impl Default for Calls {
    fn default() -> Self {
        Self { of_address: Turns::new(PLACES_PER_ADDRESS), of_all: Semaphore::new(PLACES).into() }
    }
}

struct Running {
    place: Cell<Option<(Turn, Option<OwnedSemaphorePermit>)>>,
    /// Closes when the caller stops waiting for the answer.
    caller: watch::Receiver<()>,
}

tokio::task_local! {
    static CALL: Running;
}

pub fn busy(cause: &'static str) -> Error {
    Code::Busy.because(cause).retry_in(Duration::from_secs(1))
}

/// Comes before a wait that puts no load on the database's readers. Outside a call it does nothing.
pub fn give_up_place() {
    let _ = CALL.try_with(|call| call.place.take());
}

/// Waits in a queue, unless the caller hangs up first. Only for what comes before a guess is judged.
pub async fn unless_abandoned<T>(wait: impl Future<Output = T>) -> Result<T> {
    let Ok(mut caller) = CALL.try_with(|call| call.caller.clone()) else { return Ok(wait.await) };
    let abandoned = async {
        give_up_place();
        caller.changed().await
    };
    tokio::select! {
        biased;
        done = wait => Ok(done),
        _ = abandoned => Err(busy("the caller hung up")),
    }
}

impl Calls {
    pub async fn run<T: Send + 'static>(
        &self,
        client: IpAddr,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Result<T> {
        let Self { of_address, of_all } = self;
        let place = async { (of_address.take(Bucket::of(client)).await, of_all.clone().acquire_owned().await.ok()) };
        let place = tokio::time::timeout(LONGEST_WAIT, place).await.map_err(|_| busy("too many calls are waiting"))?;
        let (_still_here, caller) = watch::channel(());
        tokio::spawn(CALL.scope(Running { place: Cell::new(Some(place)), caller }, work)).await.map_err(Error::internal)
    }
}

#[cfg(test)]
mod tests {
    use std::future::pending;

    use futures_util::FutureExt;
    use tokio::sync::oneshot;

    use super::*;
    use crate::engine::fixture::client;

    #[tokio::test]
    async fn a_busy_address_waits_while_another_is_served() {
        let places = Calls::default();
        for _ in 0..PLACES_PER_ADDRESS {
            assert!(places.run(client(1).address, pending::<()>()).now_or_never().is_none());
        }
        let (started, mut has_started) = oneshot::channel();
        assert!(places.run(client(1).address, async { started.send(()) }).now_or_never().is_none());
        assert_eq!(places.run(client(2).address, async { 7 }).await.unwrap(), 7);
        assert_eq!(has_started.try_recv(), Err(oneshot::error::TryRecvError::Closed), "it was dropped unstarted");
    }

    #[tokio::test]
    async fn a_call_that_waits_frees_its_place_and_ends_when_its_caller_goes() {
        let places = Calls::default();
        let (ended, mut endings) = tokio::sync::mpsc::unbounded_channel();
        let waiting = || {
            let ended = ended.clone();
            let work = async move { ended.send(unless_abandoned(pending::<()>()).await) };
            let mut call = Box::pin(places.run(client(1).address, work));
            assert!(call.as_mut().now_or_never().is_none());
            call
        };
        let calls: Vec<_> = (0..PLACES_PER_ADDRESS).map(|_| waiting()).collect();
        places.run(client(1).address, async {}).await.unwrap();
        assert!(endings.is_empty());
        drop(calls);
        assert_eq!(endings.recv().await.unwrap().unwrap_err().cause(), "the caller hung up");
    }
}
