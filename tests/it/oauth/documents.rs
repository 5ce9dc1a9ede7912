//! Clients whose id is the address of a metadata document. Every address here is that of the test's own server.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::Json;
use axum::response::{IntoResponse, Redirect};
use http::{Request, StatusCode};
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;

use super::*;
use crate::console::forms::{Html, open};
use crate::support::oauth::*;
use crate::support::provider::{Signer, acceptor};
use crate::support::steps::*;

/// An https server on loopback. `/moved` redirects to `/app.json`, and `/stalls` never answers.
struct Publisher {
    port: u16,
    documents: Arc<Mutex<HashMap<String, Value>>>,
    connections: Arc<AtomicUsize>,
    certificate: tempfile::NamedTempFile,
}

impl Publisher {
    async fn start() -> Self {
        let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
        let (listener, tls) = (tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap(), acceptor(&made));
        let (port, certificate) = (listener.local_addr().unwrap().port(), tempfile::NamedTempFile::new().unwrap());
        std::fs::write(certificate.path(), made.cert.pem()).unwrap();
        let publisher = Self { port, documents: Arc::default(), connections: Arc::default(), certificate };
        let (documents, connections) = (publisher.documents.clone(), publisher.connections.clone());
        let service = hyper::service::service_fn(move |request: Request<Incoming>| {
            let found = documents.lock().get(request.uri().path()).cloned();
            async move {
                Ok::<_, Infallible>(match request.uri().path() {
                    "/moved" => Redirect::temporary("/app.json").into_response(),
                    "/stalls" => std::future::pending().await,
                    "/created" => (StatusCode::CREATED, Json(found)).into_response(),
                    _ => found.map(Json).ok_or(StatusCode::NOT_FOUND).into_response(),
                })
            }
        });
        tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                connections.fetch_add(1, Ordering::SeqCst);
                let (accepting, service) = (tls.accept(socket), service.clone());
                tokio::spawn(async move {
                    let socket = TokioIo::new(accepting.await.ok()?);
                    hyper::server::conn::http1::Builder::new().serve_connection(socket, service).await.ok()
                });
            }
        });
        publisher
    }

    fn trusted(&self) -> Builder {
        with_mcp().set("oauth.ca_file", self.certificate.path().to_str().unwrap())
    }

    fn listed(&self) -> Builder {
        self.trusted().set("oauth.private_document_hosts", "localhost")
    }

    fn address(&self, path: &str) -> String {
        format!("https://localhost:{}{path}", self.port)
    }

    fn publish(&self, server: &Client, path: &str, fields: Value) -> OauthApp {
        let usual = json!({ "client_id": self.address(path), "client_name": "Editor", "redirect_uris": ["http://127.0.0.1/callback"] });
        self.documents.lock().insert(path.into(), merged(usual, fields));
        OauthApp::known_as(server, &self.address(path), None, LOOPBACK_CALLBACK)
    }

    fn connections(&self) -> usize {
        self.connections.load(Ordering::SeqCst)
    }
}

#[tokio::test]
async fn a_private_address_is_never_connected_to() {
    let publisher = Publisher::start().await;
    let (_site, owner) = site_with(publisher.trusted()).await;
    let app = publisher.publish(&owner, "/app.json", json!({}));
    for host in ["localhost", "127.0.0.1", "[::ffff:7f00:1]", "2130706433", "0x7f.1"] {
        app.with("client_id", &app.id.replace("localhost", host)).ask(&owner).await.is(400);
    }
    let (_site, owner) = site_with(publisher.listed().set("oauth.client_documents", "false")).await;
    app.ask(&owner).await.is(400);
    assert_eq!(publisher.connections(), 0);
}

#[tokio::test]
async fn a_document_is_fetched_only_for_a_signed_in_user_and_is_kept_for_a_while() {
    let publisher = Publisher::start().await;
    let (site, owner) = site_with(publisher.listed()).await;
    let app = publisher.publish(&owner, "/app.json", json!({}));
    assert!(app.ask(&site.client()).await.onward().unwrap().starts_with("/_latch/login?"));
    app.trade("any").await.fails(401, "invalid_client");
    assert_eq!(publisher.connections(), 0);

    app.ask(&owner)
        .await
        .is(200)
        .says("Allow Editor?")
        .says(&format!("localhost:{}", publisher.port))
        .says("127.0.0.1:7777");
    app.with("redirect_uri", CALLBACK).ask(&owner).await.is(400);
    let granted = app.connect(&owner).await.refreshed().await;
    assert_eq!(granted.holder.get("/mcp").await.app_saw("remote-user").unwrap(), "owner");
    assert_eq!(publisher.connections(), 1);
    publisher.publish(&owner, "/app.json", json!({ "client_name": "Renamed" }));
    site.advance(301);
    app.ask(&owner).await.says("Allow Renamed?");

    let page = open(&owner, "/clients").await.link("Editor").replace("/_latch", "");
    open(&owner, &page).await.is(200).says(&app.id);
    crate::console::forms::submit(&owner, &format!("{page}/remove"), &[]).await.is(303);
    granted.holder.get("/mcp").await.is(401);
}

#[tokio::test]
async fn only_a_small_prompt_and_honest_document_is_taken() {
    let publisher = Publisher::start().await;
    let (site, owner) = site_with(publisher.listed()).await;
    publisher.publish(&owner, "/app.json", json!({ "client_id": publisher.address("/moved") }));
    for (path, fields, words) in [
        ("/moved", json!({}), "could not be fetched"),
        ("/created", json!({}), "could not be fetched"),
        ("/stalls", json!({}), "could not be fetched"),
        ("/large", json!({ "padding": "x".repeat(17_000) }), "could not be fetched"),
        ("/another", json!({ "client_id": publisher.address("/app.json") }), "client_id is not the address"),
        ("/secret", json!({ "token_endpoint_auth_method": "client_secret_basic" }), "cannot be used here"),
    ] {
        assert_eq!(publisher.publish(&owner, path, fields).ask(&owner).await.is(400).says(words).onward(), None);
    }
    site.advance(3);
    publisher.publish(&owner, "/another", json!({})).ask(&owner).await.is(200);
}

#[tokio::test]
async fn a_clients_keys_are_fetched_under_the_same_guard() {
    let publisher = Publisher::start().await;
    let (site, owner) = site_with(publisher.listed()).await;
    let signer = Signer::default();
    publisher.documents.lock().insert("/keys".into(), json!({ "keys": [signer.jwk()] }));
    for (path, host, status, fetches) in [("/listed", "localhost", 200, 2), ("/private", "127.0.0.1", 401, 3)] {
        let keys = publisher.address("/keys").replace("localhost", host);
        let app = publisher.publish(
            &owner,
            path,
            json!({ "token_endpoint_auth_method": "private_key_jwt", "jwks_uri": keys }),
        );
        let claims =
            json!({ "iss": app.id, "sub": app.id, "aud": issuer_of(&site), "exp": unix_seconds(&site.clock) + 60 });
        let (assertion, code) = (signer.sign(&json!({ "alg": "RS256" }), &claims), app.code(&owner).await);
        let proof = [
            ("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"),
            ("client_assertion", &assertion),
        ];
        app.call("token", &[&app.trading(&code)[..], &proof].concat()).await.is(status);
        assert_eq!(publisher.connections(), fetches);
    }
}
