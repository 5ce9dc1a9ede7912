//! Too many connections, too few descriptors, and wrong keys without end. Valid credentials must keep working.

use std::io::{BufRead, BufReader, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::Range;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use http_body_util::{BodyExt, Full};
use rustix::process::{Pid, Resource, Rlimit, prlimit};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::rig::cluster::{CHECK, launch_on};
use super::rig::http2::{DATA, END_HEADERS, HEADERS, frame, post, streams};
use super::rig::process::{peak_megabytes, resident_megabytes, start_limited};
use super::rig::stranger::plausible;
use super::rig::{is_full, sized};
use crate::support::client::{connect_from, echoes};
use crate::support::database::Storage;
use crate::support::{Client, Launch, PASSWORD, PATIENCE, Server, eventually, json};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stall {
    Idle,
    InHeaders,
    InBody,
    AfterRequest,
    InLongHeaders,
    AfterLongAnswer,
    InHttp2Headers,
    InHttp2Bodies,
}

const STALLS: [Stall; 4] = [Stall::Idle, Stall::InHeaders, Stall::InBody, Stall::AfterRequest];

/// Each of these holds many times as much.
const LARGE_STALLS: [Stall; 4] =
    [Stall::InLongHeaders, Stall::AfterLongAnswer, Stall::InHttp2Headers, Stall::InHttp2Bodies];

impl Stall {
    async fn open(self, server: &Server, count: usize) -> Vec<TcpStream> {
        self.open_from(server, std::iter::repeat_n(Ipv4Addr::LOCALHOST, count)).await
    }

    async fn open_from(self, server: &Server, sources: impl Iterator<Item = Ipv4Addr>) -> Vec<TcpStream> {
        let padding = "x".repeat(8 * 1024);
        let opening = match self {
            Self::Idle => Vec::new(),
            Self::InHeaders => format!("GET / HTTP/1.1\r\nhost: localhost\r\nx-padding: {padding}").into(),
            Self::InBody => {
                format!("POST /_latch/api/login HTTP/1.1\r\nhost: localhost\r\ncontent-length: 60000\r\n\r\n{padding}")
                    .into()
            }
            Self::AfterRequest => "GET /_latch/healthz HTTP/1.1\r\nhost: localhost\r\n\r\n".into(),
            Self::InLongHeaders => {
                format!("GET / HTTP/1.1\r\nhost: localhost\r\nx-padding: {}", padding.repeat(7)).into()
            }
            Self::AfterLongAnswer => "GET /_latch/openapi.json HTTP/1.1\r\nhost: localhost\r\n\r\n".into(),
            Self::InHttp2Headers => streams(1, |stream| frame(HEADERS, 0, stream, &post("/", 1900))),
            Self::InHttp2Bodies => streams(8, |stream| {
                let head = frame(HEADERS, END_HEADERS, stream, &post("/_latch/api/login", 90));
                [head, frame(DATA, 0, stream, padding.as_bytes())].concat()
            }),
        };
        let mut sockets = Vec::new();
        for source in sources {
            let mut socket = connect_from(source, server.address).await.unwrap();
            // The server may already have closed it.
            let _ = socket.write_all(&opening).await;
            sockets.push(socket);
        }
        sockets
    }
}

/// A key and a session that the server has never checked.
async fn cold_credentials(owner: &Client) -> [Client; 2] {
    let anonymous = Client::new(owner.address);
    [anonymous.bearer(&owner.add_key(json!({ "role": "viewer" })).await.1), anonymous.login("owner").await]
}

/// Holds `count` stalled connections to a new server, uses it meanwhile, and returns it with them.
async fn serve_despite(stall: Stall, count: usize, descriptors: usize) -> (Server, Vec<TcpStream>) {
    let server = start_limited(&launch_on(Storage::new().await).await, descriptors).await;
    let owner = server.owner().await;
    let [key, session] = cold_credentials(&owner).await;
    let mut socket = owner.websocket("/ws").await.unwrap();
    let mut events = owner.open("GET", "/events", Full::default()).await.into_body();
    let before = resident_megabytes(&server);

    let stalled = stall.open(&server, count).await;
    for reply in join_all([&key, &session, &owner].map(|client| client.get("/"))).await {
        reply.is(200);
    }
    owner.add_key(json!({ "role": "viewer" })).await;
    assert!(echoes(&mut socket).await);
    // What has piled up is read first, so that the last event is one that was sent after the flood.
    while let Ok(frame) = tokio::time::timeout(Duration::from_millis(5), events.frame()).await {
        frame.unwrap().unwrap();
    }
    events.frame().await.unwrap().unwrap();
    let began = Instant::now();
    server.client().from(1).login("owner").await;
    let (took, peak) = (began.elapsed(), peak_megabytes(&server));
    println!("{count} connections {stall:?}, {descriptors} descriptors: {before} MB, peak {peak} MB, login {took:?}");
    assert!(!is_full() || (peak < 100 && took < Duration::from_secs(1)));
    (server, stalled)
}

#[tokio::test]
async fn valid_credentials_work_among_stalled_connections() {
    let count = sized(300, 5000);
    for stall in STALLS {
        serve_despite(stall, count, count * 2).await;
    }
}

#[tokio::test]
async fn strangers_that_hold_too_much_memory_are_closed() {
    for stall in LARGE_STALLS {
        let (server, _stalled) = serve_despite(stall, sized(500, 5000), 10_000).await;
        server.logged("hold too much memory").await;
    }
}

#[tokio::test]
async fn a_public_stream_and_another_address_outlast_the_strangers_that_are_closed() {
    let launch = launch_on(Storage::new().await).await.flags(&["--public", "/events"]);
    let server = start_limited(&launch, 1024).await;
    let mut events = server.client().open("GET", "/events", Full::default()).await.into_body();
    let mut slow = server.client().from(1).connect().await;
    slow.write_all(b"GET /_latch/healthz HTTP/1.1\r\nhost: localhost\r\n").await.unwrap();
    let mut stalled = Stall::InLongHeaders.open(&server, 300).await;
    server.logged("hold too much memory").await;
    let _ = tokio::time::timeout(PATIENCE, stalled[0].read_to_end(&mut Vec::new())).await.unwrap();

    slow.write_all(b"connection: close\r\n\r\n").await.unwrap();
    let mut answer = String::new();
    slow.read_to_string(&mut answer).await.unwrap();
    assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
    while let Ok(frame) = tokio::time::timeout(Duration::from_millis(5), events.frame()).await {
        frame.unwrap().unwrap();
    }
    events.frame().await.unwrap().unwrap();
}

fn owners_login() -> String {
    json!({ "username": "owner", "password": PASSWORD }).to_string()
}

/// Sends all but the last byte, as a trusted proxy would for `visitor`.
async fn begin_login(server: &Server, visitor: &str, body: &str) -> TcpStream {
    let head = format!(
        "POST /_latch/api/login HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n\
         x-forwarded-for: {visitor}\r\ncontent-length: {}\r\n\r\n",
        body.len() + 1
    );
    let mut socket = TcpStream::connect(server.address).await.unwrap();
    // The server may already have cut it.
    let _ = socket.write_all((head + body).as_bytes()).await;
    socket
}

async fn finish_login(login: &mut TcpStream) {
    let mut answer = String::new();
    login.write_all(b" ").await.unwrap();
    login.read_to_string(&mut answer).await.unwrap();
    assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
}

/// No source holds much by itself, and the login is older than all of them.
async fn finish_a_login_after(stall: Stall, source: fn(u32) -> u32) {
    let server = start_limited(&launch_on(Storage::new().await).await, 4096).await;
    server.owner().await;
    let mut login = begin_login(&server, "192.0.2.1", &owners_login()).await;
    let _stalled = stall.open_from(&server, (0..600).map(|number| source(number).into())).await;
    server.logged("hold too much memory").await;
    finish_login(&mut login).await;
}

#[tokio::test]
async fn a_login_outlasts_stalled_connections_from_many_addresses_of_a_few_networks() {
    finish_a_login_after(Stall::InBody, |number| 0x7f01_0000 + number).await;
}

#[tokio::test]
async fn a_login_outlasts_answered_connections_from_many_networks() {
    finish_a_login_after(Stall::AfterLongAnswer, |number| 0x7f01_0001 + (number << 8)).await;
}

#[tokio::test]
async fn connections_that_never_send_a_request_are_capped_whatever_the_descriptor_limit() {
    let (server, _stalled) = serve_despite(Stall::Idle, 2300, 4096).await;
    server.logged("closing idle connections").await;
    assert!(std::fs::read_dir(format!("/proc/{}/fd", server.pid())).unwrap().count() < 2200);
}

#[tokio::test]
async fn valid_credentials_work_when_stalled_connections_outnumber_descriptors() {
    for stall in STALLS {
        let (server, mut stalled) = serve_despite(stall, sized(400, 5000), sized(256, 1024)).await;
        server.logged("closing idle connections").await;
        let mut answer = Vec::new();
        let _ = tokio::time::timeout(PATIENCE, stalled[0].read_to_end(&mut answer)).await.unwrap();
        assert!(stall == Stall::AfterRequest || answer.is_empty(), "the oldest was left to time out");
    }
}

#[tokio::test]
async fn one_visitors_flood_through_a_proxy_cuts_no_other_visitors_login() {
    let server = start_limited(&launch_on(Storage::new().await).await, 4096).await;
    server.owner().await;
    let mut login = begin_login(&server, "192.0.2.1", &owners_login()).await;
    let (padding, mut stalled) = (" ".repeat(60_000), Vec::new());
    for _ in 0..600 {
        stalled.push(begin_login(&server, "192.0.2.66", &padding).await);
    }
    server.logged("hold too much memory").await;
    finish_login(&mut login).await;
}

/// The server keeps some descriptors back, so they truly run out only if the limit drops under it.
#[tokio::test]
async fn a_server_whose_accept_fails_makes_room_and_recovers() {
    let server = start_limited(&launch_on(Storage::new().await).await, 1024).await;
    let owner = server.owner().await;
    let cold = cold_credentials(&owner).await;
    let lowered = Rlimit { current: Some(128), maximum: Some(128) };
    prlimit(Pid::from_raw(server.pid() as i32), Resource::Nofile, lowered).unwrap();
    let stalled = Stall::Idle.open(&server, 200).await;
    server.logged("Too many open files").await;
    owner.get(CHECK).await.is(200);
    drop(stalled);
    for client in cold {
        eventually("the app's answer", async || (client.get("/").await.status == 200).then_some(())).await;
    }
}

/// Sends each token from a forwarded address of its own, many to a write, and expects 401 for all.
fn send_wrong(address: SocketAddr, numbers: Range<u32>, token: fn(u32) -> String) {
    const AT_ONCE: u32 = 50;
    let mut socket = std::net::TcpStream::connect(address).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut lines = BufReader::new(socket.try_clone().unwrap()).lines();
    for first in numbers.step_by(AT_ONCE as usize) {
        let request = |number| {
            let (source, token) = (Ipv4Addr::from(0x0a00_0000 + number), token(number));
            format!(
                "GET /api/x HTTP/1.1\r\nhost: localhost\r\nx-forwarded-for: {source}\r\nauthorization: Bearer {token}\r\n\r\n"
            )
        };
        socket.write_all((first..first + AT_ONCE).map(request).collect::<String>().as_bytes()).unwrap();
        let statuses =
            lines.by_ref().filter_map(|line| Some(line.unwrap().split_once("HTTP/1.1 ")?.1.starts_with("401")));
        assert_eq!(statuses.take(AT_ONCE as usize).filter(|refused| *refused).count(), AT_ONCE as usize);
    }
}

async fn serve_despite_wrong(launch: Launch, token: fn(u32) -> String) {
    const SENDERS: u32 = 4;
    launch.add_user("owner", "owner").await;
    let server = start_limited(&launch, 1024).await;
    let (address, owner) = (server.address, server.client().login("owner").await);
    let (share, mut resident) = (sized(100, 50_000) as u32, Vec::new());
    for fifth in 0..5 {
        let credentials = cold_credentials(&owner).await;
        let senders: Vec<_> = (fifth * SENDERS..(fifth + 1) * SENDERS)
            .map(|part| {
                tokio::task::spawn_blocking(move || send_wrong(address, part * share..(part + 1) * share, token))
            })
            .collect();
        loop {
            tokio::time::sleep(Duration::from_millis(50)).await;
            for client in &credentials {
                client.get("/api/x").await.is(200);
            }
            if senders.iter().all(|sender| sender.is_finished()) {
                break;
            }
        }
        join_all(senders).await.into_iter().for_each(Result::unwrap);
        resident.push(resident_megabytes(&server));
    }
    // The owner's session and ten other credentials: no wrong one was kept, and none pushed a right one out.
    let metrics = owner.get("/_latch/metrics").await.is(200).text();
    assert!(metrics.contains("doorlatch_cached_credentials 11\n"), "{metrics}");
    assert_eq!(launch.storage.count("failed_attempts").await + launch.storage.count("lockouts").await, 0);
    println!("{} wrong tokens and addresses: resident after each fifth {resident:?} MB", share * SENDERS * 5);
}

#[tokio::test]
async fn valid_credentials_work_among_distinct_wrong_keys() {
    serve_despite_wrong(launch_on(Storage::new().await).await, |number| plausible("latch_", number)).await;
}

/// Where a secret was chosen by a person, wrong tokens are counted against their addresses.
#[tokio::test]
async fn valid_credentials_work_among_guesses_from_distinct_addresses() {
    let launch = launch_on(Storage::new().await).await.env("DOORLATCH_DIALECT", "milady");
    serve_despite_wrong(launch.env("MILADY_API_TOKEN", "chosen by a person"), |number| format!("guess-{number}")).await;
}
