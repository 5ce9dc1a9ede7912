//! Connections that Doorlatch opens: to an app, a database, an identity provider or a certificate authority, or for a
//! client's documents.

pub mod fetch;
pub mod tls;

use std::io;
use std::net::SocketAddr;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

use crate::model::host::Origin;
use crate::model::oauth::public_address::is_public;
use tls::{Connector, Protocol};

pub trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

fn name_of(origin: &Origin) -> &str {
    origin.host.name().trim_matches(['[', ']'])
}

async fn connect(origin: &Origin, tls: Option<&Connector>, protocol: Protocol) -> io::Result<Box<dyn Socket>> {
    prepare(dial(origin).await?, origin, tls, protocol).await
}

/// The name is looked up each time.
pub async fn dial(origin: &Origin) -> io::Result<TcpStream> {
    TcpStream::connect((name_of(origin), origin.port())).await
}

/// For a host that a stranger chose. The name is resolved once, so the addresses that were checked are those used.
async fn connect_to_public(
    origin: &Origin,
    tls: Option<&Connector>,
    protocol: Protocol,
) -> io::Result<Box<dyn Socket>> {
    let addresses: Vec<SocketAddr> = tokio::net::lookup_host((name_of(origin), origin.port())).await?.collect();
    if let Some(private) = addresses.iter().map(SocketAddr::ip).find(|address| !is_public(*address)) {
        let why =
            format!("{private} is not a public address; if the host is yours, list it in oauth.private_document_hosts");
        return Err(io::Error::other(why));
    }
    prepare(TcpStream::connect(&*addresses).await?, origin, tls, protocol).await
}

pub async fn prepare(
    socket: TcpStream,
    origin: &Origin,
    tls: Option<&Connector>,
    protocol: Protocol,
) -> io::Result<Box<dyn Socket>> {
    socket.set_nodelay(true)?;
    Ok(match tls {
        Some(tls) => Box::new(tls.connect(name_of(origin), socket, protocol).await?),
        None => Box::new(socket),
    })
}
