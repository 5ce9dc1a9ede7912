//! Who the client is, when proxies stand in between.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use ipnet::IpNet;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TrustedProxies(pub Vec<IpNet>);

impl TrustedProxies {
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.iter().any(|network| network.contains(&address.to_canonical()))
    }

    /// Walks `X-Forwarded-For` from the right while each hop is trusted. Whatever stands left of the
    /// first untrusted address is the client's own claim, and is never read.
    pub fn client<'a>(&self, peer: IpAddr, forwarded_for: impl DoubleEndedIterator<Item = &'a [u8]>) -> IpAddr {
        let mut hops = forwarded_for.rev().flat_map(|line| line.rsplit(|byte| *byte == b','));
        let mut client = peer;
        while self.contains(client) {
            match hops.next().and_then(parse_hop) {
                Some(address) => client = address,
                None => break,
            }
        }
        client.to_canonical()
    }
}

fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let text = std::str::from_utf8(hop.trim_ascii()).ok()?;
    text.trim_matches(['[', ']']).parse().ok().or_else(|| text.parse::<SocketAddr>().ok().map(|socket| socket.ip()))
}

pub fn parse_network(text: &str) -> Result<IpNet, String> {
    let single = || text.parse::<IpAddr>().map(|address| IpNet::from(address.to_canonical()));
    text.parse().or_else(|_| single()).map_err(|_| format!("{text:?} is not an address or a network like 10.0.0.0/8"))
}

/// What failures are counted against: an IPv4 address, or the /64 that one IPv6 customer holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Bucket(IpAddr);

impl Bucket {
    pub fn of(address: IpAddr) -> Self {
        Self(match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address @ IpAddr::V4(_) => address,
        })
    }

    /// Stands for the /24 or the /48 around it, which one party often holds whole.
    pub fn network(self) -> Self {
        Self(IpNet::new(self.0, if self.0.is_ipv4() { 24 } else { 48 }).map_or(self.0, |network| network.network()))
    }

    pub fn parse(text: &str) -> Option<Self> {
        text.trim_end_matches("/64").parse().ok().map(Self::of)
    }
}

impl fmt::Display for Bucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.0, if self.0.is_ipv6() { "/64" } else { "" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn client(peer: &str, lines: &[&str]) -> String {
        let proxies = TrustedProxies(vec![parse_network("10.0.0.0/8").unwrap()]);
        proxies.client(peer.parse().unwrap(), lines.iter().map(|line| line.as_bytes())).to_string()
    }

    #[test]
    fn hops_are_read_from_the_right_across_lines() {
        assert_eq!(client("10.0.0.1", &["1.1.1.1, 2.2.2.2:80", "10.0.0.2"]), "2.2.2.2");
        assert_eq!(client("::ffff:10.0.0.1", &["[2001:db8::1]:443"]), "2001:db8::1");
        assert_eq!(client("10.0.0.1", &["1.1.1.1, junk"]), "10.0.0.1");
    }

    #[test]
    fn ipv6_is_counted_by_its_64_bit_network() {
        assert_eq!(Bucket::parse("2001:db8:1:2:3::4").unwrap().to_string(), "2001:db8:1:2::/64");
        assert_eq!(Bucket::parse("::ffff:192.0.2.1").unwrap().to_string(), "192.0.2.1");
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn nothing_a_client_claims_changes_its_address(claim in r"(10\.0\.0\.[0-9]|[0-9.:, ]{0,9}|.){0,4}") {
            prop_assert_eq!(client("10.0.0.1", &[&format!("{claim}, 192.0.2.7")]), "192.0.2.7");
            prop_assert_eq!(client("192.0.2.7", &[&claim]), "192.0.2.7");
        }
    }
}
