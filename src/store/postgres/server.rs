//! A PostgreSQL server as a URL describes it, and opening a connection to it as each `sslmode` demands.

use std::fmt;
use std::io;
use std::path::PathBuf;

use rustls::pki_types::ServerName;
use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UnixStream};
use tokio_rustls::TlsConnector;

use super::greeting::{Reply, TLS_REQUEST};
use super::url::{self, parameter};
use crate::model::error::{Error, Result};
use crate::outbound::Socket;
use crate::outbound::tls::fault_in;
use crate::outbound::tls::libpq::{Check, Demands, SYSTEM};

pub struct Server {
    /// With what the `PG*` variables and the password file add.
    pub(super) options: PgConnectOptions,
    /// The URL's own `options`.
    pub(super) server_flags: Option<String>,
    /// Where to connect, if the host's name is only for its certificate.
    address: Option<String>,
    tls: Demands,
}

type Opened = (Box<dyn Socket>, Reply);

impl Server {
    pub fn at(url: &str) -> Result<Self> {
        let url = url::parse(url)?;
        if parameter(&url, "sslmode").is_some_and(|mode| mode.parse::<PgSslMode>().is_err()) {
            let modes = "disable, allow, prefer, require, verify-ca or verify-full";
            return Err(Error::config(format!("the sslmode in database_url must be {modes}")));
        }
        let mut options =
            PgConnectOptions::from_url(&url).map_err(|cause| Error::config_from("database_url is not valid", cause))?;
        let given = |name: &str| {
            let variable = || std::env::var(format!("PG{}", name.to_uppercase())).ok();
            parameter(&url, name).or_else(variable).filter(|value| !value.is_empty())
        };
        if given("sslrootcert").is_some_and(|file| file == SYSTEM) && given("sslmode").is_none() {
            options = options.ssl_mode(PgSslMode::VerifyFull);
        }
        let check = match (options.get_ssl_mode(), parameter(&url, "sslrootcert").filter(|file| !file.is_empty())) {
            (PgSslMode::VerifyFull, _) => Check::AuthorityAndName,
            (_, Some(file)) if file == SYSTEM => {
                return Err(Error::config("database_url has sslrootcert=system, which needs sslmode=verify-full"));
            }
            (PgSslMode::VerifyCa, _) => Check::AnyAuthority,
            (PgSslMode::Require, Some(_)) => Check::OwnAuthority,
            (_, None) => Check::Nothing,
            // These modes go on without TLS, so a failed check would stop nothing.
            (_, Some(_)) => {
                return Err(Error::config(
                    "database_url has sslrootcert, which nothing would check; add sslmode=verify-full",
                ));
            }
        };
        let identity = given("sslcert").zip(given("sslkey"));
        let demands_tls = !matches!(options.get_ssl_mode(), PgSslMode::Disable | PgSslMode::Allow | PgSslMode::Prefer);
        if demands_tls && given("sslcert").is_some() != given("sslkey").is_some() {
            return Err(Error::config("database_url must have sslcert and sslkey together"));
        }
        let tls = Demands { check, roots: given("sslrootcert"), identity };
        Ok(Self { server_flags: parameter(&url, "options"), address: given("hostaddr"), tls, options })
    }

    fn host(&self) -> &str {
        self.options.get_host().trim_matches(['[', ']'])
    }

    fn socket_folder(&self) -> Option<PathBuf> {
        self.options.get_socket().cloned().or_else(|| self.host().starts_with('/').then(|| self.host().into()))
    }

    /// Sends the startup message, and reads the first reply. The modes are those of "SSL Support" in libpq's manual.
    pub(super) async fn open(&self, startup: &[u8]) -> io::Result<Opened> {
        if let Some(folder) = self.socket_folder() {
            let path = folder.join(format!(".s.PGSQL.{}", self.options.get_port()));
            return greet(Box::new(UnixStream::connect(path).await?), startup).await;
        }
        let plain = async || greet(Box::new(self.dial().await?), startup).await;
        let connector = || self.tls.connector().map_err(io::Error::other);
        let is_in = |outcome: &io::Result<Opened>| outcome.as_ref().is_ok_and(|(_, reply)| !reply.turns_away());
        let secure = async || match self.ask_for_tls().await? {
            (socket, true) => self.greet_over_tls(socket, connector()?, startup).await,
            (_, false) => Err(io::Error::other("the server does not support TLS")),
        };
        let (first, second) = match self.options.get_ssl_mode() {
            PgSslMode::Disable => return plain().await,
            PgSslMode::Require | PgSslMode::VerifyCa | PgSslMode::VerifyFull => return secure().await,
            PgSslMode::Allow => match plain().await? {
                (socket, reply) if reply.turns_away() => (Ok((socket, reply)), secure().await),
                opened => return Ok(opened),
            },
            PgSslMode::Prefer => match self.ask_for_tls().await? {
                (socket, false) => return greet(Box::new(socket), startup).await,
                (socket, true) => match self.greet_over_tls(socket, connector()?, startup).await {
                    first if is_in(&first) => return first,
                    first => (first, plain().await),
                },
            },
        };
        if is_in(&second) { second } else { first }
    }

    async fn dial(&self) -> io::Result<TcpStream> {
        let host = self.address.as_deref().unwrap_or(self.host());
        let socket = TcpStream::connect((host, self.options.get_port())).await?;
        socket.set_nodelay(true).map(|()| socket)
    }

    /// Reads one byte and no more, so that nothing sent before the handshake can pass for encrypted.
    async fn ask_for_tls(&self) -> io::Result<(TcpStream, bool)> {
        let mut socket = self.dial().await?;
        socket.write_all(&TLS_REQUEST).await?;
        match socket.read_u8().await? {
            answer @ (b'S' | b'N') => Ok((socket, answer == b'S')),
            _ => Err(io::Error::other("it does not answer as PostgreSQL does")),
        }
    }

    async fn greet_over_tls(&self, socket: TcpStream, tls: TlsConnector, startup: &[u8]) -> io::Result<Opened> {
        let name = ServerName::try_from(self.host().to_owned()).map_err(io::Error::other)?;
        let stream = tls.connect(name, socket).await.map_err(|cause| {
            let is_unknown =
                fault_in(&cause) == Some(&rustls::Error::InvalidCertificate(rustls::CertificateError::UnknownIssuer));
            let advice = "sslrootcert must name the file of the authority that signed it, or the certificate itself";
            if is_unknown { io::Error::other(format!("{cause}; {advice}")) } else { cause }
        })?;
        greet(Box::new(stream), startup).await
    }
}

async fn greet(mut socket: Box<dyn Socket>, startup: &[u8]) -> io::Result<Opened> {
    socket.write_all(startup).await?;
    socket.flush().await?;
    Reply::read(&mut socket).await.map(|reply| (socket, reply))
}

/// Without the user and the password.
impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let folder = self.socket_folder().map(|folder| folder.display().to_string());
        let (host, port) = (folder.as_deref().unwrap_or(self.options.get_host()), self.options.get_port());
        write!(f, "{host}:{port}/{}", self.options.get_database().unwrap_or_default())
    }
}
