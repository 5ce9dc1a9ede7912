//! What a dialect's product needs on the way to it, beyond what every app gets.

use std::net::IpAddr;
use std::time::Duration;

use axum::body::Body;
use axum::response::Response;
use bytes::Bytes;
use http::{Method, StatusCode};
use hyper::body::Incoming;
use quick_cache::sync::Cache;
use tokio::time::Instant;

use super::gateway::Gateway;
use crate::gate::body::read_body;
use crate::gate::{Admission, Gate, Visit};
use crate::mirror::Arrival;
use crate::model::app::DialectShare;
use crate::model::error::{Code, Result};
use crate::model::secret::{Digest, Secret};
use crate::proxy::Exchange;
use crate::proxy::upstream::Upstreams;

/// The product checks such a token again on every path that it guards, so this delays no revocation there.
const TOKEN_TRUSTED_FOR: Duration = Duration::from_secs(300);
const MOST_TOKENS: usize = 1024;

/// When the product last vouched for each token of its own, by the token and the app.
pub struct VouchedTokens(Cache<(Digest, [u32; 2]), Instant>);

impl Default for VouchedTokens {
    fn default() -> Self {
        Self(Cache::new(MOST_TOKENS))
    }
}

#[derive(Default)]
pub struct Prepared {
    /// The whole body, if the gate had to read it.
    pub body: Option<Bytes>,
    pub arrival: Option<Arrival>,
}

/// Whether [`Gateway::prepare`] could have anything to do.
pub fn needs_preparing(gate: &Gate, admission: &Admission<'_>) -> bool {
    let may_be_mirrored = gate.product_auth().has_accounts && admission.app.dialect == DialectShare::Whole;
    may_be_mirrored || admission.key_field().is_some() || admission.products_token.is_some()
}

impl Gateway {
    pub(super) async fn prepare(
        &self,
        upstreams: &Upstreams,
        visit: &Visit<'_>,
        admission: &mut Admission<'_>,
        unread: &mut Option<Incoming>,
    ) -> Result<Box<Prepared>> {
        let (dispatcher, mut prepared, client) = (&self.dispatcher, Box::<Prepared>::default(), visit.client);
        if let Some(token) = &admission.products_token {
            self.ask_about(token, upstreams, admission, client).await?;
        }
        if let Some((field, body)) = admission.key_field().and_then(|field| Some((field, unread.take()?))) {
            let (gate, body) = (dispatcher.gate.clone(), read_body(Body::new(body)).await?);
            prepared.body = Some(body.clone());
            let checking = async move { gate.check_key_in_body(field, &body, client).await };
            dispatcher.gate.engine.calls.run(client, checking).await??;
        }
        if let Some(mirror) = dispatcher.mirror().filter(|mirror| mirror.serves(admission.app)) {
            prepared.arrival = mirror.introduce(visit, admission).await?;
        }
        Ok(prepared)
    }

    /// The product leaves more paths unchecked than the rules do, so a token that it has not vouched for goes nowhere.
    async fn ask_about(
        &self,
        token: &Secret,
        upstreams: &Upstreams,
        admission: &Admission<'_>,
        client: IpAddr,
    ) -> Result<()> {
        let (app, vouched) = (admission.app, &self.vouched_tokens.0);
        let entry = (token.digest(), app.marks);
        if vouched.get(&entry).is_some_and(|at| at.elapsed() < TOKEN_TRUSTED_FOR) {
            return Ok(());
        }
        let own = self.dispatcher.gate.product_auth().own_tokens;
        let (own, upstream) = own.zip(upstreams.of(app)).ok_or(Code::InvalidToken)?;
        let target = format!("{}{}", if app.route.strip_prefix { "" } else { &app.dialect_mount }, own.checked_at);
        let fields =
            [("authorization", &*format!("Bearer {}", token.expose())), ("x-forwarded-for", &client.to_string())];
        match upstream.call(Method::GET, &target, &fields, None).await?.status() {
            // A release without that route finds that out only after it has taken the token.
            StatusCode::OK | StatusCode::NOT_FOUND => vouched.insert(entry, Instant::now()),
            StatusCode::UNAUTHORIZED => {
                return Err(Code::InvalidToken.because("the app does not know this token of its own"));
            }
            status => {
                return Err(Code::UpstreamDown.because(format!("the app answered {status} when asked about a token")));
            }
        }
        Ok(())
    }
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
