//! A dialect covers its own app, wherever that is mounted, and no other.

use super::{Pair, check};
use crate::support::client::{closed, echoes};
use crate::support::*;

const ADMIN_KEY: &str = "a key of over sixteen characters";

async fn docsfy(config: &str) -> Pair {
    Pair::launched(Launch::new().await.env("ADMIN_KEY", ADMIN_KEY), &format!("dialect = 'docsfy'\n{config}")).await
}

#[tokio::test]
async fn a_second_app_is_neither_opened_nor_answered_for() {
    let config = "trusted_proxy = ['127.0.0.1']\nupstream = '$FIRST'
        route = [{ host = 'wiki.test', upstream = '$SECOND' }, { name = 'files', path = '/files', upstream = '$SECOND' }]";
    let pair = docsfy(config).await;
    let (stranger, key) = (pair.server.client(), pair.server.launch.add_key("viewer", &[]).await.1);
    stranger.get("/login").await.is(200);
    for (host, path) in [("wiki.test", "/login"), ("wiki.test", "/api/models"), ("localhost", "/files/a")] {
        let refused = stranger.header("host", host).get(path).await.refuses(401, "no_auth");
        assert!(refused.header("www-authenticate").unwrap().starts_with("Basic"));
        check(&stranger, "GET", host, path).await.is(401);
    }
    for viewer in [stranger.basic("git", &key), stranger.bearer(ADMIN_KEY)] {
        for path in ["/api/admin/stats", "/api/auth/me"] {
            assert_eq!(viewer.header("host", "wiki.test").get(path).await.is(200).app_saw("authorization"), None);
        }
    }
    stranger.bearer(&key).get("/api/admin/stats").await.is(403);
    pair.server.logged("the docsfy dialect's rules do not cover \"wiki.test\"").await;
}

#[tokio::test]
async fn the_product_keeps_its_rules_endpoints_and_words_under_a_prefix() {
    let mounted = "{ path = '/d', strip_prefix = true, upstream = '$FIRST'";
    let beside = "{ host = 'wiki.test', upstream = '$SECOND' }";
    for routes in [
        format!("{mounted} }}"),
        format!("{beside}, {mounted}, dialect = true }}"),
        format!("{beside}, {}, name = 'docsfy' }}", mounted.replace("true", "false")),
    ] {
        let pair = docsfy(&format!("route = [{routes}]")).await;
        let (stranger, viewer) = (pair.server.client(), pair.key("viewer", &[]).await);
        stranger.get("/d/login").await.is(200);
        assert_eq!(stranger.get("/d/api/projects").await.is(401).field("detail"), "Unauthorized");
        assert_eq!(stranger.browsing().get("/d/docs/a").await.is(302).header("location"), Some("/d/login"));
        viewer.get("/d/api/admin/stats").await.is(403);
        assert_eq!(viewer.handshake("/d/api/ws").await, 101);
        let login =
            stranger.post("/d/api/auth/login", json!({ "username": "admin", "api_key": ADMIN_KEY })).await.is(200);
        stranger.with_session(&login).get("/d/api/admin/stats").await.is(200);
        assert_eq!(pair.explain(&["POST", "/d/api/auth/login"]).await["allowed"], Value::Null);
        let is_probe = |seen: &Value| seen["target"] == "/api/doorlatch-probe";
        let (probes, passed_on): (Vec<_>, Vec<_>) = pair.first.seen().into_iter().partition(is_probe);
        assert_eq!((probes.len(), passed_on.len()), (1, 3), "{routes}");
        assert!(
            pair.second.seen().is_empty() && stranger.header("host", "wiki.test").get("/login").await.status != 200
        );
    }
}

