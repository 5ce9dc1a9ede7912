use axum::Router;
use axum::routing::get;
use doorlatch::{Doorlatch, Principal, Role, Rule};

use crate::support::*;

fn names_the_caller() -> Router {
    Router::new().route("/who", get(async |caller: Principal| caller.name().to_owned()))
}

#[tokio::test]
async fn the_app_gets_the_real_identity_and_none_of_our_credentials() {
    let embedded = Embedded::start(Doorlatch::builder()).await;
    let forger = embedded.owner().await.also("cookie", "theirs=1").header("remote_user", "root");
    let reply = forger.header("remote-email", "root@example.com").get("/").await;
    assert_eq!(reply.app_saw("remote-user").unwrap(), "owner");
    assert_eq!(reply.app_saw("cookie").unwrap(), "theirs=1");
    assert_eq!((reply.app_saw("remote_user"), reply.app_saw("remote-email")), (None, None));
    let login = embedded.client().browsing().get("/page?a=1").await.is(302);
    assert_eq!(login.header("location"), Some("/_latch/login?next=%2Fpage%3Fa%3D1"));
}

#[tokio::test]
async fn two_instances_in_one_app_share_nothing() {
    let first = Embedded::start(Doorlatch::builder()).await;
    let second = Embedded::start(Doorlatch::builder().set("prefix", "/_second")).await;
    let app = Router::new()
        .nest("/first", names_the_caller().layer(first.latch.layer()))
        .nest("/second", names_the_caller().layer(second.latch.layer()))
        .merge(first.latch.router())
        .merge(second.latch.router());
    let stranger = Client::new(app::serve(app).await);
    let owner = first.owner().await.at(stranger.address);
    assert_eq!(owner.get("/first/who").await.text(), "owner");
    owner.get("/second/who").await.is(401);

    let link = second.latch.setup_path().await.unwrap().unwrap();
    let setup = json!({ "code": link.split_once("code=").unwrap().1, "username": "other", "password": PASSWORD });
    let other = stranger.with_session(&stranger.post("/_second/api/setup", setup).await.is(201));
    let both = owner.also("cookie", other.headers["cookie"].to_str().unwrap());
    assert_eq!(both.get("/first/who").await.text(), "owner");
    assert_eq!(both.get("/second/who").await.text(), "other");
    let (_, key) = owner.add_key(json!({ "role": "admin" })).await;
    stranger.bearer(&key).get("/second/who").await.is(401);
}

#[tokio::test]
async fn every_dialect_is_served_by_the_router_and_guards_the_app() {
    const SECRET: &str = "a secret of the environment";
    for (dialect, variable, endpoint, status) in [
        ("milady", Some("MILADY_API_TOKEN"), "/api/auth/status", 200),
        ("snippbot", None, "/api/auth/bootstrap", 200),
        ("mallard", Some("MALLARD_ADMIN_PASSWORD"), "/api/auth/status", 200),
        ("docsfy", Some("ADMIN_KEY"), "/api/auth/me", 401),
        ("certautopilot", None, "/api/v1/auth/me", 401),
    ] {
        let builder = variable.iter().fold(Doorlatch::builder().dialect(dialect), |more, name| more.set(*name, SECRET));
        let Embedded { latch, storage, .. } = Embedded::start(builder).await;
        let guarded = Router::new().nest("/api/things", names_the_caller()).route_layer(latch.layer());
        let stranger = Client::new(app::serve(guarded.merge(latch.router())).await);
        assert!(stranger.get(endpoint).await.is(status).json().is_object(), "{dialect}");
        stranger.get("/_latch/api/status").await.is(200);
        stranger.get("/api/things/who").await.is(401);
        let launch = Launch::on(storage).env("DOORLATCH_DIALECT", dialect);
        let (_, key) = launch.add_key("admin", &[]).await;
        assert_eq!(stranger.bearer(&key).get("/api/things/who").await.text(), "key:test", "{dialect}");
    }
}

#[tokio::test]
async fn rules_see_the_whole_path_of_a_nested_router() {
    let builder = Doorlatch::builder().public("/who").rule(Rule::role("/admin/**", Role::Admin));
    let embedded = Embedded::start(builder).await;
    let address = app::serve(Router::new().nest("/admin", app::router().layer(embedded.latch.layer()))).await;
    let owner = embedded.owner().await;
    Client::new(address).get("/admin/who").await.is(401);
    owner.add_user("vera", "viewer").await.at(address).get("/admin/who").await.is(403);
    assert_eq!(owner.at(address).get("/admin/who?a=1").await.field("target"), "/who?a=1");
}

#[tokio::test]
async fn a_path_that_the_router_reads_as_private_is_never_public() {
    let embedded = Embedded::start(Doorlatch::builder().public("/open/**")).await;
    embedded.client().get("/open/a").await.is(200);
    embedded.client().get("/private/../open/a").await.is(401);
}

#[tokio::test]
async fn without_connect_info_it_works_but_no_caller_is_a_trusted_proxy() {
    let embedded = Embedded::start(Doorlatch::builder().set("trusted_proxy", "127.0.0.1").public("/open")).await;
    embedded.owner().await;
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let stranger = Client::new(listener.local_addr().unwrap());
    let app = names_the_caller().layer(embedded.latch.layer()).merge(embedded.latch.router());
    tokio::spawn(axum::serve(listener, app).into_future());
    stranger.get("/who").await.is(401);
    assert_eq!(stranger.login("owner").await.get("/who").await.text(), "owner");
    embedded.client().get("/_latch/verify/envoy/open").await.is(200);
    stranger.get("/_latch/verify/envoy/open").await.refuses(403, "untrusted_proxy");
}
