//! One request's way through the binary: to the dispatcher, and if it is admitted, on to the app.

use std::sync::Arc;

use arc_swap::ArcSwap;
use axum::body::Body;
use axum::response::Response;
use http::header::CONNECTION;
use http::request::Parts;
use http::{HeaderValue, Request, StatusCode};
use http_body::Body as _;
use hyper::body::Incoming;

use super::access_log::AccessLog;
use super::plain_http::PlainHttp;
use super::product;
use super::registry::Entry;
use crate::acme::Shelf;
use crate::dispatch::{Dispatcher, Step, redirect, with_cors};
use crate::gate::access::advice;
use crate::gate::body::BODY_LIMIT;
use crate::gate::cors::Cors;
use crate::gate::visit::upgrade::Upgrade;
use crate::gate::{Admission, Peer, Visit, caching, visit};
use crate::model::error::{Code, Result};
use crate::model::path::Delivery;
use crate::proxy::request::{Outgoing, RequestHead};
use crate::proxy::upstream::{Upstream, Upstreams};
use crate::proxy::{Exchange, Pool, answer, symptoms};

/// One for each worker.
pub struct Gateway {
    pub dispatcher: Arc<Dispatcher>,
    pub upstreams: Arc<ArcSwap<Upstreams>>,
    pub pool: Arc<Pool>,
    pub vouched_tokens: Arc<product::VouchedTokens>,
    pub access_log: Option<AccessLog>,
    pub shelf: Option<Arc<Shelf>>,
    /// The main one.
    pub port: u16,
}

/// What a call to one of our own routes holds. An HTTP/1.1 body is counted as it is read.
fn own_call_size(parts: &Parts, body: &Incoming) -> usize {
    const CALL: usize = 8 * 1024;
    let declared = body.size_hint().upper().and_then(|length| usize::try_from(length).ok()).unwrap_or(BODY_LIMIT);
    let has_stream_to_read = parts.version == http::Version::HTTP_2 && !body.is_end_stream();
    CALL + if has_stream_to_read { declared.min(BODY_LIMIT) } else { 0 }
}

fn has_http1_body(parts: &Parts, body: &Incoming) -> bool {
    !body.is_end_stream() && parts.version != http::Version::HTTP_2
}

