//! A request must pass under every reading that an app might give it.

use super::*;

#[tokio::test]
async fn whatever_could_be_upgraded_needs_the_role_for_a_websocket() {
    for way in both_ways().await {
        let (viewer, operator) = (way.holder("viewer").await, way.holder("operator").await);
        for method in ["GET", "HEAD", "OPTIONS"] {
            for client in [
                viewer.upgrading(),
                viewer.header("upgrade", "h2c").also("upgrade", "x, WebSocket/13"),
                viewer.header("sec-websocket-key", "x"),
            ] {
                client.send(method, "/ws", "").await.is(403);
            }
        }
        way.stranger.send("OPTIONS", "/preflight", "").await.is(200);
        way.stranger.upgrading().send("OPTIONS", "/preflight", "").await.is(401);
        for client in [operator.upgrading().without("connection"), operator.upgrading().header("upgrade", "h2c")] {
            assert_eq!(client.get("/ws").await.is(200).app_saw("upgrade"), None);
        }
        assert_eq!(operator.upgrading().send("OPTIONS", "/ws", "").await.is(200).app_saw("upgrade"), None);
    }
}

#[tokio::test]
async fn a_handshake_does_not_lower_the_role_that_its_method_needs() {
    let site = Embedded::start(Doorlatch::builder().dialect("snippbot")).await;
    let (_, key) = site.owner().await.add_key(json!({ "role": "viewer" })).await;
    let viewer = site.client().bearer(&key);
    assert_eq!(viewer.handshake("/ws/chat").await, 101);
    viewer.upgrading().send("DELETE", "/ws/chat", "").await.is(403);
    site.client().upgrading().send("HEAD", &format!("/ws/chat?token={key}"), "").await.is(401);
}

#[tokio::test]
async fn no_other_protocol_is_offered_to_the_app_and_a_handshake_has_no_body() {
    for way in both_ways().await {
        let offering = way.stranger.header("connection", "upgrade, http2-settings").header("upgrade", "h2c");
        let reply = offering.header("http2-settings", "AAMAAABk").get("/open/x").await.is(200);
        assert_eq!(["upgrade", "connection", "http2-settings"].map(|name| reply.app_saw(name)), [None, None, None]);

        way.stranger.upgrading().send("GET", "/open/x", "GET /admin HTTP/1.1").await.refuses(400, "malformed_request");
        let chunked = "GET /open/x HTTP/1.1\r\nhost: a\r\nconnection: close\r\nupgrade: websocket\r\ntransfer-encoding: chunked\r\n\r\n0\r\n\r\n";
        assert!(way.stranger.raw(chunked).await.contains("has no body"));
        assert_eq!(way.stranger.header("content-length", "0").handshake("/open/x").await, 101);
    }
}

#[tokio::test]
async fn a_method_named_in_the_query_or_a_header_must_pass_the_rules_too() {
    for way in both_ways().await {
        let operator = way.holder("operator").await;
        for query in ["_method=DELETE", "a=1&%5Fmethod=delete", "a=1;.method[]=DELETE", "_method=PUT&_method=DELETE"] {
            operator.send("POST", &format!("/files/a?{query}"), "").await.refuses(403, "insufficient_role");
        }
        for name in ["x-http-method-override", "x_http_method", "x-method-override"] {
            operator.header(name, "delete").send("POST", "/files/a", "").await.refuses(403, "insufficient_role");
        }
        for target in ["/files/a?_method=PUT", "/files/a?method=DELETE"] {
            assert_eq!(operator.send("POST", target, "").await.is(200).field("target"), target);
        }
        operator.header("x-payment-method", "DELETE").send("POST", "/files/a", "").await.is(200);
        way.owner
            .header("origin", "http://evil.test")
            .get("/x?_method=PUT")
            .await
            .refuses(403, "csrf_validation_failed");
    }
}

#[tokio::test]
async fn a_path_is_judged_as_an_app_below_a_prefix_or_a_url_parser_reads_it() {
    for way in both_ways().await {
        let viewer = way.holder("viewer").await;
        for target in ["/wiki/..%2fadmin/x", "/wiki/a/..%2f..%2f..%2fadmin", "/\\host/admin", "/wiki/%2fhost/admin"] {
            viewer.get(target).await.refuses(403, "insufficient_role");
        }
        viewer.get("/wiki/a%2fb").await.is(200);
    }
}

