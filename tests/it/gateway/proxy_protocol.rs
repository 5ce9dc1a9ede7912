//! `e2e/https/test_nodes.py` has the real HAProxy, and TLS.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::head;
use crate::support::site::Site;
use crate::support::*;

const FLAGS: [&str; 3] = ["--proxy-protocol", "--trusted-proxy", "127.0.0.1"];
const VISITOR: &[u8] = b"PROXY TCP4 192.0.2.7 192.0.2.1 5000 80\r\n";

/// Version 2, for 2001:db8::7, with an extension that means nothing.
fn binary() -> Vec<u8> {
    let source = "2001:db8::7".parse::<std::net::Ipv6Addr>().unwrap().octets();
    [&b"\r\n\r\n\0\r\nQUIT\n\x21\x21\0\x29"[..], &source, &[0; 20], b"\x04\0\x02\0\0"].concat()
}

fn request(header: &[u8], client: &Client, target: &str) -> Vec<u8> {
    let client = client.header("connection", "close").header("x-forwarded-for", "198.51.100.1");
    [header, head(&client, &format!("GET {target} HTTP/1.1")).as_bytes(), b"\r\n"].concat()
}

fn client_seen(site: &Site) -> Value {
    site.app.seen().pop().unwrap()["headers"]["x-forwarded-for"].clone()
}

#[tokio::test]
async fn the_header_names_the_client_whose_own_claims_then_count_for_nothing() {
    let site = Site::with(|launch| launch.flags(&FLAGS)).await;
    for (header, client) in [(VISITOR, "192.0.2.7"), (&binary(), "2001:db8::7"), (b"PROXY UNKNOWN\r\n", "0.0.0.0")] {
        assert!(site.script.raw(request(header, &site.script, "/")).await.starts_with("HTTP/1.1 200"));
        assert_eq!(client_seen(&site), client);
        let check = site.script.raw(request(header, &site.script, "/_latch/verify/envoy/")).await;
        assert!(check.contains("untrusted_proxy"), "{check}");
    }
}

#[tokio::test]
async fn a_header_may_come_in_pieces() {
    let site = Site::with(|launch| launch.flags(&FLAGS)).await;
    for (header, client) in [(VISITOR, "192.0.2.7"), (&binary(), "2001:db8::7")] {
        let (mut socket, mut answer) = (site.script.connect().await, String::new());
        for piece in request(header, &site.script, "/").chunks(13) {
            socket.write_all(piece).await.unwrap();
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        socket.read_to_string(&mut answer).await.unwrap();
        assert_eq!(client_seen(&site), client, "{answer}");
    }
}

#[tokio::test]
async fn a_trusted_proxy_must_send_one_good_header_and_nobody_else_may() {
    let site = Site::with(|launch| launch.flags(&FLAGS)).await;
    let endless = [&b"\r\n\r\n\0\r\nQUIT\n\x21\x11\xff\xff"[..], &[0; 3000]].concat();
    for bad in [&b""[..], b"PROXY TCP4 junk 192.0.2.1 1 1\r\n", &endless] {
        assert_eq!(site.script.raw(request(bad, &site.script, "/")).await, "");
    }
    site.server.logged("a trusted proxy sent no valid PROXY header").await;
    let (stranger, switched_off) = (site.script.from(9), Site::with(|launch| launch.flags(&FLAGS[1..])).await);
    for (client, header) in [(&stranger, VISITOR), (&switched_off.script, VISITOR), (&site.script, &VISITOR.repeat(2))]
    {
        assert!(client.raw(request(header, client, "/")).await.starts_with("HTTP/1.1 400"));
    }
    switched_off.server.logged("add --proxy-protocol --trusted-proxy 127.0.0.1").await;
    assert!(site.app.seen().is_empty() && switched_off.app.seen().is_empty());
    assert_eq!(stranger.get("/").await.app_saw("x-forwarded-for").unwrap(), "127.0.1.9");
    Launch::new().await.flags(&FLAGS[..1]).refuses_to_start("proxy_protocol needs trusted_proxy").await;
}
