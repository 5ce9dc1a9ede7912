//! What a dialect's product needs on the way to it, beyond what every app gets.

use std::time::Duration;

use axum::body::Body;
use axum::response::Response;
use bytes::Bytes;
use hyper::body::Incoming;

use crate::dispatch::{Dispatcher, read_body};
use crate::gate::{Admission, Gate, Visit};
use crate::mirror::Arrival;
use crate::model::error::{Code, Result};
use crate::proxy::Exchange;

#[derive(Default)]
pub struct Prepared {
    /// The whole body, if the gate had to read it.
    pub body: Option<Bytes>,
    pub arrival: Option<Arrival>,
}

/// Whether [`prepare`] could have anything to do.
pub fn needs_preparing(gate: &Gate, admission: &Admission<'_>) -> bool {
    gate.product_auth().has_accounts || Gate::key_field(admission).is_some()
}

pub async fn prepare(
    dispatcher: &Dispatcher,
    visit: &Visit<'_>,
    admission: &mut Admission<'_>,
    unread: &mut Option<Incoming>,
) -> Result<Box<Prepared>> {
    let mut prepared = Box::<Prepared>::default();
    if let Some((field, body)) = Gate::key_field(admission).and_then(|field| Some((field, unread.take()?))) {
        let (gate, body) = (dispatcher.gate.clone(), read_body(Body::new(body)).await?);
        prepared.body = Some(body.clone());
        let checking = async move { gate.check_key_in_body(field, &body).await };
        dispatcher.gate.engine.calls.run(visit.client, checking).await??;
    }
    if let Some(mirror) = dispatcher.mirror().filter(|mirror| mirror.serves(admission.app)) {
        prepared.arrival = mirror.introduce(visit, admission).await?;
    }
    Ok(prepared)
}

/// Runs the exchange, and once more if the product no longer knew the credential. A 401 would sign the caller out.
pub async fn run_as(arrival: &Arrival, exchange: Exchange<'_>, body: Option<Incoming>) -> Result<Response> {
    let Exchange { gate, pool, upstream, head, .. } = exchange;
    let (pass, upgrade) = (exchange.pass.clone(), exchange.upgrade.clone());
    let response = exchange.run(body).await?;
    if !arrival.is_refusal(response.status()) {
        return Ok(response);
    }
    let (shown, renewed) = arrival.renew().await?;
    if head.body_length != Some(0) {
        let text = "The app had lost track of your account, which is now mended. Send the request again.";
        return Err(Code::Busy.saying(text).retry_in(Duration::from_secs(1)));
    }
    let head = &head.with_replaced(shown.as_bytes(), renewed.as_bytes());
    Exchange { gate, pool, upstream, head, pass, upgrade, headers: Default::default() }.run(None).await
}