#[tokio::test]
async fn a_cookie_for_one_of_the_products_paths_moves_with_it() {
    let config = "dialect = 'certautopilot'\nroute = [{ path = '/certs', strip_prefix = true, upstream = '$FIRST' }]";
    let pair = Pair::start(config).await;
    pair.server.launch.add_user("ann", "owner").await;
    let login = pair
        .server
        .client()
        .post("/certs/api/v1/auth/login", json!({ "email": "ann", "password": PASSWORD }))
        .await
        .is(200);
    let refresh = login.all("set-cookie").into_iter().find(|cookie| cookie.starts_with("cap_refresh")).unwrap();
    assert!(refresh.contains("; Path=/certs/api/v1/auth"), "{refresh}");
}

#[tokio::test]
async fn an_app_that_may_be_the_product_keeps_its_guards_and_gains_no_opening() {
    let unclear =
        docsfy("route = [{ host = 'a.test', upstream = '$FIRST' }, { host = 'b.test', upstream = '$SECOND' }]").await;
    unclear.server.logged("the docsfy dialect's rules open nothing in \"a.test\"; write dialect = true").await;
    unclear.server.client().header("host", "a.test").get("/login").await.is(401);
    let split = docsfy("upstream = '$FIRST'\nroute = [{ path = '/api', upstream = '$SECOND' }]").await;
    let stripped = docsfy("route = [{ path = '/api', strip_prefix = true, upstream = '$SECOND' }]").await;
    for pair in [unclear, split, stripped] {
        let viewer = pair.key("viewer", &[]).await.header("host", "a.test");
        viewer.get("/api/projects").await.is(200);
        viewer.get("/api/admin/stats").await.is(403);
        viewer.without("authorization").get("/api/projects").await.is(401);
    }
}

#[tokio::test]
async fn a_guess_at_the_product_is_warned_of_and_is_never_an_app_for_members() {
    let pair = docsfy("route = [{ name = 'hr', upstream = '$FIRST', project = 'hr', members_only = true }]").await;
    pair.server.client().get("/login").await.is(401);
    pair.reload("dialect = 'docsfy'\nroute = [{ name = 'graphs', upstream = '$FIRST' }]").await;
    pair.server.logged("rules open pages to strangers in \"graphs\"").await;
    pair.reload(
        "dialect = 'docsfy'\nupstream = '$FIRST'\nroute = [{ name = 'Docs', host = 'a', upstream = '$SECOND' }]",
    )
    .await;
    pair.server.logged("rules do not cover \"Docs\"").await;
}

#[tokio::test]
async fn open_mode_and_strict_cors_stop_at_the_products_app() {
    let pair =
        Pair::start("dialect = 'milady'\nupstream = '$FIRST'\nroute = [{ path = '/dav', upstream = '$SECOND' }]").await;
    pair.server.client().get("/api/status").await.is(200);
    pair.server.client().get("/dav/a").await.is(401);
    pair.server.client().get("/x/..%2fdav/a").await.is(400);
    assert_eq!(pair.key("viewer", &[]).await.send("OPTIONS", "/dav/a", "").await.is(200).field("method"), "OPTIONS");
}

#[tokio::test]
async fn only_the_product_is_down_in_the_products_words() {
    let pair = docsfy("upstream = 9\nroute = [{ path = '/files', upstream = 7, dialect = false }]").await;
    let viewer = pair.key("viewer", &[]).await;
    assert_eq!(viewer.get("/api/projects").await.is(502).json()["code"], Value::Null);
    viewer.get("/files/a").await.refuses(502, "upstream_unreachable");
}

#[tokio::test]
async fn a_route_that_takes_over_the_api_on_one_of_the_products_hosts_keeps_its_guards_and_endpoints() {
    let api = "{ host = 'docs.test', path = '/api', upstream = '$SECOND' }";
    for config in [
        format!("upstream = '$FIRST'\nroute = [{api}]"),
        format!("route = [{api}, {{ host = '*.test', upstream = '$FIRST', dialect = true }}]"),
    ] {
        let pair = docsfy(&config).await;
        pair.key("viewer", &[]).await.header("host", "docs.test").get("/api/admin/stats").await.is(403);
        let stranger = pair.server.client().header("host", "docs.test");
        stranger.post("/api/auth/login", json!({ "username": "admin", "api_key": ADMIN_KEY })).await.is(200);
        stranger.get("/api/models").await.is(401);
    }
}

