//! How the ACME client reaches the authority: over our own connections, with our own trust.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::RETRY_AFTER;
use http::{Request, Response, StatusCode};
use http_body_util::{BodyExt, Full};
use instant_acme::{Account, AccountBuilder, BodyWrapper, BytesResponse, HttpClient, Problem};
use parking_lot::Mutex;

use crate::engine::Engine;
use crate::model::error::{AnySource, Error, Result};
use crate::model::host::Origin;
use crate::model::time::Timestamp;
use crate::outbound::fetch::Fetcher;
use crate::outbound::tls::Trust;

const PATIENCE: Duration = Duration::from_secs(30);

/// No answer of the protocol's came, so the authority has judged nothing.
#[derive(Debug)]
pub struct Unreachable(String);

impl fmt::Display for Unreachable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Unreachable {}

#[derive(Clone)]
pub struct Transport {
    engine: Arc<Engine>,
    fetcher: Arc<Fetcher>,
    /// The client does not pass on the `Retry-After` of a refusal.
    asked_wait: Arc<Mutex<Duration>>,
}

impl Transport {
    pub fn new(engine: &Arc<Engine>) -> Result<Self> {
        let ca_file = engine.settings().acme.ca_file.as_deref();
        let fetcher = Fetcher::new(&mut Trust::default(), ca_file).map_err(|cause| {
            Error::config_from(format!("cannot use acme.ca_file {}", ca_file.unwrap_or("".as_ref()).display()), cause)
        })?;
        Ok(Self { engine: engine.clone(), fetcher: Arc::new(fetcher), asked_wait: Arc::default() })
    }

    pub fn client(&self) -> AccountBuilder {
        Account::builder_with_http(Box::new(self.clone()))
    }

    /// For how long the authority has asked to be left alone.
    pub fn asked_wait(&self) -> Duration {
        *self.asked_wait.lock()
    }

    async fn send(self, request: Request<BodyWrapper<Bytes>>) -> Result<Response<Bytes>, AnySource> {
        let (head, body) = request.into_parts();
        let Ok(body) = body.collect().await;
        let is_https = |url: &str| Origin::split_url(url).is_some_and(|(origin, _)| origin.https);
        if is_https(&self.engine.settings().acme.directory) && !is_https(&head.uri.to_string()) {
            return Err("it names an address that is not https".into());
        }
        let sending = self.fetcher.exchange(Request::from_parts(head, body.to_bytes()));
        let answer = tokio::time::timeout(PATIENCE, sending).await;
        let answer = answer.unwrap_or_else(|_| Err("it did not answer in time".into())).map_err(Unreachable)?;
        let status = answer.status();
        if matches!(status, StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE) {
            let asked = answer.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok());
            *self.asked_wait.lock() = asked.and_then(|asked| wait_of(asked, self.engine.now())).unwrap_or_default();
        }
        let problem = serde_json::from_slice::<Problem>(answer.body()).ok().filter(|problem| problem.r#type.is_some());
        if status.is_success() || (status.is_client_error() && problem.is_some()) {
            return Ok(answer);
        }
        let words = problem.and_then(|problem| problem.detail).map(|detail| format!(" ({detail})"));
        let why = format!("it answered {status}{}", words.unwrap_or_default());
        Err(if status.is_server_error() { Unreachable(why).into() } else { why.into() })
    }
}

/// RFC 9110 §10.2.3: seconds, or a date.
fn wait_of(text: &str, now: Timestamp) -> Option<Duration> {
    let date = || jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok();
    text.parse().ok().map(Duration::from_secs).or_else(|| Some(Timestamp(date()?.as_millisecond()).since(now)))
}

impl HttpClient for Transport {
    fn request(
        &self,
        request: Request<BodyWrapper<Bytes>>,
    ) -> Pin<Box<dyn Future<Output = Result<BytesResponse, instant_acme::Error>> + Send>> {
        let sending = self.clone().send(request);
        Box::pin(async {
            let answer = sending.await.map_err(instant_acme::Error::Other)?;
            Ok(answer.map(Full::new).into())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_is_given_in_seconds_or_as_a_date() {
        let now = Timestamp::parse("2027-01-01T00:00:00Z").unwrap();
        let waits = ["7200", "Fri, 01 Jan 2027 02:00:00 GMT", "soon"].map(|text| wait_of(text, now));
        assert_eq!(waits, [Some(Duration::from_secs(7200)), Some(Duration::from_secs(7200)), None]);
    }
}
