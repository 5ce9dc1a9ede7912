use std::sync::Arc;

use http_body_util::Full;
use hyper_util::rt::{TokioExecutor, TokioIo};
use rustls::crypto::aws_lc_rs::default_provider;
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::client::TlsStream;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::support::site::{Site, start_with_key};
use crate::support::*;

type Certificate = rcgen::CertifiedKey<rcgen::KeyPair>;

fn certificate() -> Certificate {
    rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap()
}

fn install(launch: &Launch, certificate: &Certificate) {
    launch.write("cert.pem", certificate.cert.pem());
    launch.write("key.pem", certificate.signing_key.serialize_pem());
}

fn serving(launch: Launch, certificate: &Certificate) -> Launch {
    install(&launch, certificate);
    launch.flags(&["--tls-cert", "cert.pem", "--tls-key", "key.pem"])
}

async fn connect(client: &Client, trusted: &Certificate, protocol: &str) -> std::io::Result<TlsStream<TcpStream>> {
    let mut roots = rustls::RootCertStore::empty();
    roots.add(trusted.cert.der().clone()).unwrap();
    let builder = rustls::ClientConfig::builder_with_provider(Arc::new(default_provider()))
        .with_safe_default_protocol_versions()
        .unwrap();
    let mut config = builder.with_root_certificates(roots).with_no_client_auth();
    config.alpn_protocols = vec![protocol.into()];
    TlsConnector::from(Arc::new(config)).connect("localhost".try_into().unwrap(), client.connect().await).await
}

#[tokio::test]
async fn tls_serves_both_http_versions_and_tells_the_app_so() {
    let certificate = certificate();
    let site = Site::with(|launch| serving(launch, &certificate)).await;
    site.server.logged("https://127.0.0.1").await;
    let request = || site.script.without("host").request("GET", "https://localhost/", Full::<bytes::Bytes>::default());

    let socket = TokioIo::new(connect(&site.script, &certificate, "h2").await.unwrap());
    let (mut http2, connection) = hyper::client::conn::http2::handshake(TokioExecutor::new(), socket).await.unwrap();
    tokio::spawn(connection);
    let socket = TokioIo::new(connect(&site.script, &certificate, "http/1.1").await.unwrap());
    let (mut http1, connection) = hyper::client::conn::http1::handshake(socket).await.unwrap();
    tokio::spawn(connection);
    for response in [http2.send_request(request()).await, http1.send_request(request()).await] {
        assert_eq!(Reply::read(response.unwrap()).await.app_saw("x-forwarded-proto").unwrap(), "https");
    }
}

#[tokio::test]
async fn a_renewed_certificate_is_picked_up_and_a_broken_one_is_not() {
    let (first, second) = (certificate(), certificate());
    let site = Site::with(|launch| serving(launch, &first)).await;
    site.server.launch.write("cert.pem", second.cert.pem());
    site.server.logged("keeping the old TLS certificate").await;
    connect(&site.script, &first, "h2").await.unwrap();
    install(&site.server.launch, &second);
    site.server.logged("loaded the new TLS certificate").await;
    connect(&site.script, &second, "h2").await.unwrap();
}

#[tokio::test]
async fn a_bad_certificate_stops_the_start_and_names_the_file() {
    let launch = serving(Launch::new().await, &certificate());
    launch.write("key.pem", certificate().signing_key.serialize_pem());
    launch.refuses_to_start("key.pem does not go with").await;
    launch.write("cert.pem", "not a certificate");
    launch.refuses_to_start("cert.pem: it holds no PEM certificate").await;
    Launch::new().await.flags(&["--tls-cert", "cert.pem"]).refuses_to_start("must be set together").await;
}

#[tokio::test]
async fn an_https_upstream_is_used_only_if_its_certificate_is_trusted() {
    let (app, certificate) = (App::start().await, certificate());
    let key = certificate.signing_key.serialize_der().try_into().unwrap();
    let builder = rustls::ServerConfig::builder_with_provider(Arc::new(default_provider()))
        .with_safe_default_protocol_versions()
        .unwrap();
    let acceptor = TlsAcceptor::from(Arc::new(
        builder.with_no_client_auth().with_single_cert(vec![certificate.cert.der().clone()], key).unwrap(),
    ));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("https://localhost:{}", listener.local_addr().unwrap().port());
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            let (accepting, address) = (acceptor.accept(socket), app.address);
            tokio::spawn(async move {
                tokio::io::copy_bidirectional(&mut accepting.await?, &mut TcpStream::connect(address).await?).await
            });
        }
    });
    let launch = Launch::new().await.flags(&["--upstream", &url]);
    let (server, script) = start_with_key(launch.clone()).await;
    script.get("/").await.is(502);
    server.logged("certificate").await;

    launch.write("ca.pem", certificate.cert.pem());
    let (_server, script) = start_with_key(launch.config("[proxy]\nca_file = 'ca.pem'\npreserve_host = false")).await;
    let large = "x".repeat(1 << 20);
    for _ in 0..2 {
        let reply = script.send("POST", "/", large.clone()).await;
        assert!(reply.field("body") == large && url.ends_with(&reply.app_saw("host").unwrap()));
    }
    assert!(client::echoes(&mut script.websocket("/ws").await.unwrap()).await);
}

#[tokio::test]
async fn plain_http_on_the_tls_port_is_told_to_use_https() {
    let site = Site::with(|launch| serving(launch, &certificate())).await;
    assert!(site.script.get("/").await.is(400).text().contains("https://"));
    assert!(site.app.seen().is_empty());
}

#[tokio::test]
async fn a_second_port_sends_plain_http_to_https_and_health_speaks_tls() {
    let site = Site::with(|launch| serving(launch, &certificate()).flags(&["--http-listen", "0"])).await;
    let line = site.server.logged("redirecting http://").await;
    let plain = site.script.at(line.split("://").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap());
    let sent_on = plain.header("host", "nas.test:80").send("POST", "/a?b", "body").await.is(308);
    assert_eq!(sent_on.header("location").unwrap(), format!("https://nas.test:{}/a?b", site.server.address.port()));
    assert!(site.app.seen().is_empty());
    let health = ["health", "--listen", &site.server.address.to_string(), "--tls-cert", "a", "--tls-key", "b"];
    site.server.launch.cli(&health).await.ok();
    site.server.launch.cli(&health[..3]).await.fails_with("it answered 400");
}