#[tokio::test]
async fn a_product_whose_api_has_a_server_of_its_own_is_whole_on_both() {
    let routes = "{ path = '/api', upstream = '$SECOND' }, { host = 'api.test', upstream = '$SECOND' }";
    let pair = docsfy(&format!("upstream = '$FIRST'\nroute = [{routes}]")).await;
    let (stranger, viewer) = (pair.server.client(), pair.key("viewer", &[]).await);
    viewer.header("host", "api.test").get("/api/admin/stats").await.is(403);
    assert_eq!([stranger.get("/login").await.status, stranger.get("/api/models").await.status], [200; 2]);
    assert_eq!([viewer.handshake("/api/ws").await, viewer.get("/api/admin/stats").await.status], [101, 403]);
}

#[tokio::test]
async fn the_app_around_a_part_that_is_stated_keeps_the_guards_and_is_not_opened() {
    let pair = docsfy("upstream = '$FIRST'\nroute = [{ path = '/docs', upstream = '$SECOND', dialect = true }]").await;
    pair.server.client().get("/login").await.is(401);
    pair.key("viewer", &[]).await.get("/api/admin/stats").await.is(403);
    pair.server.logged("open nothing in the app of upstream; give that app a [[route]]").await;
}

#[tokio::test]
async fn a_part_of_the_product_keeps_its_projects_unless_it_is_for_members() {
    let config = "dialect = 'certautopilot'\nupstream = '$FIRST'\nroute = [{ path = '/api/v1', upstream = '$SECOND' }]";
    let pair = Pair::start(config).await;
    pair.server.launch.cli(&["project", "add", "web"]).await.ok();
    let key = pair.key("viewer", &["--project", "web"]).await;
    key.get("/api/v1/projects/web/certificates").await.is(200);
    key.get("/api/v1/projects/other/certificates").await.is(403);
    pair.reload(&config.replace(" }]", ", project = 'hr', members_only = true }]")).await;
    key.get("/api/v1/projects/web/certificates").await.is(403);
    pair.reload(&config.replace("path = '/api/v1'", "dialect = true, project = 'hr', members_only = true")).await;
    for path in ["/api/v1/projects/web/certificates", "/api/v1/auth/other"] {
        key.get(path).await.is(403);
        pair.key("viewer", &["--project", "hr"]).await.get(path).await.is(200);
    }
}

#[tokio::test]
async fn the_product_lies_below_one_of_its_own_paths_only_where_that_is_stated() {
    for (keys, is_open) in [
        ("strip_prefix = true, dialect = true", true),
        ("strip_prefix = true, name = 'docsfy'", true),
        ("strip_prefix = true", false),
        ("dialect = true", false),
    ] {
        let pair = docsfy(&format!("route = [{{ path = '/docs', upstream = '$FIRST', {keys} }}]")).await;
        assert_eq!(pair.server.client().get("/docs/login").await.status == 200, is_open, "{keys}");
        pair.server.client().get("/docs/docs/a").await.is(401);
        pair.key("viewer", &[]).await.get("/docs/api/admin/stats").await.is(403);
        assert_eq!(pair.server.log().contains("/docs is one of docsfy's own paths"), !is_open, "{keys}");
    }
    for host in ["localhost", "app.test"] {
        let spread = format!(
            "route = [{{ host = '{host}', upstream = '$FIRST', dialect = true }},
                {{ host = 'localhost', path = '/docs', strip_prefix = true, upstream = '$SECOND', dialect = true }}]"
        );
        let pair = docsfy(&spread).await;
        pair.server.client().header("host", "localhost").get("/docs/a").await.is(401);
    }
}

