//! `doorlatch serve`: start, reload on SIGHUP, drain on SIGTERM.

use std::net::SocketAddr;

use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::prelude::*;

use super::config::{Sources, access_of};
use super::output::note;
use crate::dialect::ALWAYS_LOGGED;
use crate::dispatch::Dispatcher;
use crate::model::app::Address;
use crate::model::error::{Error, Result};
use crate::model::host::Origin;
use crate::model::provider::Provider;
use crate::model::secret::Secret;
use crate::model::settings::Settings;
use crate::model::time::Clock;
use crate::server::{LogQueue, Ports, Server, demo};

/// Of the main port, and of the one for plain http.
type OwnAddresses = [Option<SocketAddr>; 2];

pub async fn run(sources: Sources) -> Result<()> {
    let settings = sources.load_for_server()?;
    let queue = settings.log_access.then(LogQueue::start).transpose().map_err(Error::internal)?;
    start_logging(&settings, queue.as_deref());
    let outcome = serve(sources, settings, queue.as_deref()).await;
    if let Some(queue) = queue {
        queue.flush().await;
    }
    outcome
}

async fn serve(sources: Sources, mut settings: Settings, queue: Option<&LogQueue>) -> Result<()> {
    let [hangup, terminate, interrupt] = [SignalKind::hangup(), SignalKind::terminate(), SignalKind::interrupt()]
        .map(|kind| signal(kind).map_err(Error::internal));
    let (mut hangup, mut terminate, mut interrupt) = (hangup?, terminate?, interrupt?);
    let ports = Ports::open(&settings)?;
    let (address, own) = (ports.address, [Some(ports.address), ports.plain_address]);
    let demo = if settings.demo { Some(demo::start(settings.prefix.clone()).await?) } else { None };
    settings.upstream = demo.clone().or(settings.upstream);
    check_routing(&settings, own)?;

    let dispatcher = Dispatcher::open(Settings { demo: false, ..settings }, Clock::default()).await?;
    check_open_mode(&dispatcher, address).await?;
    let server = Server::start(dispatcher.clone(), address.port(), queue).await?;
    announce(&dispatcher, &ports, queue).await?;
    let mut stop = async || tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} };
    let reloading = async {
        while hangup.recv().await.is_some() {
            match reload(&sources, &server, dispatcher.settings(), demo.as_ref(), own).await {
                Ok(()) => tracing::info!("reloaded the rules and upstreams"),
                Err(error) => tracing::error!(cause = error.cause(), "keeping the old configuration"),
            }
        }
    };
    tokio::select! {
        () = server.accept(ports) => {}
        () = reloading => {}
        () = stop() => {}
    }
    tracing::info!("finishing the requests under way, then stopping");
    tokio::select! {
        () = server.drain() => {}
        () = stop() => {}
    }
    if let Err(warning) = dispatcher.gate.engine.close().await {
        tracing::warn!("{warning}");
    }
    Ok(())
}

fn start_logging(settings: &Settings, queue: Option<&LogQueue>) {
    // Other crates stay at `warn`: at `debug` they print SQL and headers.
    let filter = Targets::new()
        .with_target("doorlatch", settings.log_level)
        .with_target(ALWAYS_LOGGED, tracing::Level::INFO)
        .with_target("sqlx", tracing::Level::ERROR)
        .with_default(tracing::Level::WARN);
    let writer = queue.map_or_else(|| BoxMakeWriter::new(std::io::stderr), |queue| BoxMakeWriter::new(queue.lane()));
    let lines = tracing_subscriber::fmt::layer().with_writer(writer).with_target(false).log_internal_errors(false);
    let lines = if settings.log_json { lines.json().flatten_event(true).boxed() } else { lines.boxed() };
    let _ = tracing_subscriber::registry().with(lines.with_filter(filter)).try_init();
}

fn check_routing(settings: &Settings, own: OwnAddresses) -> Result<()> {
    let access = access_of(settings)?;
    if let Some((app, _)) =
        access.apps().mcp_servers().find(|(app, server)| app.upstream().is_none() && server.tools.has_rules())
    {
        let why = "tool rules need the request's body, which forward auth never sees; give the MCP server as --upstream, \
                   and have the proxy send its requests to Doorlatch";
        return Err(Error::config(app.route.about("mcp", why)));
    }
    let doubts = access.apps().doubts(settings).into_iter().chain(settings.doubts_about_certificates());
    doubts.for_each(|doubt| tracing::warn!("{doubt}"));
    let is_at = |upstream: &Origin, address: &SocketAddr| {
        let same_address = upstream
            .host
            .address()
            .map_or(upstream.host.is_loopback() && address.ip().is_loopback(), |ip| ip == address.ip());
        upstream.port() == address.port()
            && (same_address || (address.ip().is_unspecified() && upstream.host.is_loopback()))
    };
    let is_self = |upstream: &&Origin| own.iter().flatten().any(|address| is_at(upstream, address));
    match access.apps().all().find_map(|app| Some((app, app.upstream()?.origin().filter(is_self)?))) {
        Some((app, upstream)) => Err(Error::config(
            app.route.about("upstream", format!("{upstream} is Doorlatch's own address; give the app's")),
        )),
        None => Ok(()),
    }
}

