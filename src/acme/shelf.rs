//! This node's copy of the stored certificates and challenges.
//!
//! One task does all the reading, and pauses between reads. So however many strangers ask for a challenge, they cost
//! the database ten reads a second.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use rustls::sign::CertifiedKey;
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep, timeout};

use super::leaf;
use crate::engine::CertificateRecord;
use crate::gate::Gate;
use crate::model::certificate::CertificateStatus;
use crate::model::error::{AnySource, Result};
use crate::model::time::Timestamp;

const READ_EVERY: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(100);
const PATIENCE: Duration = Duration::from_secs(3);

/// Something to serve, and the stored text that it was made from. It is `None` if that was unusable.
type Made = (String, Option<Arc<CertifiedKey>>);

struct Item {
    /// With the authority that the settings name. `None` before the first order.
    record: Option<CertificateRecord>,
    status: CertificateStatus,
    served: Option<Made>,
    challenge: Option<Made>,
}

pub struct Shelf {
    gate: Arc<Gate>,
    /// The first domain comes first.
    items: ArcSwap<Vec<Arc<Item>>>,
    wanted: Notify,
    /// When the last read began.
    read_at: watch::Sender<Instant>,
}

impl Shelf {
    pub(super) async fn start(gate: &Arc<Gate>) -> Result<Arc<Self>> {
        let read_at = watch::Sender::new(Instant::now());
        let shelf = Arc::new(Self { gate: gate.clone(), items: ArcSwap::default(), wanted: Notify::new(), read_at });
        shelf.read().await?;
        let reader = shelf.clone();
        tokio::spawn(async move {
            loop {
                sleep(PAUSE).await;
                let _ = timeout(READ_EVERY, reader.wanted.notified()).await;
                let began = Instant::now();
                // While the database is away, what is on the shelf is still served.
                let _ = reader.read().await;
                reader.read_at.send_replace(began);
            }
        });
        Ok(shelf)
    }

    async fn read(&self) -> Result<()> {
        let (engine, access) = (&self.gate.engine, self.gate.access());
        let (records, now) = (engine.certificates.all().await?, engine.now());
        let names = engine.settings().certified_names(access.apps().all().map(|app| &app.route));
        self.items.store(Arc::new(names.into_iter().map(|name| Arc::new(self.item_of(name, &records, now))).collect()));
        self.gate.certificates.store(Arc::new(self.statuses()));
        Ok(())
    }

    fn item_of(&self, name: String, records: &[CertificateRecord], now: Timestamp) -> Item {
        let (engine, old) = (&self.gate.engine, self.item(&name));
        let is_ours = |record: &CertificateRecord| record.directory == engine.settings().acme.directory;
        let of_name = || records.iter().filter(|record| record.name == name);
        let record = of_name().find(|record| is_ours(record));
        // After a change of authority, the last one's certificate stays until the new one has given one.
        let best = of_name().max_by_key(|it| (is_ours(it) && it.expires_at > Some(now), it.expires_at));
        let served = best.and_then(|best| {
            let make = |chain: &str| {
                let made = Arc::new(leaf::to_serve(chain, &engine.certificates.key_of(best)?)?);
                tracing::info!(name, expires = best.expires_at.map(tracing::field::display), "serving a certificate");
                Ok(made)
            };
            Some(made_from(best.chain.as_ref()?, old.as_ref().and_then(|old| old.served.as_ref()), make))
        });
        let challenge = record.filter(|record| record.is_being_ordered(now)).and_then(|record| {
            let make = |key_authorization: &str| leaf::for_challenge(&name, key_authorization);
            Some(made_from(record.challenge.as_ref()?, old.as_ref().and_then(|old| old.challenge.as_ref()), make))
        });
        let (next_order_at, error) =
            record.map(|it| it.status(now)).map_or((None, None), |it| (it.next_order_at, it.error));
        let status =
            CertificateStatus { expires_at: best.and_then(|best| best.expires_at), name, next_order_at, error };
        Item { record: record.cloned(), status, served, challenge }
    }

    fn item(&self, name: &str) -> Option<Arc<Item>> {
        self.items.load().iter().find(|item| item.status.name == name).cloned()
    }

    /// Returns once the shelf has all that was stored before this call, or the database has failed to answer.
    pub async fn refresh(&self) {
        let (arrival, mut read_at) = (Instant::now(), self.read_at.subscribe());
        self.wanted.notify_one();
        let _ = timeout(PATIENCE, read_at.wait_for(|began| *began >= arrival)).await;
    }

    pub(super) async fn next_reading(&self) {
        let _ = self.read_at.subscribe().changed().await;
    }

    pub(super) fn names(&self) -> Vec<String> {
        self.items.load().iter().map(|item| item.status.name.clone()).collect()
    }

    fn statuses(&self) -> Vec<CertificateStatus> {
        self.items.load().iter().map(|item| item.status.clone()).collect()
    }

    pub(super) fn record(&self, name: &str) -> Option<CertificateRecord> {
        self.item(name)?.record.clone()
    }

    pub fn has_name(&self, name: &str) -> bool {
        self.item(name).is_some()
    }

    pub fn certificate(&self, name: &str) -> Option<Arc<CertifiedKey>> {
        self.item(name)?.served.as_ref()?.1.clone()
    }

    /// Waits while the first order for the name is under way, so that the link which `serve` prints works at once.
    /// The caller sets the time limit.
    pub async fn await_certificate(&self, name: &str) -> Option<Arc<CertifiedKey>> {
        while self.item(name)?.served.is_none() {
            self.refresh().await;
            if self.item(name)?.status.next_order_at.is_some() {
                break;
            }
        }
        self.certificate(name)
    }

    /// The key authorization that the authority now expects for this name, and the certificate that shows it.
    pub async fn challenge(&self, name: &str) -> Option<(String, Arc<CertifiedKey>)> {
        self.item(name)?;
        self.refresh().await;
        let (key_authorization, certificate) = self.item(name)?.challenge.clone()?;
        Some((key_authorization, certificate?))
    }
}

fn made_from(text: &str, old: Option<&Made>, make: impl FnOnce(&str) -> Result<Arc<CertifiedKey>, AnySource>) -> Made {
    old.filter(|(old_text, _)| old_text == text).cloned().unwrap_or_else(|| {
        let made =
            make(text).inspect_err(|cause| tracing::error!(cause = cause.to_string(), "cannot use a certificate"));
        (text.to_owned(), made.ok().or_else(|| old?.1.clone()))
    })
}
