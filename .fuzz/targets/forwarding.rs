//! Each line is read as `X-Forwarded-For`, as a host and as a URL.

#![no_main]

use std::net::IpAddr;

use doorlatch_fuzz::model::forwarding::{Bucket, TrustedProxies, parse_network};
use doorlatch_fuzz::model::host::{Host, HostPattern, Origin};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let lines: Vec<&[u8]> = bytes.split(|byte| *byte == b'\n').collect();
    a_client_cannot_choose_its_address(&lines);
    for text in lines.iter().filter_map(|line| std::str::from_utf8(line).ok()) {
        a_host_has_one_spelling(text);
        if let Some((origin, rest)) = Origin::split_url(text) {
            assert!(rest.is_empty() || rest.starts_with(['/', '?', '#']));
            assert_eq!(origin.to_string().parse(), Ok(origin));
        }
        if let Ok(network) = parse_network(text) {
            assert_eq!(parse_network(&network.to_string()), Ok(network));
        }
    }
});

fn a_client_cannot_choose_its_address(claimed: &[&[u8]]) {
    let trusted = TrustedProxies(vec![parse_network("10.0.0.0/8").unwrap(), parse_network("fd00::/8").unwrap()]);
    let [proxy, stranger] = ["10.0.0.1", "203.0.113.9"].map(|text| text.parse::<IpAddr>().unwrap());
    assert_eq!(trusted.client(stranger, claimed.iter().copied()), stranger);
    let appended = [claimed.join(&b',').as_slice(), b", 203.0.113.9"].concat();
    assert_eq!(trusted.client(proxy, [appended.as_slice()].into_iter()), stranger);

    let client = trusted.client(proxy, claimed.iter().copied());
    assert_eq!(trusted.client(proxy, [claimed.join(&b',').as_slice()].into_iter()), client);
    assert_eq!(client, client.to_canonical());
    assert_eq!(Bucket::parse(&Bucket::of(client).to_string()), Some(Bucket::of(client)));
}

fn a_host_has_one_spelling(text: &str) {
    let Ok(host) = Host::parse(text) else { return };
    let (printed, shouted) = (host.to_string(), text.to_ascii_uppercase());
    assert!(printed.bytes().all(|byte| byte.is_ascii_graphic() && !b"/\\@?#%".contains(&byte)));
    assert_eq!(Host::parse(&printed).unwrap(), host);
    assert_eq!(Host::parse(&shouted).unwrap(), host);
    assert!(host.name().parse::<HostPattern>().unwrap().matches(&host));
}
