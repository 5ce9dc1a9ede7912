//! The first messages of a connection, as in "Message Formats" in PostgreSQL's manual.

use std::io;

use tokio::io::{AsyncRead, AsyncReadExt};

pub const TLS_REQUEST: [u8; 8] = [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f];

/// The server's own limit for a startup message.
const LONGEST: usize = 10_000;

/// Reads a length that counts itself, and what follows it.
async fn read_counted(socket: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let length = (socket.read_u32().await? as usize).checked_sub(4).filter(|length| *length <= LONGEST);
    let mut body = vec![0; length.ok_or_else(|| io::Error::other("it does not speak PostgreSQL's protocol"))?];
    socket.read_exact(&mut body).await.map(|_| body)
}

fn counted(body: &[u8]) -> Vec<u8> {
    [&(body.len() as u32 + 4).to_be_bytes(), body].concat()
}

pub struct Startup {
    version: [u8; 4],
    parameters: Vec<(String, String)>,
}

impl Startup {
    pub async fn read(socket: &mut (impl AsyncRead + Unpin)) -> io::Result<Self> {
        let body = read_counted(socket).await?;
        let (version, rest) = body.split_first_chunk().ok_or(io::ErrorKind::InvalidData)?;
        let mut texts = std::str::from_utf8(rest).map_err(io::Error::other)?.split('\0').map(str::to_owned);
        let pairs = std::iter::from_fn(|| Some((texts.next().filter(|name| !name.is_empty())?, texts.next()?)));
        Ok(Self { version: *version, parameters: pairs.collect() })
    }

    pub fn take(&mut self, name: &str) -> Option<String> {
        self.parameters.extract_if(.., |(known, _)| known == name).last().map(|(_, value)| value)
    }

    pub fn add(&mut self, name: &str, value: &str) {
        self.parameters.push((name.to_owned(), value.to_owned()));
    }

    pub fn bytes(&self) -> Vec<u8> {
        let pairs: String = self.parameters.iter().map(|(name, value)| format!("{name}\0{value}\0")).collect();
        counted(&[&self.version, pairs.as_bytes(), b"\0"].concat())
    }
}

/// A message from the server.
pub struct Reply {
    kind: u8,
    body: Vec<u8>,
}

impl Reply {
    pub async fn read(socket: &mut (impl AsyncRead + Unpin)) -> io::Result<Self> {
        Ok(Self { kind: socket.read_u8().await?, body: read_counted(socket).await? })
    }

    /// A failure to connect, in the only form in which the driver will pass its words on.
    pub fn about(cause: &io::Error) -> Self {
        // On "cannot connect now" the pool keeps trying, as it should while the server restarts.
        let code = if cause.kind() == io::ErrorKind::ConnectionRefused { "57P03" } else { "08001" };
        let words = cause.to_string().replace('\0', "");
        Self { kind: b'E', body: format!("SFATAL\0VFATAL\0C{code}\0M{words}\0\0").into() }
    }

    /// No line of `pg_hba.conf` lets the connection in. One might with TLS, or without it.
    pub fn turns_away(&self) -> bool {
        self.kind == b'E' && self.body.split(|byte| *byte == 0).any(|field| field == b"C28000")
    }

    pub fn bytes(&self) -> Vec<u8> {
        [&[self.kind], &*counted(&self.body)].concat()
    }
}
