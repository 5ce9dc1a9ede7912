//! Clients that register themselves.

use super::*;
use crate::console::forms::Html;
use crate::support::oauth::*;
use crate::support::provider::Signer;
use crate::support::steps::*;

#[tokio::test]
async fn registration_is_off_without_an_mcp_server() {
    let (site, owner) = site().await;
    OauthApp::try_register(&site.client(), json!({})).await.is(404);
    let metadata = site.client().get("/_latch/.well-known/openid-configuration").await.json();
    assert!(metadata["registration_endpoint"].is_null() && metadata["client_id_metadata_document_supported"].is_null());
    for path in ["oauth-authorization-server", "oauth-protected-resource", "openid-configuration"] {
        assert!(owner.get(&format!("/.well-known/{path}")).await.app_saw("remote-user").is_some());
    }
}

#[tokio::test]
async fn what_real_clients_send_is_taken_and_what_could_harm_is_not() {
    let (site, owner) = site_with(with_mcp()).await;
    let grants = ["authorization_code", "urn:ietf:params:oauth:grant-type:jwt-bearer"];
    let fields = json!({ "redirect_uris": ["cursor://app/callback"], "grant_types": grants, "token_endpoint_auth_method": null });
    let made = OauthApp::try_register(&site.client(), fields.clone()).await.is(201).json();
    assert_eq!(
        json!([made["grant_types"], made["client_secret_expires_at"]]),
        json!([["authorization_code", "refresh_token"], 0])
    );
    let app = OauthApp::register(&owner, fields).await;
    app.ask(&owner).await.says("the app that opens cursor: links").says("nobody has checked it");
    assert_eq!(app.without_pkce().ask(&owner).await.is(400).onward(), None);
    let granted = app.with("scope", "openid email mcp").connect(&owner).await;
    assert_eq!(json!([granted.issued["scope"], granted.issued["id_token"]]), json!(["mcp", null]));
    granted.userinfo().await.is(401);
    assert!(app.call("introspect", &[("token", &granted.access)]).await.is(200).json()["sub"].is_null());
    app.ask(&owner).await.is(200).says("Allow Agent?");

    for address in [
        "javascript://x/%0aalert(1)",
        "data:text/html,x",
        "file:///x",
        "http://app.example.com/",
        "https://a.example/#x",
    ] {
        OauthApp::try_register(&site.client(), json!({ "redirect_uris": [address] }))
            .await
            .fails(400, "invalid_redirect_uri");
    }
    for fields in
        [json!({ "grant_types": ["implicit"] }), json!({ "client_name": 7 }), json!({ "x": "y".repeat(17_000) })]
    {
        OauthApp::try_register(&site.client(), fields).await.fails(400, "invalid_client_metadata");
    }
}

#[tokio::test]
async fn a_registered_address_makes_no_open_redirect() {
    let (site, owner) = site_with(with_mcp()).await;
    let app = OauthApp::register(&owner, json!({ "redirect_uris": ["https://evil.example/"] })).await;
    for asking in [app.with("response_type", "token"), app.with("prompt", "none")] {
        assert_eq!(asking.ask(&site.client()).await.is(400).says("Go back to evil.example").onward(), None);
    }
    let anothers = OauthApp::add(&owner, json!({})).await.connect(&owner.add_user("ada", "viewer").await).await;
    assert_eq!(
        app.with("id_token_hint", anothers.id_token()).with("asked_at", "1").ask(&owner).await.is(400).onward(),
        None
    );
    let local = OauthApp::register(&owner, json!({})).await;
    assert_eq!(local.with("response_type", "token").ask(&owner).await.brings("error"), "unsupported_response_type");
}

