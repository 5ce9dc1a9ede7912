//! The PROXY header, by which a load balancer that passes bytes on says whose they are. Both versions are read.

use std::io;
use std::net::{IpAddr, Ipv4Addr};

use proxy_header::{ParseConfig, ProxyHeader};
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;

/// Far more than the addresses and extensions of any known load balancer.
const LONGEST: usize = 2048;

/// A header may name no client, as for a probe or a client on a unix socket. Taking those for the proxy would make
/// their forwarding headers count, so they get an address that is neither local nor trusted.
const UNKNOWN: IpAddr = IpAddr::V4(Ipv4Addr::UNSPECIFIED);

/// What a connection of our own says, to a port that expects a header.
pub const FOR_NOBODY: &[u8] = b"PROXY UNKNOWN\r\n";

pub fn could_begin_with(start: &[u8; 6]) -> bool {
    matches!(start, b"PROXY " | b"\r\n\r\n\0\r")
}

/// The client and the header's length, or `None` if more has to come.
fn parse(bytes: &[u8]) -> io::Result<Option<(IpAddr, usize)>> {
    match ProxyHeader::parse(bytes, ParseConfig { include_tlvs: false, ..ParseConfig::default() }) {
        Ok((header, length)) => Ok(Some((header.proxied_address().map_or(UNKNOWN, |it| it.source.ip()), length))),
        Err(proxy_header::Error::BufferTooShort) if bytes.len() < LONGEST => Ok(None),
        Err(_) => Err(io::ErrorKind::InvalidData.into()),
    }
}

/// Takes the header off the socket, and not a byte more. The caller sets the time limit.
pub async fn read_client(socket: &mut TcpStream) -> io::Result<IpAddr> {
    let (mut buffer, mut taken) = (vec![0; LONGEST], 0);
    loop {
        let seen = match socket.peek(buffer.get_mut(taken..).unwrap_or_default()).await? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            more => taken + more,
        };
        let header = parse(buffer.get(..seen).unwrap_or_default())?;
        let end = header.map_or(seen, |(_, length)| length);
        socket.read_exact(buffer.get_mut(taken..end).ok_or(io::ErrorKind::InvalidData)?).await?;
        taken = end;
        if let Some((client, _)) = header {
            return Ok(client.to_canonical());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;

    use proptest::prelude::*;
    use proxy_header::ProxiedAddress;

    use super::*;

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn a_header_is_read_whole_or_waited_for(client: IpAddr, is_binary: bool, rest: Vec<u8>, cut in 0..120usize) {
            let (address, mut bytes) = (SocketAddr::new(client, 1), Vec::new());
            let header = ProxyHeader::with_address(ProxiedAddress::stream(address, address));
            if is_binary { header.encode_v2(&mut bytes) } else { header.encode_v1(&mut bytes) }.unwrap();
            let length = bytes.len();
            bytes.extend(rest);
            bytes.truncate(cut);
            prop_assert_eq!(parse(&bytes).unwrap(), (cut >= length).then_some((client, length)));
        }

        #[test]
        fn no_junk_after_a_good_start_is_read_past_its_end(start in "PROXY (TCP4 |UNKNOWN)?|\r\n\r\n\0\r\nQUIT\n[ !]", junk: Vec<u8>) {
            let bytes = [start.as_bytes(), &junk].concat();
            prop_assert!(parse(&bytes).ok().flatten().is_none_or(|(_, length)| length <= bytes.len()));
        }
    }
}
