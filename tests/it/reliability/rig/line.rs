//! A kept-alive connection to a server that may die or stall at any moment.

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;

use super::cluster::CHECK;
use crate::support::{Client, Reply};

#[derive(Default)]
pub struct Line(Option<SendRequest<Full<Bytes>>>);

impl Line {
    /// `None` if no whole answer came. The next call then connects afresh, as it does after a cancelled one.
    pub async fn send(&mut self, client: &Client, method: &str, target: &str, body: String) -> Option<Reply> {
        let mut sender = match self.0.take().filter(|sender| !sender.is_closed()) {
            Some(sender) => sender,
            None => {
                let socket = TcpStream::connect(client.address).await.ok()?;
                let (sender, connection) = handshake(TokioIo::new(socket)).await.ok()?;
                tokio::spawn(connection);
                sender
            }
        };
        sender.ready().await.ok()?;
        let request = client.request(method, target, Full::new(body.into()));
        let (head, body) = sender.send_request(request).await.ok()?.into_parts();
        let body = body.collect().await.ok()?.to_bytes();
        self.0 = Some(sender);
        Some(Reply { status: head.status.as_u16(), headers: head.headers, body })
    }

    pub async fn check(&mut self, client: &Client) -> Option<u16> {
        self.send(client, "GET", CHECK, String::new()).await.map(|reply| reply.status)
    }
}