#[tokio::test]
async fn only_a_route_that_strips_its_prefix_refuses_a_path_that_climbs() {
    let app = App::start().await;
    let route = |fields: &str| format!("[[route]]\nupstream = '{}'\n{fields}\n", app.url());
    let routes = route("path = '/wiki'\nstrip_prefix = true\nhost = 'a.test'") + &route("path = '/photos'");
    let launch = Launch::guarding(&app).await.flags(&["--trusted-proxy", "127.0.0.1"]).config(routes);
    let (server, (_, key)) = (launch.start().await, launch.add_key("viewer", &[]).await);
    for (host, path, status) in [
        ("a.test", "/wiki/..%2fx", 400),
        ("a.test", "/wiki/a%2fb", 200),
        ("a.test", "/photos/..%2fx", 200),
        ("b.test", "/wiki/..%2fx", 200),
    ] {
        let viewer = server.client().bearer(&key).header("host", host);
        viewer.get(path).await.is(status);
        viewer.get(&format!("/_latch/verify/envoy{path}")).await.is(status);
    }
}

#[tokio::test]
async fn an_ambiguous_path_is_not_public_even_if_every_reading_is() {
    for way in both_ways().await {
        for target in ["/open/a%2fb", "/open/a;b", "/open/a.", "/open/%2541", "/open/%c0%ae", "/open/a%0ab"] {
            way.stranger.get(target).await.refuses(401, "no_auth");
        }
        way.stranger.get("/open/a%20b").await.is(200);
    }
}

#[tokio::test]
async fn the_app_is_told_the_lowest_role_and_only_the_groups_that_are_held() {
    for way in both_ways().await {
        let ann = way.owner.add_user("ann", "viewer").await;
        way.owner.post("/_latch/api/projects", json!({ "id": "mine" })).await.is(201);
        let grant = "/_latch/api/projects/mine/grants/ann";
        way.owner.send_json("PUT", grant, json!({ "role": "admin" })).await.is(200);
        for (target, role) in [
            ("/projects/mine/settings", "admin"),
            ("/projects/mine/a%2fb", "admin"),
            ("/projects/mine/..%2ftheirs/settings", "viewer"),
            ("/projects/mine/..;/theirs/settings", "viewer"),
        ] {
            assert_eq!(ann.get(target).await.is(200).app_saw("remote-role").unwrap(), role, "{target}");
        }
    }
}

#[tokio::test]
async fn a_projects_key_names_no_group_once_its_user_has_left_it() {
    let site = Embedded::start(Doorlatch::builder().rule(Rule::role("/p/{project}", Role::None))).await;
    let owner = site.owner().await;
    let (ann, grant) = (owner.add_user("ann", "none").await, "/_latch/api/projects/blog/grants/ann");
    owner.post("/_latch/api/projects", json!({ "id": "blog" })).await.is(201);
    owner.send_json("PUT", grant, json!({ "role": "viewer" })).await.is(200);
    let key = site.client().bearer(&ann.add_key(json!({ "role": "viewer", "project": "blog" })).await.1);
    assert_eq!(key.get("/p/blog").await.app_saw("remote-groups").as_deref(), Some("blog"));
    owner.delete(grant).await.is(204);
    assert_eq!(key.get("/p/blog").await.app_saw("remote-groups"), None);
}

#[tokio::test]
async fn a_second_origin_is_not_passed_over() {
    for way in both_ways().await {
        let own = way.owner.header("origin", &format!("http://{}", way.owner.address));
        let own = own.header("sec-fetch-site", "same-origin");
        own.send("POST", "/x", "").await.is(200);
        for (name, value) in [("origin", "http://evil.test"), ("sec-fetch-site", "cross-site")] {
            own.also(name, value).send("POST", "/x", "").await.refuses(403, "csrf_validation_failed");
        }
    }
}

#[tokio::test]
async fn the_public_url_is_our_origin_only_on_its_own_host_or_a_proxys_name_for_us() {
    for way in both_ways_with(axum::Router::new(), &[("public_url", "https://app.test:8443")]).await {
        for (host, status) in [("app.test", 200), ("doorlatch", 200), ("other.test", 403)] {
            way.owner
                .header("host", host)
                .header("origin", "https://app.test:8443")
                .send("POST", "/x", "")
                .await
                .is(status);
        }
    }
}

#[tokio::test]
async fn the_app_routes_by_the_host_that_the_rules_saw() {
    for way in both_ways_with(axum::Router::new(), &[("trusted_proxy", "127.0.0.1")]).await {
        let client = way.stranger.header("host", "admin.test").header("connection", "host");
        assert_eq!(client.get("http://blog.test/open/x").await.app_saw("host").unwrap(), "blog.test");
        let listed = way.stranger.header("x-forwarded-host", "admin.test, blog.test").get("/open/x").await;
        assert_eq!(listed.app_saw("x-forwarded-host").unwrap(), "blog.test");
    }
}
