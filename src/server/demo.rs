//! The app behind `--demo`. It is a real upstream on a loopback port, so the demo uses the real proxy.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::time::Duration;

use askama::Template;
use axum::Json;
use axum::extract::FromRequestParts;
use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::response::{Html, IntoResponse, Response};
use http::Request;
use http::header::{ACCEPT, CACHE_CONTROL};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;

use crate::model::app::Address;
use crate::model::error::{Error, Result};
use crate::model::time::Clock;

const SHOWN: [&str; 4] = ["Remote-User", "Remote-Role", "Remote-Groups", "Remote-Email"];

#[derive(Template)]
#[template(path = "demo.html")]
struct Page<'a> {
    prefix: &'a str,
    headers: Vec<(&'static str, String)>,
}

pub async fn start(prefix: String) -> Result<Address> {
    let listener = TcpListener::bind("127.0.0.1:0").await.map_err(Error::internal)?;
    let origin =
        format!("http://{}", listener.local_addr().map_err(Error::internal)?).parse().map_err(Error::internal)?;
    tokio::spawn(async move {
        loop {
            let Ok((socket, _)) = listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(50)).await;
                continue;
            };
            let prefix = prefix.clone();
            let service = hyper::service::service_fn(move |request| answer(request, prefix.clone()));
            tokio::spawn(
                hyper::server::conn::http1::Builder::new()
                    .serve_connection(TokioIo::new(socket), service)
                    .with_upgrades(),
            );
        }
    });
    Ok(origin)
}

async fn answer(request: Request<Incoming>, prefix: String) -> Result<Response, Infallible> {
    let (mut request, mut body) = request.into_parts();
    if let Ok(upgrade) = WebSocketUpgrade::from_request_parts(&mut request, &()).await {
        return Ok(upgrade.read_buffer_size(256).max_message_size(1 << 16).on_upgrade(tell_the_time));
    }
    while let Some(Ok(_)) = body.frame().await {}
    let text =
        |name: &str| request.headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
    let headers: Vec<_> = SHOWN.into_iter().map(|name| (name, text(name).unwrap_or_default())).collect();
    let body = if text(ACCEPT.as_str()).is_some_and(|accept| accept.contains("text/html")) {
        Html(Page { prefix: &prefix, headers }.render().unwrap_or_default()).into_response()
    } else {
        let headers: BTreeMap<_, _> = headers.into_iter().filter(|(_, value)| !value.is_empty()).collect();
        Json(serde_json::json!({ "method": request.method.as_str(), "path": request.uri.path(), "headers": headers }))
            .into_response()
    };
    Ok(([(CACHE_CONTROL, "no-store")], body).into_response())
}

async fn tell_the_time(mut socket: WebSocket) {
    let mut ticks = tokio::time::interval(Duration::from_secs(1));
    loop {
        let alive = tokio::select! {
            _ = ticks.tick() => socket.send(Message::text(Clock::default().timestamp().to_string())).await.is_ok(),
            received = socket.recv() => matches!(received, Some(Ok(_))),
        };
        if !alive {
            return;
        }
    }
}
