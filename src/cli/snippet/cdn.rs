//! The CDN or load balancer in front of the printed proxy, whose word for the visitor's address is believed.

use std::collections::BTreeSet;

use std::net::Ipv4Addr;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use crate::model::forwarding::{TrustedProxies, parse_network};

/// HAProxy's config has no loops, so it reads this many addresses of `X-Forwarded-For` at most.
pub const HAPROXY_HOPS: usize = 5;

/// Envoy replaces or drops a client's copy of these only while it takes itself for the first proxy.
pub const ENVOY_WOULD_KEEP: [&str; 7] = [
    "x-forwarded-proto",
    "x-request-id",
    "x-envoy-decorator-operation",
    "x-envoy-downstream-service-cluster",
    "x-envoy-downstream-service-node",
    "x-envoy-original-host",
    "x-envoy-original-url",
];

/// Separated by commas, or one on each line, as CDNs publish them. An empty item may be a variable that was not set.
pub fn parse_list(text: &str) -> Result<BTreeSet<IpNet>, String> {
    text.trim().split([',', '\n']).map(parse).collect()
}

/// Reads one value of `--proxy-behind`, and gives it in the one form that every proxy takes.
fn parse(text: &str) -> Result<IpNet, String> {
    let network = unmapped(parse_network(text.trim())?.trunc());
    if covers_nearly_everyone(network) {
        return Err(format!(
            "{network} is so wide that visitors could choose their own address; name only the networks from which \
             the CDN or load balancer connects"
        ));
    }
    Ok(network)
}

/// Proxies differ on whether `::ffff:10.0.0.0/104` holds 10.0.0.1.
fn unmapped(network: IpNet) -> IpNet {
    let IpNet::V6(six) = network else { return network };
    let four = six.addr().to_ipv4_mapped().zip(six.prefix_len().checked_sub(96));
    four.and_then(|(address, length)| Ipv4Net::new(address, length).ok()).map_or(network, IpNet::V4)
}

fn covers_nearly_everyone(network: IpNet) -> bool {
    match network {
        IpNet::V4(network) => network.prefix_len() < 8,
        IpNet::V6(network) if network.addr().is_unique_local() || network.addr().is_unicast_link_local() => {
            network.prefix_len() < 7
        }
        IpNet::V6(network) => network.prefix_len() < 16 || network.contains(&Ipv4Addr::UNSPECIFIED.to_ipv6_mapped()),
    }
}

pub fn joined(networks: &[IpNet], between: &str) -> String {
    networks.iter().map(ToString::to_string).collect::<Vec<_>>().join(between)
}

/// Traefik cannot pick one address out of `X-Forwarded-For`. It must keep the header, and Doorlatch must read it.
pub fn traefik_notes(networks: &[IpNet], trusted: &TrustedProxies) -> Vec<String> {
    let mut notes = vec![
        format!(
            "note: Traefik drops the visitor's address unless its static configuration has \
             --entryPoints.NAME.forwardedHeaders.trustedIPs={} where NAME is your entry point",
            joined(networks, ",")
        ),
        "note: Traefik cannot pick out the visitor's address, so it hands every app's requests to Doorlatch; \
         `serve` needs the same upstream and routes, and must be able to reach them"
            .to_owned(),
    ];
    let is_missing = |network: &IpNet| !trusted.0.iter().any(|known| known.contains(network));
    let missing: Vec<IpNet> = networks.iter().copied().filter(is_missing).collect();
    if !missing.is_empty() {
        notes.push(format!(
            "note: behind Traefik, `serve` finds the visitor's address only if its trusted proxies are Traefik and \
             also {}; add that to --trusted-proxy or trusted_proxy, and let nothing but Traefik reach Doorlatch",
            joined(&missing, ",")
        ));
    }
    notes
}

/// Captures the last address in `X-Forwarded-For` that is in none of `networks`. Caddy 2.6 can compare only the
/// connection's own address with a network, so the networks are spelled out as text.
pub fn visitor_pattern(networks: &[IpNet]) -> String {
    let spelled = networks.iter().flat_map(|network| match network {
        IpNet::V4(network) => vec![ipv4_pattern(*network)],
        IpNet::V6(network) => ipv6_patterns(*network),
    });
    let named = spelled.collect::<Vec<_>>().join("|");
    format!("(?i)(?:^|,) *([0-9]+[.][0-9.]+|[0-9a-f]*:[0-9a-f:.]+)(?::[0-9]+)? *(?:, *(?:{named}) *)*$")
}

fn ipv4_pattern(network: Ipv4Net) -> String {
    let octet = |(low, high): (u8, u8)| match (low, high) {
        (0, u8::MAX) => "[0-9]+".to_owned(),
        _ if low == high => low.to_string(),
        _ => format!("(?:{})", (low..=high).map(|value| value.to_string()).collect::<Vec<_>>().join("|")),
    };
    let octets = network.network().octets().into_iter().zip(network.broadcast().octets());
    octets.map(octet).collect::<Vec<_>>().join("[.]") + "(?::[0-9]+)?"
}

/// One for each place where `::` can stand among the groups that the network fixes, and one for none.
fn ipv6_patterns(network: Ipv6Net) -> Vec<String> {
    let groups: Vec<(u16, u16)> =
        network.network().segments().into_iter().zip(network.broadcast().segments()).collect();
    let written = |from: usize, to: usize| {
        groups.iter().take(to).skip(from).map(|(low, high)| group_pattern(*low, *high)).collect::<Vec<_>>().join(":")
    };
    let fixed = usize::from(network.prefix_len().div_ceil(16));
    let mut patterns = vec![written(0, fixed) + if fixed < groups.len() { ":[0-9a-f:]+" } else { "" }];
    // `::` takes a whole run of zeros, so no group that is always zero stands beside it.
    let is_zero = |place: Option<usize>| place.and_then(|place| groups.get(place)) == Some(&(0, 0));
    for start in (0..fixed).filter(|start| !is_zero(start.checked_sub(1))) {
        let longest = groups.iter().skip(start).take_while(|(low, _)| *low == 0).count();
        let ends = (start + 1..=start + longest).filter(|end| !is_zero(Some(*end)));
        patterns.extend(ends.map(|end| format!("{}::{}", written(0, start), written(end, groups.len()))));
    }
    patterns
}

/// Matches the hexadecimal numbers from `low` to `high`, which differ only in their last bits.
fn group_pattern(low: u16, high: u16) -> String {
    if (low, high) == (0, u16::MAX) {
        return "[0-9a-f]+".to_owned();
    }
    let digit = |shift: u16| {
        let digits: String = (low >> shift & 15..=high >> shift & 15).map(|digit| format!("{digit:x}")).collect();
        let class = if digits.len() == 1 { digits } else { format!("[{digits}]") };
        let may_be_left_out = shift > 0 && low >> shift == 0;
        class + if may_be_left_out { "?" } else { "" }
    };
    [12, 8, 4, 0].map(digit).concat()
}