/// For an answer of our own to a request whose body may be left unread. hyper then hangs up, and a proxy that was not
/// told so would send its next request into the closed connection (RFC 9112 §9.6).
fn closing_if(has_http1_body: bool, mut response: Response) -> Response {
    if has_http1_body {
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

impl Gateway {
    pub fn plain_http(&self) -> PlainHttp<'_> {
        PlainHttp { gate: &self.dispatcher.gate, shelf: self.shelf.as_deref(), https_port: self.port }
    }

    /// For plain http at a site that has https.
    pub async fn send_on(&self, request: Request<Incoming>, entry: &Entry) -> Response {
        let (parts, body) = request.into_parts();
        entry.load.note_verdict(false);
        closing_if(has_http1_body(&parts, &body), self.plain_http().answer(&parts).await)
    }

    pub async fn handle(&self, request: Request<Incoming>, peer: Peer, entry: &Entry) -> Response {
        let (mut parts, body) = request.into_parts();
        let (dispatcher, upstreams) = (&self.dispatcher, self.upstreams.load());
        let access = &upstreams.access;
        let has_http1_body = has_http1_body(&parts, &body);
        let early = |response| closing_if(has_http1_body, response);
        let (visit, mut admission, cors) = match dispatcher.receive(access, &parts, peer, Delivery::Normalised).await {
            Step::Answer(response) => {
                entry.load.note_verdict(false);
                return early(response);
            }
            Step::Check(proxy) => {
                let log = |visit: &Visit<'_>, admission: &Admission<'_>| {
                    self.access_log
                        .iter()
                        .for_each(|log| drop(log.begin(dispatcher.gate.engine.now(), visit, admission)));
                };
                let response = dispatcher.verify(access, proxy, parts, peer, log).await;
                if response.status().is_success() {
                    entry.note_credential();
                }
                entry.load.note_verdict(false);
                return early(response);
            }
            Step::Own(realm, cors) => {
                if dispatcher.settings().trusted_proxies.contains(peer.address) {
                    entry.note_visitor(visit::client(dispatcher.settings(), peer, &parts.headers));
                }
                entry.load.note_verdict(false);
                return match entry.load.hold(own_call_size(&parts, &body)) {
                    Ok(_held) => {
                        let response = Box::pin(dispatcher.serve_own(parts, Body::new(body), peer, realm, cors)).await;
                        let is_cut_short =
                            matches!(response.status(), StatusCode::PAYLOAD_TOO_LARGE | StatusCode::REQUEST_TIMEOUT);
                        closing_if(has_http1_body && is_cut_short, response)
                    }
                    Err(error) => early(with_cors(dispatcher.refuse_unreadable(&parts, peer, error), cors)),
                };
            }
            Step::ToApp(visit, admission, cors) => (visit, admission, cors),
        };
        if admission.principal.is_some() {
            entry.note_credential();
        }
        entry.load.note_verdict(true);
        let line = self.access_log.as_ref().map(|log| log.begin(dispatcher.gate.engine.now(), &visit, &admission));
        let finish = |response: Response, cors| {
            line.into_iter().for_each(|mut line| line.status = Some(response.status()));
            with_cors(response, cors)
        };
        let (mut length, mut body, mut prepared) = (body.size_hint().exact(), Some(body), None);
        let mut screened = None;
        if let Some(server) = admission.mcp {
            let unread = body.take().map(Body::new).unwrap_or_default();
            match Box::pin(dispatcher.screen(server, &visit, &admission, unread)).await {
                Ok(done) => (length, screened) = (Some(done.body.len() as u64), Some(Box::new(done))),
                Err(refusal) => {
                    return closing_if(has_http1_body && refusal.status() != StatusCode::OK, finish(refusal, cors));
                }
            }
        }
        if product::needs_preparing(&dispatcher.gate, &admission) {
            match Box::pin(self.prepare(&upstreams, &visit, &mut admission, &mut body)).await {
                Ok(done) => {
                    (length, prepared) = (done.body.as_ref().map(|read| read.len() as u64).or(length), Some(done))
                }
                Err(error) => return early(finish(dispatcher.refuse(&visit, None, error), cors)),
            }
        }
        let (upstream, mut head) = match self.address(&upstreams, &parts, &visit, &admission, peer, length) {
            Ok(addressed) => addressed,
            // On a host with no app, as under forward auth, our own pages are all that there is to see.
            Err(error) if error.kind() == Code::NotFound && visit.path.decoded() == "/" => {
                return early(finish(redirect(dispatcher.start_page(access)), Cors::default()));
            }
            Err(error) => return early(finish(dispatcher.refuse(&visit, None, error), cors)),
        };
        prepared.iter().filter_map(|prepared| prepared.body.as_ref()).for_each(|read| head.append_body(read));
        screened.iter_mut().for_each(|screened| head.append_body(&std::mem::take(&mut screened.body)));
        let (window, upgrade, client, share) = (visit.window(), visit.upgrade, visit.client, admission.app.dialect);
        let (is_private, pass) = (dispatcher.gate.answer_is_private(&admission), admission.into_pass(&visit));
        // These point into the connection's read buffer, which is reused only once they are gone.
        parts.headers.clear();
        drop((parts.uri, upstreams));
        let exchange = Exchange {
            gate: &dispatcher.gate,
            pool: &self.pool,
            upstream: &upstream,
            head: &head,
            pass,
            upgrade: if upgrade == Upgrade::Handshake { parts.extensions.remove() } else { None },
            headers: parts.headers,
        };
        let outcome = match prepared.as_ref().and_then(|prepared| prepared.arrival.as_ref()) {
            Some(arrival) => Box::pin(product::run_as(arrival, exchange, body)).await,
            None => exchange.run(body).await,
        };
        let outcome = match (outcome, screened) {
            (Ok(response), Some(screened)) => Box::pin(screened.watch.apply(&dispatcher.gate, response)).await,
            (outcome, _) => outcome,
        };
        let response = match outcome {
            Ok(mut response) => {
                answer::map_addresses(&dispatcher.gate, &upstream, &head, response.headers_mut());
                symptoms::notice(&dispatcher.gate, &upstream, &head, response.status(), response.headers());
                if is_private {
                    caching::make_private(response.headers_mut());
                }
                response
            }
            Err(error) => {
                dispatcher.gate.engine.traffic.count_refused(error.kind());
                dispatcher.gate.log_refusal(
                    upstream.name.as_deref(),
                    head.method.as_str(),
                    &head.visitors_path(&upstream),
                    client,
                    &error,
                );
                early(dispatcher.explain_failure(share, window, error))
            }
        };
        finish(response, cors)
    }

    fn address(
        &self,
        upstreams: &Upstreams,
        parts: &Parts,
        visit: &Visit<'_>,
        admission: &Admission<'_>,
        peer: Peer,
        body_length: Option<u64>,
    ) -> Result<(Arc<Upstream>, RequestHead)> {
        let no_app = || {
            let stray = advice::about_a_stray(upstreams.access.apps(), visit).unwrap_or_default();
            Code::NotFound
                .saying("No app is set up for this address.")
                .because(format!("no --upstream or [[route]] matches{stray}"))
        };
        let upstream = upstreams.of(admission.app).ok_or_else(no_app)?;
        let head =
            Outgoing { gate: &self.dispatcher.gate, parts, visit, admission, peer, upstream, body_length }.head()?;
        Ok((upstream.clone(), head))
    }
}
