use super::head;
use crate::support::site::Site;
use crate::support::*;

#[tokio::test]
async fn no_spelling_of_an_identity_header_reaches_the_app_even_on_a_public_path() {
    let site = Site::with(|launch| launch.flags(&["--public", "/open"])).await;
    let names = [
        "Remote-User",
        "Remote_User",
        "remote.user",
        "REMOTE-ROLE",
        "Remote_Groups",
        "Remote-Email",
        "X-Forwarded-User",
        "X-Original-URL",
    ];
    let forging =
        |client: Client| names.iter().fold(client, |client, name| client.also(name, "forged").also(name, "forged"));
    for (client, user) in [(site.server.client(), None), (site.script.clone(), Some("key:test"))] {
        let reply = forging(client).get("/open").await.is(200);
        assert!(!reply.text().contains("forged"), "{}", reply.text());
        assert_eq!(reply.app_saw("remote-user").as_deref(), user);
    }
}

#[tokio::test]
async fn connection_cannot_name_our_headers_away() {
    let site = Site::start().await;
    let reply = site
        .script
        .header("connection", "remote-user, x-forwarded-for, host, x-hop")
        .header("x-hop", "1")
        .get("/")
        .await;
    assert_eq!(
        [reply.app_saw("remote-user").unwrap(), reply.app_saw("x-forwarded-for").unwrap()],
        ["key:test", "127.0.0.1"]
    );
    assert!(reply.app_saw("host").is_some() && reply.app_saw("x-hop").is_none());
}

#[tokio::test]
async fn a_trailer_cannot_carry_an_identity() {
    let trailers = async |body: axum::body::Body| {
        format!("{:?}", http_body_util::BodyExt::collect(body).await.unwrap().trailers())
    };
    let site =
        Site::around(App::with(axum::Router::new().route("/", axum::routing::post(trailers))).await, |launch| launch)
            .await;
    let client = site
        .script
        .header("transfer-encoding", "chunked")
        .header("trailer", "remote-user")
        .header("connection", "close");
    let answer = client.raw(head(&client, "POST / HTTP/1.1") + "\r\n2\r\nhi\r\n0\r\nremote-user: forged\r\n\r\n").await;
    assert!(answer.ends_with("None"), "{answer}");
}

#[tokio::test]
async fn the_app_learns_the_users_name_role_email_and_projects() {
    let site = Site::start().await;
    let launch = &site.server.launch;
    launch
        .cli_with_input(
            &["user", "add", "Zoë", "--role", "viewer", "--email", "zoe@example.com", "--password-stdin"],
            PASSWORD,
        )
        .await
        .ok();
    for project in ["beta", "alpha"] {
        launch.cli(&["project", "add", project]).await.ok();
        launch.cli(&["project", "grant", project, "zoë", "admin"]).await.ok();
    }
    let reply = site.server.client().login("ZOE@example.com").await.get("/").await;
    let seen = ["user", "role", "email", "groups"].map(|name| reply.app_saw(&format!("remote-{name}")).unwrap());
    assert_eq!(seen, ["Zoë", "viewer", "zoe@example.com", "alpha,beta"]);
}

#[tokio::test]
async fn the_apps_own_cookies_and_authorization_pass_untouched() {
    let site = Site::start().await;
    let owner = site.server.owner().await;
    let ours = owner.headers["cookie"].to_str().unwrap();
    for authorization in ["Bearer the-apps-own", "Basic YXBwOnNlY3JldA==", "token abc"] {
        let client =
            owner.header("cookie", &format!(r#"a={{"x":"é,"}}; {ours}; flag"#)).header("authorization", authorization);
        let reply = client.header("x-api-key", "the-apps-key").get("/?token=the-apps").await;
        assert_eq!(reply.app_saw("cookie").unwrap(), r#"a={"x":"é,"}; flag"#);
        assert_eq!(
            [reply.app_saw("authorization").unwrap(), reply.app_saw("x-api-key").unwrap()],
            [authorization, "the-apps-key"]
        );
        assert_eq!(reply.field("target"), "/?token=the-apps");
    }
    let (_, key) = site.server.launch.add_key("viewer", &[]).await;
    let both = site.server.client().header("x-api-key", &key).bearer("the-apps-own").get("/").await;
    assert_eq!(
        (both.app_saw("authorization").as_deref(), both.app_saw("x-api-key")),
        (Some("Bearer the-apps-own"), None)
    );
}

#[tokio::test]
async fn a_credential_that_was_not_needed_is_removed_too() {
    let site = Site::with(|launch| launch.flags(&["--public", "/open"])).await;
    let owner = site.server.owner().await;
    let (id, key) = owner.add_key(json!({ "role": "viewer" })).await;
    let everywhere = owner.bearer(&key).also("authorization", &format!("Bearer {key}")).header("x-api-key", &key);
    everywhere.get(&format!("/?a=1&token={key}")).await.is(200);
    owner.delete(&format!("/_latch/api/keys/{id}")).await.is(204);
    assert_eq!(everywhere.get("/open").await.app_saw("remote-user"), None);
    assert!(!format!("{:?}", site.app.seen()).contains("latch_"), "{:?}", site.app.seen());
}

#[tokio::test]
async fn forwarding_headers_count_only_from_a_trusted_proxy() {
    let site = Site::with(|launch| launch.flags(&["--trusted-proxy", "127.0.1.9/32"])).await;
    let claims = [
        ("x-forwarded-for", "203.0.113.1, 192.0.2.1"),
        ("x-forwarded-proto", "https"),
        ("x-forwarded-host", "app.test"),
        ("x-forwarded-port", "443"),
        ("x-real-ip", "203.0.113.1"),
        ("x_forwarded_for", "203.0.113.1"),
        ("forwarded", "for=203.0.113.1"),
    ];
    let claiming = claims.iter().fold(site.script.clone(), |client, (name, value)| client.header(name, value));
    let seen = async |client: Client| {
        let reply = client.get("/").await;
        claims.map(|(name, _)| reply.app_saw(name).unwrap_or_default())
    };
    assert_eq!(
        seen(claiming.clone()).await,
        ["127.0.0.1", "http", &site.server.address.to_string(), "", "127.0.0.1", "", ""]
    );
    let trusted = seen(claiming.from(9)).await;
    assert_eq!(trusted[..6], ["203.0.113.1, 192.0.2.1, 127.0.1.9", "https", "app.test", "443", "192.0.2.1", ""]);
}
