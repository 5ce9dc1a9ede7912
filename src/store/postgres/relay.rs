//! The loopback port at which the driver finds the server.

use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use sqlx::ConnectOptions;
use sqlx::any::AnyConnectOptions;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::AbortHandle;
use tokio::time::{sleep, timeout};
use url::Url;

use super::Server;
use super::greeting::{Reply, Startup};
use crate::model::error::AnySource;
use crate::model::secret::{Secret, TokenFormat};

/// Longer than the driver waits, so that its own message is the one that is logged.
const PATIENCE: Duration = Duration::from_secs(6);

/// Any program on this machine can reach the port, and the server may trust this process's address, user or
/// certificate. So the driver shows a random pass, in this parameter.
const PASS: &str = "application_name";

/// Dropping it closes the port. Connections that are open go on.
pub struct Relay(AbortHandle);

impl Drop for Relay {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl Relay {
    /// Also returns the options that lead the driver to it.
    pub fn start(server: Server) -> Result<(Self, AnyConnectOptions), AnySource> {
        let listener = std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        listener.set_nonblocking(true)?;
        let pass = TokenFormat::LINK.generate();
        let options = AnyConnectOptions::from_url(&url_for(&server, listener.local_addr()?.port(), &pass)?)?;
        let (listener, shared) = (TcpListener::from_std(listener)?, Arc::new((server, pass)));
        let accepting = tokio::spawn(async move {
            loop {
                let Ok((driver, _)) = listener.accept().await else {
                    sleep(Duration::from_millis(50)).await;
                    continue;
                };
                let shared = shared.clone();
                tokio::spawn(async move { carry(driver, &shared.0, &shared.1).await });
            }
        });
        Ok((Self(accepting.abort_handle()), options))
    }
}

fn url_for(server: &Server, port: u16, pass: &Secret) -> Result<Url, AnySource> {
    let options = &server.options;
    // The driver shows its password only in a URL, and panics if the user or the host does not fit in one.
    let revealing = options.clone().username("user").host("host").to_url_lossy();
    let password = percent_decode_str(revealing.password().unwrap_or_default()).decode_utf8()?;
    let mut url = Url::parse(&format!("postgres://127.0.0.1:{port}?hostaddr=127.0.0.1&sslmode=disable"))?;
    url.query_pairs_mut()
        .extend_pairs([("user", options.get_username()), ("password", &password), (PASS, pass.expose())])
        .extend_pairs(options.get_database().map(|name| ("dbname", name)))
        .extend_pairs(server.server_flags.iter().map(|flags| ("options", flags)));
    Ok(url)
}

async fn carry(mut driver: TcpStream, server: &Server, pass: &Secret) -> io::Result<()> {
    driver.set_nodelay(true)?;
    let mut startup = timeout(PATIENCE, Startup::read(&mut driver)).await??;
    if !startup.take(PASS).is_some_and(|shown| pass.matches(&shown)) {
        return Ok(());
    }
    server.options.get_application_name().inspect(|name| startup.add(PASS, name));
    // PgBouncer refuses it, and no column holds a float.
    startup.take("extra_float_digits");
    let (socket, reply) = match timeout(PATIENCE, Box::pin(server.open(&startup.bytes()))).await? {
        Ok(opened) => opened,
        Err(cause) => return driver.write_all(&Reply::about(&cause).bytes()).await,
    };
    driver.write_all(&reply.bytes()).await?;
    let ((mut from_driver, mut to_driver), (mut from_server, mut to_server)) =
        (driver.split(), tokio::io::split(socket));
    // Neither side waits for the other to end, since a link that has gone silent never would.
    tokio::select! {
        copied = tokio::io::copy(&mut from_driver, &mut to_server) => copied?,
        copied = tokio::io::copy(&mut from_server, &mut to_driver) => copied?,
    };
    Ok(())
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncReadExt;

    use super::*;

    #[tokio::test]
    async fn only_a_connection_with_the_pass_reaches_the_server() {
        let database = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("postgres://me@{}/app?sslmode=disable", database.local_addr().unwrap());
        let (_relay, options) = Relay::start(Server::at(&url).unwrap()).unwrap();
        let local = options.database_url;
        let greet = async |user: &str, pass: &str| {
            let body = format!("\0\x03\0\0user\0{user}\0{PASS}\0{pass}\0\0");
            let mut socket = TcpStream::connect(("127.0.0.1", local.port().unwrap())).await.unwrap();
            socket.write_u32(body.len() as u32 + 4).await.unwrap();
            socket.write_all(body.as_bytes()).await.map(|()| socket).unwrap()
        };
        assert_eq!(greet("stranger", "guess").await.read(&mut [0]).await.unwrap(), 0);
        let _driver = greet("driver", &super::super::url::parameter(&local, PASS).unwrap()).await;
        let mut first = Startup::read(&mut database.accept().await.unwrap().0).await.unwrap();
        assert_eq!([first.take("user"), first.take(PASS)], [Some("driver".into()), None]);
    }
}
