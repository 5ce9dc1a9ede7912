//! `doorlatch health`: asks the server that the settings describe whether it is ready. It opens no database.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use bytes::Bytes;
use http::header::HOST;
use http::{Request, Response, StatusCode};
use rustls::Error::AlertReceived;
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use super::output::Output;
use crate::model::error::{AnySource, Error, Result};
use crate::model::name::printable;
use crate::model::settings::Settings;
use crate::outbound::Socket;
use crate::outbound::fetch::exchange_on;
use crate::outbound::tls::{Connector, Protocol, fault_in};
use crate::server::proxy_protocol;

const PATIENCE: Duration = Duration::from_secs(4);

const SAME_SETTINGS: &str = "if it is running, give this command the same --config or flags";

pub async fn run(settings: &Settings, out: Output) -> Result<()> {
    let address = settings.listen();
    let not_ready = |why: String| Error::config(format!("the server at {address} is not ready: {why}"));
    let answer = match tokio::time::timeout(PATIENCE, ask(settings)).await {
        Ok(answer) => answer.map_err(|cause| not_ready(cause.to_string()))?,
        Err(_) => return Err(not_ready(format!("it did not answer within {PATIENCE:?}"))),
    };
    let body: Value = serde_json::from_slice(answer.body()).unwrap_or_default();
    let text = |field: &str| body.get(field).and_then(Value::as_str);
    match (answer.status(), text("status"), text("detail")) {
        (StatusCode::OK, Some("ready"), _) => out.show(&json!({ "status": "ready" }), || "ready".into()),
        (status, _, Some(detail)) => Err(not_ready(format!("it answered {status}: {}", printable(detail, 200)))),
        (status, ..) => Err(not_ready(format!("it answered {status}, and not as Doorlatch would with these settings"))),
    }
}

fn own_addresses(listen: SocketAddr) -> Vec<SocketAddr> {
    let hosts: Vec<IpAddr> = match listen.ip() {
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => vec![Ipv6Addr::LOCALHOST.into(), Ipv4Addr::LOCALHOST.into()],
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => vec![Ipv4Addr::LOCALHOST.into()],
        address => vec![address],
    };
    hosts.into_iter().map(|host| (host, listen.port()).into()).collect()
}

async fn ask(settings: &Settings) -> Result<Response<Bytes>, AnySource> {
    let socket = TcpStream::connect(&*own_addresses(settings.listen())).await;
    let mut socket = socket.map_err(|cause| format!("cannot connect: {cause}; {SAME_SETTINGS}"))?;
    if settings.expects_proxy_header_from(socket.local_addr()?.ip()) {
        socket.write_all(proxy_protocol::FOR_NOBODY).await?;
    }
    let name = settings.domains.first().map_or("localhost", String::as_str);
    let socket: Box<dyn Socket> = match settings.has_tls() {
        false => Box::new(socket),
        // The certificate is for the public name, and perhaps from an authority that this machine does not know.
        true => match Connector::danger_trusting_anyone()?.connect(name, socket, Protocol::Http1).await {
            Ok(stream) => Box::new(stream),
            Err(cause) if !settings.domains.is_empty() && matches!(fault_in(&cause), Some(AlertReceived(_))) => {
                return Err(format!("it has no certificate for {name}; its log says why").into());
            }
            Err(cause) => return Err(format!("TLS failed: {cause}; {SAME_SETTINGS}").into()),
        },
    };
    let request = Request::get(settings.own_path("/readyz")).header(HOST, name).body(Bytes::new())?;
    Ok(exchange_on(socket, request, 1 << 16).await.map_err(|cause| format!("{cause}; {SAME_SETTINGS}"))?)
}
