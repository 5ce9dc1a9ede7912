//! Prometheus metrics. The hot path only bumps atomics; the registry is built at each scrape.

use std::sync::atomic::Ordering;

use axum::response::IntoResponse;
use http::header::CONTENT_TYPE;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use super::Reply;
use crate::gate::Call;
use crate::gate::access::Access;
use crate::gate::access::traffic::Counts;
use crate::model::certificate::CertificateStatus;
use crate::model::error::Error;

fn by_app(access: &Access) -> Family<[(&'static str, String); 2], Counter> {
    let family = Family::<_, Counter>::default();
    for (name, Counts { allowed, refused }) in access.traffic.counts() {
        for (verdict, count) in [("allowed", allowed), ("refused", refused)] {
            let labels = [("app", name.to_owned()), ("verdict", verdict.to_owned())];
            family.get_or_create(&labels).inc_by(count.load(Ordering::Relaxed));
        }
    }
    family
}

fn register_certificates(registry: &mut Registry, certificates: &[CertificateStatus]) {
    let by_name = |value: fn(&CertificateStatus) -> i64| {
        let family = Family::<[(&str, String); 1], Gauge>::default();
        certificates.iter().for_each(|it| _ = family.get_or_create(&[("name", it.name.clone())]).set(value(it)));
        family
    };
    let expiry = by_name(|it| it.expires_at.map_or(0, |at| at.seconds()));
    registry.register(
        "certificate_expiry_seconds",
        "The Unix time at which it expires, or 0 while there is none",
        expiry,
    );
    registry.register("certificate_failing", "1 if the last order failed", by_name(|it| it.error.is_some().into()));
}

/// This node's counters, in the OpenMetrics text format.
#[utoipa::path(get, path = "/metrics",
    responses((status = 200, description = "The metrics.", body = String, content_type = "application/openmetrics-text")))]
pub async fn metrics(call: Call) -> Reply {
    let engine = call.engine();
    let traffic = &engine.traffic;
    let refused = Family::<[(&str, &str); 1], Counter>::default();
    for (code, count) in traffic.refused() {
        refused.get_or_create(&[("code", code.as_str())]).inc_by(count);
    }
    let mut registry = Registry::with_prefix("doorlatch");
    registry.register("requests_allowed", "Requests let through to the app", ConstCounter::new(traffic.allowed()));
    registry.register("requests_refused", "Requests refused or failed, by error code", refused);
    registry.register("app_requests", "Requests for each app, by the gate's verdict", by_app(&call.gate.access()));
    registry.register(
        "store_uses",
        "Database reads and transactions, apart from the change feed",
        ConstCounter::new(engine.store_uses()),
    );
    registry.register(
        "cached_credentials",
        "Credentials in the cache",
        ConstGauge::new(engine.verifier.cached_credentials() as i64),
    );
    registry.register(
        "open_streams",
        "WebSockets and long bodies being watched for revocation",
        ConstGauge::new(engine.verifier.open_streams() as i64),
    );
    if let Some(dropped) = call.gate.dropped_log_lines.get() {
        let help = "Log lines left out because the log was not read in time";
        registry.register("log_lines_dropped", help, ConstCounter::new(dropped.load(Ordering::Relaxed)));
    }
    let certificates = call.gate.certificates.load();
    if !certificates.is_empty() {
        register_certificates(&mut registry, &certificates);
    }
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry).map_err(Error::internal)?;
    Ok(([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text).into_response())
}