#[tokio::test]
async fn a_flood_is_throttled_and_capped_and_pushes_out_no_client_in_use() {
    let (site, owner) = site_with(with_mcp()).await;
    let (used, waiting) = (OauthApp::register(&owner, json!({})).await, OauthApp::register(&owner, json!({})).await);
    let granted = used.connect(&owner).await;
    let register = async |source| OauthApp::try_register(&site.client().from(source), json!({})).await;
    for _ in 0..20 {
        register(1).await.is(201);
    }
    register(1).await.fails(429, "temporarily_unavailable");
    let copies = "INSERT INTO oauth_clients (seq, id, name, kind, redirect_uris, logout_uris, is_public, created_at) \
        SELECT 1000 + n, 'flood' || n, name, kind, redirect_uris, logout_uris, is_public, created_at FROM oauth_clients, \
        (WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 979) SELECT n FROM numbers) t \
        WHERE seq = (SELECT MAX(seq) FROM oauth_clients)";
    run_sql(&site, copies).await;
    register(2).await.is(429);
    waiting.ask(&owner).await.is(200);

    site.advance(601);
    register(2).await.is(201);
    assert_eq!(site.storage.count("oauth_clients").await, 1001);
    waiting.ask(&owner).await.is(400);
    granted.refreshed().await;
    assert_eq!(listed(&owner, "clients", "client_id").await, [used.id]);
}

#[tokio::test]
async fn unused_clients_expire() {
    // A short retention makes a sweep run every second.
    let (site, owner, _) = provider_with(with_mcp().set("audit.retention", "1")).await;
    OauthApp::register(&owner, json!({})).await;
    OauthApp::register(&owner, json!({})).await.connect(&owner).await;
    for (days, left) in [(1, 2), (90, 1)] {
        site.advance(days * 86_400);
        eventually("the sweep", async || (site.storage.count("oauth_clients").await == left).then_some(())).await;
    }
}

#[tokio::test]
async fn a_client_that_names_an_assertion_and_also_offers_none_is_public() {
    let (site, owner) = site_with(with_mcp()).await;
    let named = json!({ "token_endpoint_auth_method": "private_key_jwt" });
    OauthApp::try_register(&site.client(), named.clone()).await.fails(400, "invalid_client_metadata");
    let fields = merged(named, json!({ "token_endpoint_auth_methods_supported": ["none", "private_key_jwt"] }));
    let made = OauthApp::try_register(&site.client(), fields.clone()).await.is(201).json();
    assert_eq!(json!([made["token_endpoint_auth_method"], made["client_secret"]]), json!(["none", null]));
    let app = OauthApp::register(&owner, fields).await;
    app.trade(&app.code(&owner).await).await.is(200);
}

#[tokio::test]
async fn a_client_can_prove_itself_with_an_assertion() {
    let (site, owner) = site_with(with_mcp()).await;
    let (signer, now) = (Signer::new("ES256", "own"), unix_seconds(&site.clock));
    let fields = json!({ "token_endpoint_auth_method": "private_key_jwt", "jwks": { "keys": [signer.jwk()] } });
    let app = OauthApp::register(&owner, fields).await;
    let (code, usual) =
        (app.code(&owner).await, json!({ "iss": app.id, "sub": app.id, "aud": issuer_of(&site), "exp": now + 60 }));
    let trade = async |signer: &Signer, claims| {
        let assertion = signer.sign(&json!({ "alg": signer.algorithm, "kid": "own" }), &merged(usual.clone(), claims));
        let proof = [
            ("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"),
            ("client_assertion", &assertion),
        ];
        post_form(&app.caller, "token", &[&app.trading(&code)[..], &proof].concat()).await
    };
    app.trade(&code).await.fails(401, "invalid_client");
    for forger in ["ES256", "HS256", "none"] {
        trade(&Signer::new(forger, "own"), json!({})).await.fails(401, "invalid_client");
    }
    let times = [
        json!({ "exp": now - 120 }),
        json!({ "exp": now + 7200 }),
        json!({ "exp": null }),
        json!({ "nbf": now + 600 }),
    ];
    for claims in times.into_iter().chain([json!({ "iss": "another" }), json!({ "aud": "https://elsewhere.example" })])
    {
        trade(&signer, claims).await.fails(401, "invalid_client");
    }
    trade(&signer, json!({ "aud": [format!("{}/oauth/token", issuer_of(&site))] })).await.is(200);
}
