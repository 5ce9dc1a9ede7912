//! One app as a proxy needs it.

use super::backend::Backend;
use super::patterns::{any_spelling, at_or_below, literal};
use super::{hand_over, headers};
use crate::dispatch::promise::Promise;
use crate::gate::product::ProductAuth;
use crate::model::app::{self, Address, DialectShare};
use crate::model::error::Result;

#[derive(Clone)]
pub struct App {
    pub position: usize,
    /// For notes only.
    pub name: String,
    pub backend: Backend,
    pub prefix: String,
    pub strips: bool,
    pub preserve_host: bool,
    /// Whether a connection to it must end with any request that has a body, or is a HEAD.
    pub closes_after_body: bool,
    /// Whether CORS is on, so that Doorlatch has preflights to answer.
    pub preflights: bool,
    /// Matches those of its paths that are a dialect's endpoints.
    pub endpoints: Option<String>,
    /// It gets these from the check's answer or not at all, beside those that every app does.
    pub headers: Vec<String>,
    /// Tells the check which app the proxy chose, and which of its headers the proxy replaces.
    pub terms: String,
    /// Why its requests are handed to Doorlatch, if they are.
    pub reasons: Vec<String>,
    pub is_h2c: bool,
}

/// What Doorlatch answers in the apps' place.
pub struct Answered {
    pub endpoints: Vec<&'static str>,
    pub all_preflights: bool,
    pub dialects_preflights: bool,
    pub product: ProductAuth,
}

impl App {
    pub fn new(app: &app::App, upstream: &Address, answered: &Answered) -> Result<Self> {
        let reasons = hand_over::reasons(app, upstream, &answered.product);
        let is_carried = reasons.is_empty();
        let reserved = app.reserved_headers.iter().filter(|_| is_carried).map(headers::capitalised);
        let mut own: Vec<String> = reserved.filter(|name| !headers::replaced().contains(name)).collect();
        own.sort_unstable();
        own.dedup();
        let has_dialect = app.dialect != DialectShare::None;
        let mut mounts = vec![app.dialect_mount.as_str(), ""];
        mounts.dedup();
        let (id, ca_file) = (format!("doorlatch_app{}", app.position + 1), app.proxy.ca_file.as_deref());
        let origin = upstream.own_origin();
        let ca_file = ca_file.filter(|_| is_carried && origin.https);
        Ok(Self {
            position: app.position,
            name: app.name.clone(),
            backend: Backend::app(id, origin, ca_file)?,
            prefix: app.route.prefix.clone(),
            strips: !app.stripped_prefix().is_empty(),
            preserve_host: app.proxy.preserve_host,
            closes_after_body: !app.proxy.keep_alive_after_body,
            preflights: answered.all_preflights || (has_dialect && answered.dialects_preflights),
            endpoints: (has_dialect && !answered.endpoints.is_empty())
                .then(|| any_spelling(&mounts, &answered.endpoints)),
            terms: Promise::terms_for(app, &own),
            headers: own,
            reasons,
            is_h2c: upstream.is_h2c,
        })
    }

    pub fn is_handed_over(&self) -> bool {
        !self.reasons.is_empty()
    }

    /// Whether Doorlatch could pass it a gRPC call, which must then reach Doorlatch over HTTP/2.
    pub fn takes_grpc(&self) -> bool {
        self.is_h2c || (self.is_handed_over() && self.backend.origin.https)
    }

    /// What is taken off the front of each path.
    pub fn stripped(&self) -> &str {
        if self.strips { &self.prefix } else { "" }
    }

    /// All the headers that it gets from the check's answer, and never from the client.
    pub fn replaced(&self) -> Vec<String> {
        [headers::replaced(), self.headers.clone()].concat()
    }

    /// Some proxies match the decoded path, which can hold a line break.
    pub fn path_pattern(&self) -> String {
        format!("(?s){}", at_or_below(&self.prefix))
    }

    /// Matches the path together with the query.
    pub fn target_pattern(&self) -> String {
        format!("^{}([/?].*)?$", literal(&self.prefix))
    }

    /// Matches the start of a path that is to become `/`.
    pub fn stripped_pattern(&self) -> String {
        format!("^{}/?", literal(&self.prefix))
    }
}