#[tokio::test]
async fn the_only_route_is_a_doubtful_guess_where_a_proxy_may_know_the_product() {
    let route = "route = [{ host = 'wiki.test', upstream = '$FIRST' }]";
    let pair = docsfy(route).await;
    assert_eq!(pair.explain(&["GET", "http://wiki.test/"]).await["warnings"], json!([]));
    pair.reload(&format!("dialect = 'docsfy'\ntrusted_proxy = ['127.0.0.1']\n{route}")).await;
    pair.server.logged("rules open pages to strangers in \"wiki.test\"").await;
}

#[tokio::test]
async fn a_stream_that_open_mode_let_in_ends_when_its_app_leaves_the_dialect() {
    for dialect in ["milady", "mallard"] {
        let config = format!("dialect = '{dialect}'\nroute = [{{ upstream = '$FIRST', dialect = true }}]");
        let pair = Pair::start(&config).await;
        let mut socket = pair.server.client().websocket("/ws").await.unwrap();
        pair.reload(&config).await;
        assert!(echoes(&mut socket).await);
        pair.reload(&config.replace("true", "false")).await;
        closed(&mut socket).await;
    }
}

#[tokio::test]
async fn a_products_rules_for_browsers_stop_at_its_app() {
    let config = "dialect = 'certautopilot'\nupstream = '$FIRST'\nroute = [{ path = '/wiki', upstream = '$SECOND' }]";
    let pair = Pair::start(config).await;
    pair.server.launch.add_user("ann", "owner").await;
    let login = pair.server.client().post("/api/v1/auth/login", json!({ "email": "ann", "password": PASSWORD })).await;
    let person = pair.server.client().with_session(&login.is(200)).without("x-csrf-token");
    let script = pair.key("operator", &[]).await.header("origin", "https://other.test");
    for client in [&person, &script] {
        let sent = [client.send("POST", "/wiki/save", "").await, client.send("POST", "/api/v1/save", "").await];
        assert_eq!(sent.map(|reply| reply.status), [200, 403]);
    }
    person.header("origin", "https://other.test").send("POST", "/wiki/save", "").await.is(403);
}

#[tokio::test]
async fn a_native_jwt_opens_the_other_apps_and_not_the_product() {
    for dialect in ["milady", "snippbot", "mallard", "docsfy", "certautopilot"] {
        let launch = Launch::new().await.env("ADMIN_KEY", ADMIN_KEY).env("MILADY_API_TOKEN", ADMIN_KEY);
        let config =
            format!("dialect = '{dialect}'\nupstream = '$FIRST'\nroute = [{{ path = '/wiki', upstream = '$SECOND' }}]");
        let pair = Pair::launched(launch, &config).await;
        pair.server.launch.add_user("ann", "owner").await;
        let tokens =
            pair.server.client().post("/_latch/api/token", json!({ "username": "ann", "password": PASSWORD })).await;
        let program = pair.server.client().bearer(&tokens.is(200).field("access_token"));
        assert_eq!(program.get("/wiki/a").await.is(200).app_saw("authorization"), None, "{dialect}");
        program.get("/api/things").await.is(401);
    }
}

#[tokio::test]
async fn a_path_for_any_origin_moves_with_the_product() {
    let pair =
        Pair::start("dialect = 'mallard'\nroute = [{ path = '/stats', strip_prefix = true, upstream = '$FIRST' }]")
            .await;
    pair.server.launch.add_user("ann", "owner").await;
    let page = pair.server.client().header("origin", "https://blog.test");
    let preflight = page.header("access-control-request-method", "POST");
    for reply in
        [preflight.send("OPTIONS", "/stats/api/event", "").await, page.send("POST", "/stats/api/event", "").await]
    {
        assert_eq!(reply.header("access-control-allow-origin"), Some("*"));
    }
    assert_eq!(page.get("/stats/api/stats").await.is(401).header("access-control-allow-origin"), None);
}
