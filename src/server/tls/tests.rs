//! Renewal on the injected clock, with the whole server. `e2e/https/` starts the authority and runs this.

use std::time::Duration;

use serde_json::Value;
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use crate::dispatch::Dispatcher;
use crate::model::settings::{Settings, keys};
use crate::model::time::Clock;
use crate::outbound::tls::{Connector, Protocol};
use crate::server::{Ports, Server};

const NAME: &str = "app.latch.test";
const HOUR: Duration = Duration::from_secs(3600);

async fn served(port: u16) -> Option<Vec<u8>> {
    let socket = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
    let stream = Connector::danger_trusting_anyone().unwrap().connect(NAME, socket, Protocol::Http1).await.ok()?;
    Some(stream.get_ref().1.peer_certificates()?[0].to_vec())
}

async fn eventually(mut holds: impl AsyncFnMut() -> bool) {
    let waiting = async {
        while !holds().await {
            sleep(Duration::from_millis(50)).await;
        }
    };
    timeout(Duration::from_secs(60), waiting).await.unwrap();
}

#[tokio::test]
#[ignore = "needs the authority that TEST_AUTHORITY describes"]
async fn renewal_follows_the_injected_clock() {
    let given: Value = std::env::var("TEST_AUTHORITY").unwrap().parse().unwrap();
    let (folder, clock) = (tempfile::tempdir().unwrap(), Clock::manual());
    let mut settings = Settings { data_dir: folder.path().into(), domains: vec![NAME.into()], ..Settings::default() };
    for (name, field) in [("acme.directory", "directory"), ("acme.ca_file", "ca_file"), ("listen", "port")] {
        (keys::find(name).unwrap().set)(&mut settings, given[field].to_string().trim_matches('"')).unwrap();
    }
    let (ports, day) = (Ports::open(&settings).unwrap(), given["day"].as_u64().unwrap() as u32);
    let (port, dispatcher) = (ports.address.port(), Dispatcher::open(settings, clock.clone()).await.unwrap());
    let server = Server::start(dispatcher.clone(), port, None).await.unwrap();
    let (engine, shelf) = (&dispatcher.gate.engine, server.tls.as_ref().unwrap().shelf().unwrap());
    let record = async || engine.certificates.all().await.unwrap().remove(0);
    let has_had_advice = async || record().await.ask_at > engine.now() + HOUR;
    let checks = async {
        eventually(async || served(port).await.is_some() && has_had_advice().await).await;
        let first = served(port).await;

        clock.advance(HOUR * (day * 24 - 1));
        eventually(has_had_advice).await;
        shelf.refresh().await;
        assert!(served(port).await == first && !record().await.is_due(engine.now()));

        clock.advance(HOUR * 26);
        eventually(async || served(port).await != first).await;
        // By this clock the new one may be due as well, which must not become a loop.
        shelf.refresh().await;
        assert!(served(port).await.is_some() && !record().await.is_due(engine.now()));
    };
    tokio::select! { () = server.accept(ports) => unreachable!(), () = checks => {} }
}
