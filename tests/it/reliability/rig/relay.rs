//! A TCP relay between one node and PostgreSQL, so that a test can cut that link alone.

use std::future::pending;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

/// A lone Sync message, which is how the driver pings.
const PING: &[u8] = b"S\0\0\0\x04";

/// When PostgreSQL would drop a dead link under the node's settings. The relay's kernel would answer its probes for ever.
const KEEPALIVES_RUN_OUT: Duration = Duration::from_secs(10 + 3 * 3);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    Whole,
    Reset,
    /// Nothing more passes and the node is never told: only connections made after the repair work.
    Silent,
    /// Each connection falls silent when it is first pinged.
    SilentAtPing,
}

pub struct Relay {
    pub url: String,
    state: watch::Sender<Link>,
    target: watch::Sender<u16>,
}

impl Relay {
    pub async fn to(database_url: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut url = url::Url::parse(database_url).unwrap();
        let (target, port) = watch::channel(url.port().unwrap());
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        let (state, watched) = watch::channel(Link::Whole);
        tokio::spawn(async move {
            while let Ok((node, _)) = listener.accept().await {
                tokio::spawn(carry(node, *port.borrow(), watched.clone()));
            }
        });
        Self { url: url.into(), state, target }
    }

    /// New connections go to this port. Open ones stay where they are.
    pub fn lead_to(&self, port: u16) {
        self.target.send_replace(port);
    }

    pub fn set(&self, link: Link) {
        self.state.send_replace(link);
    }
}

async fn carry(mut node: TcpStream, port: u16, mut state: watch::Receiver<Link>) {
    let Ok(mut server) = TcpStream::connect(("127.0.0.1", port)).await else { return };
    [&node, &server].iter().for_each(|socket| socket.set_nodelay(true).unwrap());
    let link = state.clone();
    let (mut from_node, mut to_node) = node.split();
    let (mut from_server, mut to_server) = server.split();
    let ask = async {
        let mut buffer = vec![0; 16 * 1024];
        while let Ok(length @ 1..) = from_node.read(&mut buffer).await {
            if &buffer[..length] == PING && *link.borrow() == Link::SilentAtPing {
                return Link::Silent;
            }
            let _ = to_server.write_all(&buffer[..length]).await;
        }
        Link::Reset
    };
    let cut = async { state.wait_for(|link| matches!(link, Link::Reset | Link::Silent)).await.map(|link| *link) };
    let ending = tokio::select! {
        biased;
        cut = cut => cut.unwrap_or(Link::Reset),
        ending = ask => ending,
        _ = tokio::io::copy(&mut from_server, &mut to_node) => return,
    };
    match ending {
        Link::Silent => {
            tokio::time::sleep(KEEPALIVES_RUN_OUT).await;
            drop(server);
            pending().await
        }
        _ => drop(node.set_zero_linger()),
    }
}