async fn check_open_mode(dispatcher: &Dispatcher, address: SocketAddr) -> Result<()> {
    if !dispatcher.gate.is_open().await? {
        return Ok(());
    }
    if !address.ip().to_canonical().is_loopback() && !dispatcher.settings().danger_allow_open {
        return Err(Error::config(format!(
            "this dialect has no token or password yet, so the app would be open to everyone who can reach {address}; \
             set one, listen on 127.0.0.1, or pass --danger-allow-open"
        )));
    }
    tracing::warn!("open mode: no token or password is set, so every request reaches the app without authentication");
    Ok(())
}

async fn announce(dispatcher: &Dispatcher, ports: &Ports, queue: Option<&LogQueue>) -> Result<()> {
    let (settings, address) = (dispatcher.settings(), ports.address);
    let scheme = if settings.has_tls() { "https" } else { "http" };
    let upstream = settings.upstream.as_ref().map(ToString::to_string);
    tracing::info!(target: ALWAYS_LOGGED, upstream, dialect = settings.dialect, "listening on {scheme}://{address}");
    if let Some(plain) = ports.plain_address {
        tracing::info!("redirecting http://{plain} to https");
    }
    if !settings.domains.is_empty() && address.port() != 443 && ports.plain_address.is_none_or(|it| it.port() != 80) {
        tracing::info!("certificates are validated on port 443 or 80, so one of them must be forwarded to {address}");
    }
    if settings.upstream.is_none() && settings.routes.is_empty() && settings.trusted_proxies.0.is_empty() {
        tracing::warn!("nothing is guarded yet: give --upstream or --demo, or --trusted-proxy for forward auth");
    }
    let base = settings.browser_url(address);
    for provider in &settings.providers {
        let callback = settings.own_path(&provider.callback_route());
        tracing::info!("the provider {} must allow the redirect address {base}{callback}", provider.id);
    }
    let access = dispatcher.gate.access();
    for (app, server) in access.apps().mcp_servers() {
        let host = app.route.host.as_ref().map_or_else(|| base.clone(), ToString::to_string);
        tracing::info!("MCP clients connect to {host}{}", server.endpoint.path);
    }
    let (text, link) = match dispatcher.setup_path().await? {
        Some(path) if dispatcher.setup_is_optional => {
            ("To use the console, make an owner with this link:", format!("{base}{path}"))
        }
        Some(path) => ("There is no owner yet. Open this link to make one:", format!("{base}{path}")),
        None => {
            if let Some(code) = dispatcher.code_for_first_key().await {
                tracing::warn!(target: ALWAYS_LOGGED, "the first key can still be made with X-Setup-Code: {}", code.expose());
            }
            return Ok(());
        }
    };
    if let Some(queue) = queue {
        queue.flush().await;
    }
    // Whatever the log level, since there is no other way in. As JSON, every line stays JSON.
    note(&if settings.log_json {
        serde_json::json!({ "level": "WARN", "message": text, "link": link }).to_string()
    } else {
        format!("\n{text}\n\n  {link}\n")
    });
    Ok(())
}

async fn reload(
    sources: &Sources,
    server: &Server,
    running: &Settings,
    demo: Option<&Address>,
    own: OwnAddresses,
) -> Result<()> {
    let mut fresh = sources.load_for_server()?;
    if fresh.demo {
        fresh.upstream = demo.cloned();
    }
    check_routing(&fresh, own)?;
    server.reload(&fresh).await?;
    let fixed = |settings: &Settings| {
        let Settings { rules, routes, public, upstream, demo, preset, mcp, tools, headers, proxy, .. } =
            Settings::default();
        format!(
            "{:?}",
            Settings { rules, routes, public, upstream, demo, preset, mcp, tools, headers, proxy, ..settings.clone() }
        )
    };
    let same_secret = |(old, new): (&Provider, &Provider)| {
        old.client_secret.as_ref().map(Secret::digest) == new.client_secret.as_ref().map(Secret::digest)
    };
    let same_secrets = running.providers.iter().zip(&fresh.providers).all(same_secret);
    if !same_secrets || format!("{:?}", fresh.providers) != format!("{:?}", running.providers) {
        tracing::warn!("the providers have changed; that needs a restart");
    }
    if fixed(&fresh) != fixed(running) {
        tracing::warn!("settings other than rules and upstreams have changed; they need a restart");
    }
    Ok(())
}
