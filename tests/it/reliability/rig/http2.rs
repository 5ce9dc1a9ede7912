//! HTTP/2 as raw frames (RFC 9113), for what no client library would send.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

pub const DATA: u8 = 0;
pub const HEADERS: u8 = 1;
pub const RST_STREAM: u8 = 3;
const SETTINGS: u8 = 4;
pub const CONTINUATION: u8 = 9;

pub const END_STREAM: u8 = 1;
pub const END_HEADERS: u8 = 4;

pub fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

pub fn preface() -> Vec<u8> {
    [b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n".to_vec(), frame(SETTINGS, 0, 0, &[])].concat()
}

/// A POST's header block (RFC 7541), with `tiny` more fields that take one byte each.
pub fn post(path: &str, tiny: usize) -> Vec<u8> {
    const POST_OVER_HTTP: [u8; 2] = [0x83, 0x86];
    let pseudo = [&POST_OVER_HTTP[..], b"\x01\x09localhost\x04", &[path.len() as u8], path.as_bytes()].concat();
    // The first adds `a:` to the table, and the rest name that entry.
    let fields = if tiny == 0 { Vec::new() } else { [b"\x40\x01a\x00".to_vec(), vec![0xbe; tiny - 1]].concat() };
    [pseudo, fields].concat()
}

/// The frames of one stream after another, by the numbers that a client gives them.
pub fn streams(count: u32, frames: impl Fn(u32) -> Vec<u8>) -> Vec<u8> {
    [preface(), (0..count).flat_map(|number| frames(2 * number + 1)).collect()].concat()
}

/// Sends `bytes`, and reads until `count` requests have been answered or the connection ends. Returns how many were.
pub async fn answers(socket: &mut TcpStream, bytes: &[u8], count: usize) -> usize {
    let (mut reader, mut writer) = socket.split();
    let reading = async {
        let (mut head, mut answered) = ([0; 9], 0);
        while answered < count && reader.read_exact(&mut head).await.is_ok() {
            let mut payload = vec![0; u32::from_be_bytes([0, head[0], head[1], head[2]]) as usize];
            answered += usize::from(reader.read_exact(&mut payload).await.is_ok() && head[3] == HEADERS);
        }
        answered
    };
    let both = async { tokio::join!(writer.write_all(bytes), reading).1 };
    tokio::time::timeout(crate::support::PATIENCE, both).await.expect("neither answered nor closed")
}
