//! The provider behind a proxy, with a console host, in each dialect, and on several nodes.

use super::*;
use crate::console::forms::Html;
use crate::support::client::{all_close, open_streams};
use crate::support::oauth::*;
use crate::support::provider::MockProvider;
use crate::support::steps::*;

const METADATA: [&str; 3] = [
    "/_latch/.well-known/openid-configuration",
    "/.well-known/openid-configuration/_latch",
    "/.well-known/oauth-authorization-server/_latch",
];

#[tokio::test]
async fn the_metadata_is_at_three_paths_and_names_the_issuer_that_the_settings_make() {
    let public = || Doorlatch::builder().set("public_url", "https://id.example.com:8443");
    for (builder, issuer) in [
        (Doorlatch::builder(), "http://app.example.com/_latch"),
        (public(), "https://id.example.com:8443/_latch"),
        (public().set("console.host", "admin.example.com"), "https://admin.example.com:8443/_latch"),
    ] {
        let client = Embedded::start(builder).await;
        let page = client.client().header("host", "app.example.com").header("origin", "https://spa.example.com");
        for path in METADATA {
            let metadata = page.get(path).await.is(200);
            assert_eq!(metadata.header("access-control-allow-origin"), Some("*"));
            assert_eq!(
                [metadata.field("issuer"), metadata.field("token_endpoint")],
                [issuer.into(), format!("{issuer}/oauth/token")]
            );
            page.send("POST", path, "").await.is(405);
        }
        let preflight = page
            .header("access-control-request-method", "POST")
            .header("access-control-request-headers", "authorization");
        let allowed = preflight.send("OPTIONS", "/_latch/oauth/token", "").await.is(204);
        assert_eq!(allowed.header("access-control-allow-credentials"), None);
        assert_eq!(
            preflight.send("OPTIONS", "/_latch/oauth/authorize", "").await.header("access-control-allow-origin"),
            None
        );
    }
}

#[tokio::test]
async fn with_a_console_host_nobody_consents_where_an_apps_script_runs() {
    let (_site, owner) = site_with(
        Doorlatch::builder().set("console.host", "admin.example.com").set("public_url", "http://app.example.com"),
    )
    .await;
    let at_console = owner.header("host", "admin.example.com");
    let app = OauthApp::add(&at_console, json!({})).await;
    app.allow(&owner, None).await.is(403).says("served only on admin.example.com");
    assert_eq!(app.connect(&at_console).await.claims()["iss"], "http://admin.example.com/_latch");
    at_console.get(METADATA[2]).await.is(200);

    let terminal = OauthApp::terminal(&owner);
    activate(&owner, &terminal.start_device().await.field("user_code"), None).await.is(403);
    terminal.connect_device(&at_console, None).await.holder.get("/").await.is(200);
}

#[tokio::test]
async fn a_flow_can_move_between_nodes_and_ends_on_all_of_them() {
    let (site, owner, app) = provider().await;
    let (_latch, address) = site.another_node(Doorlatch::builder()).await;
    let second = Client::new(address);
    let granted = Grant::read(&app, app.through(second.clone()).trade(&app.code(&owner).await).await);
    assert_eq!(granted.claims()["iss"], issuer_of(&site));
    assert_eq!(second.get("/_latch/oauth/jwks").await.json(), owner.get("/_latch/oauth/jwks").await.json());
    granted.refreshed().await.holder.at(address).get("/_latch/oauth/userinfo").await.is(200);

    let on_second = OauthApp::terminal(&second).connect_device(&owner.at(address), None).await.holder;
    let streams = open_streams(&on_second).await;
    disconnect(&owner).await;
    on_second.get("/").await.is(401);
    all_close(streams).await;
}

#[tokio::test]
async fn in_every_dialect_a_token_opens_what_it_is_for_and_none_of_the_dialects_routes() {
    for (dialect, own_route) in [
        ("milady", None),
        ("snippbot", Some("/api/auth/keys")),
        ("mallard", Some("/api/keys")),
        ("docsfy", Some("/api/auth/me")),
        ("certautopilot", None),
    ] {
        let launch =
            Launch::guarding(&App::start().await).await.flags(&["--mcp", "/mcp"]).env("DOORLATCH_DIALECT", dialect);
        let launch = launch.env("MILADY_API_TOKEN", "chosen by a person").env("ADMIN_KEY", "chosen by a person");
        launch.add_user("ada", "owner").await;
        let server = launch.start().await;
        let ada = server.client().login("ada").await;
        let challenge = server.client().post("/mcp", json!({})).await.is(401);
        assert!(challenge.header("www-authenticate").unwrap().contains("resource_metadata"), "{dialect}");
        let terminal = OauthApp::terminal(&ada).connect_device(&ada, None).await.holder;
        let agent = OauthApp::register(&ada, json!({})).await.connect(&ada).await.holder;
        for (holder, path) in [(&terminal, "/api/notes"), (&agent, "/mcp")] {
            let seen = holder.get(path).await;
            assert!(seen.app_saw("remote-user").unwrap() == "ada" && !seen.text().contains("latcha_"), "{dialect}");
        }
        agent.get("/api/notes").await.is(401);
        for route in own_route.into_iter() {
            terminal.get(route).await.is(401);
        }
    }
}

#[tokio::test]
async fn a_grant_stops_when_its_users_provider_no_longer_vouches_for_them() {
    let upstream = MockProvider::openid("corp").await;
    let settings = upstream.settings().group("staff", "viewer").set("recheck_after", "1h");
    let (site, _, app) = provider_with(Doorlatch::builder().provider(settings)).await;
    upstream.share_clock(&site.clock);
    upstream.set_groups("ann", &["staff"]);
    let granted = app.with("scope", "offline_access").connect(&upstream.sign_in(&site.client(), "ann").await).await;
    site.advance(3500);
    let granted = granted.refreshed().await;
    granted.userinfo().await.is(200);
    site.advance(101);
    granted.has_ended().await;
}
