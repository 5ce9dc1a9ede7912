//! Which addresses a client may have Doorlatch connect to.

use std::net::IpAddr;

use ipnet::IpNet;

/// From IANA's registries of special-purpose addresses (RFC 6890). The IPv6 ones are those within 2000::/3, and
/// include the tunnels that hold an IPv4 address. Azure has a service of its own at the last IPv4 one.
const SPECIAL: &str = "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 \
                       192.0.2.0/24 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 \
                       224.0.0.0/3 168.63.129.16/32 2001::/23 2001:db8::/32 2002::/16 3fff::/20";

pub fn is_public(address: IpAddr) -> bool {
    let is_unicast = match address {
        IpAddr::V4(_) => true,
        IpAddr::V6(address) => address.to_bits() >> 125 == 0b001,
    };
    is_unicast && SPECIAL.split_whitespace().all(|text| text.parse().is_ok_and(|net: IpNet| !net.contains(&address)))
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use proptest::prelude::*;

    use super::*;

    #[test]
    fn only_addresses_of_the_open_internet_are_public() {
        let private = "0.0.0.0 10.1.2.3 100.100.100.200 127.0.0.2 169.254.169.254 172.31.255.255 192.168.0.1 \
                       198.19.0.1 224.0.0.1 255.255.255.255 168.63.129.16 :: ::1 ::ffff:127.0.0.1 ::ffff:8.8.8.8 \
                       ::127.0.0.1 64:ff9b::a00:1 2002:a00:1:: 2001::1 fc00::1 fd00:ec2::254 fe80::1 ff02::1";
        for text in private.split_whitespace() {
            assert!(!is_public(text.parse().unwrap()), "{text}");
        }
        for text in ["1.1.1.1", "100.128.0.1", "172.32.0.1", "223.255.255.255", "2606:4700::1"] {
            assert!(is_public(text.parse().unwrap()), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn nothing_that_the_standard_library_knows_as_local_is_public(
            first in prop::sample::select(vec![10u8, 127, 169, 172, 192, 230]),
            rest: [u8; 3],
        ) {
            let address = Ipv4Addr::new(first, rest[0], rest[1], rest[2]);
            if address.is_private() || address.is_loopback() || address.is_link_local() || address.is_multicast() {
                prop_assert!(!is_public(address.into()) && !is_public(address.to_ipv6_mapped().into()));
            }
        }
    }
}
