//! The task that orders what is due, and asks the authority when it would have each certificate renewed.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use super::account;
use super::failure::Failure;
use super::leaf::Leaf;
use super::order::Orderer;
use super::shelf::Shelf;
use super::transport::Transport;
use crate::engine::{CertificateRecord, Engine, Issued, OrderClaim};
use crate::model::certificate::schedule::ASK_EVERY;
use crate::model::error::Result;
use crate::model::time::Timestamp;

/// The shelf is read on the real clock, and what is due is judged on the injected one.
pub async fn keep_up(engine: Arc<Engine>, shelf: Arc<Shelf>) {
    shelf.names().iter().filter_map(|name| shelf.record(name)).for_each(|record| explain_wait(&record, engine.now()));
    loop {
        for name in shelf.names() {
            let (record, now) = (shelf.record(&name), engine.now());
            let outcome = match record {
                Some(record) if record.wants_advice(now) => Box::pin(ask(&engine, &name)).await,
                Some(record) if !record.is_due(now) => continue,
                _ => Box::pin(order(&engine, &name)).await,
            };
            if let Err(error) = outcome {
                tracing::warn!(name, cause = error.cause(), "cannot look after a certificate");
                sleep(OrderClaim::LASTS).await;
            }
            shelf.refresh().await;
        }
        shelf.next_reading().await;
    }
}

/// At the start, since the failure itself is in an earlier log or in none.
fn explain_wait(record: &CertificateRecord, now: Timestamp) {
    let (name, status) = (&record.name, record.status(now));
    let hurry = format!("once the cause is mended, `doorlatch certificate renew {name}` tries at once");
    if record.is_being_ordered(now) {
        let next_try = tracing::field::display(record.retry_at);
        tracing::warn!(name, next_try, "an order was cut short, unless another node is still making it");
    } else if let (Some(cause), Some(at)) = (status.error, status.next_order_at) {
        tracing::warn!(name, cause, next_try = %at, "still waiting after a failed certificate order; {hurry}");
    }
}

async fn order(engine: &Arc<Engine>, name: &str) -> Result<()> {
    let Some(claim) = engine.certificates.claim(name).await? else { return Ok(()) };
    let directory = &engine.settings().acme.directory;
    tracing::info!(name, "ordering a certificate from {directory}");
    let transport = Transport::new(engine);
    let outcome = match &transport {
        Ok(transport) => {
            let orderer = Orderer { engine, transport, claim: &claim };
            tokio::select! { outcome = orderer.run() => outcome, never = hold(engine, &claim) => never }
        }
        Err(error) => Err(error.clone().into()),
    };
    let failure = match outcome {
        Ok(issued) => return store(engine, &claim, &issued).await,
        Err(failure) => failure,
    };
    let cause = failure.explain(name, directory);
    let least_wait = transport.map_or(Duration::ZERO, |transport| transport.asked_wait()).max(failure.least_wait());
    let stored = engine.certificates.fail(&claim, &cause, failure.validations(), least_wait).await;
    let next_try = stored.as_ref().ok().map(tracing::field::display);
    match claim.old_chain {
        Some(_) => tracing::warn!(name, cause, next_try, "cannot renew the certificate, so the old one stays"),
        None => tracing::error!(name, cause, next_try, "cannot get a certificate"),
    }
    stored.map(drop)
}

/// A claim that was lost shows when the order next needs it.
async fn hold<T>(engine: &Engine, claim: &OrderClaim) -> T {
    loop {
        sleep(OrderClaim::LASTS / 3).await;
        let _ = engine.certificates.keep(claim, None).await;
    }
}

/// The authority has counted this certificate, so it outlasts a short outage of the database.
async fn store(engine: &Engine, claim: &OrderClaim, issued: &Issued) -> Result<()> {
    let mut tries = 0..20;
    while let Err(error) = engine.certificates.finish(claim, issued).await {
        tries.next().ok_or(error)?;
        sleep(Duration::from_secs(3)).await;
    }
    Ok(())
}

async fn ask(engine: &Arc<Engine>, name: &str) -> Result<()> {
    let Some(chain) = engine.certificates.start_asking(name).await? else { return Ok(()) };
    let asking = async {
        let leaf = Leaf::of(&chain).map_err(|cause| Failure::Own(cause.to_string()))?;
        let (window, wait) = match (account::stored(engine, &Transport::new(engine)?).await?, &leaf.id) {
            (Some(account), Some(id)) => match account.renewal_info(id).await {
                Ok((advice, wait)) => (Some(advice.suggested_window), wait),
                Err(instant_acme::Error::Unsupported(_)) => (None, ASK_EVERY),
                Err(error) => return Err(error.into()),
            },
            _ => (None, ASK_EVERY),
        };
        let window = window.map(|it| [it.start, it.end].map(|time| Timestamp(time.unix_timestamp() * 1000)));
        Ok::<_, Failure>(engine.certificates.take_advice(name, (&chain, leaf.life), window, wait).await?)
    };
    // The planned time stands, and the question is asked again in an hour.
    if let Err(failure) = asking.await {
        let cause = failure.explain(name, &engine.settings().acme.directory);
        tracing::info!(name, cause, "got no advice on when to renew the certificate");
    }
    Ok(())
}
