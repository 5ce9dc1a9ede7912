use super::head;
use crate::support::site::Site;

const RULES: &str = r#"
[[rule]]
path = "/admin/**"
role = "admin"

[[rule]]
path = "/files/**"
methods = ["delete"]
role = "admin"

[[rule]]
path = "/**"
host = "*.private.test"
role = "owner"

[[rule]]
path = "/status"
methods = ["GET"]
public = true
"#;

async fn site() -> Site {
    Site::with(|launch| launch.config(RULES).flags(&["--public", "/public/**"])).await
}

#[tokio::test]
async fn with_no_rule_a_viewer_reads_and_an_operator_writes() {
    let site = Site::start().await;
    let viewer = site.server.client().bearer(&site.server.launch.add_key("viewer", &[]).await.1);
    for method in ["GET", "HEAD", "OPTIONS"] {
        viewer.send(method, "/", "").await.is(200);
    }
    for method in ["POST", "PUT", "PATCH", "DELETE", "PROPFIND", "get"] {
        viewer.send(method, "/", "").await.refuses(403, "insufficient_role");
        site.script.send(method, "/", "").await.is(200);
    }
    assert_eq!((viewer.handshake("/ws").await, site.script.handshake("/ws").await), (403, 101));
    site.server.logged("the default rule needs operator, not viewer").await;
}

#[tokio::test]
async fn no_spelling_of_a_path_is_public_if_an_app_could_read_it_as_private() {
    let site = site().await;
    for path in [
        "/public/../admin",
        "/public/%2e%2e/admin",
        "/public/..%2fadmin",
        "/public/..%5cadmin",
        "/public/..\\admin",
        "/public/..;/admin",
        "/public/%252e%252e/admin",
        "/public//../admin",
        "/publicity",
        "/PUBLIC/x",
        "/private?x=/status",
        "/private?/../status",
        "/status/more",
    ] {
        assert_eq!(site.server.client().get(path).await.status, 401, "{path}");
    }
    assert!(site.app.seen().is_empty());
}

#[tokio::test]
async fn no_spelling_of_a_path_dodges_a_stricter_rule() {
    let site = site().await;
    for path in [
        "/admin",
        "/admin/",
        "//admin",
        "/x/../admin",
        "/%61dmin",
        "/ADMIN/x",
        "/admin;x/y",
        "/admin%2Fx",
        "/admin./x",
        "/x/..%2Fadmin",
    ] {
        assert_eq!(site.script.get(path).await.status, 403, "{path}");
    }
    site.script.send("dElEtE", "/files/a", "").await.is(403);
    site.script.header("x-http-method-override", "delete").send("POST", "/files/a", "").await.is(403);
    assert!(site.app.seen().is_empty());
}

#[tokio::test]
async fn the_app_gets_the_path_that_the_rule_saw_and_ordinary_encodings_unchanged() {
    let site = site().await;
    assert_eq!(
        site.server.client().get("/admin/../public/./a//b?q=/../x").await.field("target"),
        "/public/a/b?q=/../x"
    );
    for target in ["/a%20b/caf%C3%A9?x=%2F&y=a+b&&", "/@scope%2fname", "/100%25", "/a;v=1", "/dir/", "/?"] {
        assert_eq!(site.script.get(target).await.field("target"), target);
    }
}

#[tokio::test]
async fn a_public_rule_opens_only_its_methods() {
    let site = site().await;
    let stranger = site.server.client();
    stranger.get("/status?x=1").await.is(200);
    stranger.send("HEAD", "/status", "").await.is(200);
    stranger.send("POST", "/status", "").await.is(401);
    stranger.header("x-forwarded-uri", "/status").header("x-original-url", "/status").get("/private").await.is(401);
}

#[tokio::test]
async fn no_spelling_of_a_host_misses_its_rule() {
    let site = site().await;
    for host in ["a.private.test", "a.B.Private.TEST", "a.private.test.", "a.private.test:8080"] {
        assert_eq!(site.script.header("host", host).get("/").await.status, 403, "{host}");
    }
    site.script.get("http://a.private.test/").await.is(403);
    let by_target = site.script.header("host", "a.private.test").get("http://other.test/x").await;
    assert_eq!([by_target.app_saw("host").unwrap(), by_target.field("target")], ["other.test", "/x"]);
}

#[tokio::test]
async fn what_cannot_be_parsed_is_denied() {
    let site = site().await;
    for path in ["/public/%zz", "/public/%", "/public/%00"] {
        site.script.get(path).await.refuses(400, "malformed_request");
    }
    site.script.send("OPTIONS", "*", "").await.is(400);
    let closing = site.script.header("connection", "close");
    for client in [closing.without("host"), closing.also("host", "other.test"), closing.header("host", "a/b")] {
        assert!(client.raw(head(&client, "GET /public/x HTTP/1.1") + "\r\n").await.starts_with("HTTP/1.1 400"));
    }
    assert!(site.app.seen().is_empty());
}

#[tokio::test]
async fn only_the_prefix_is_taken_from_the_app_and_it_can_be_moved() {
    let site = Site::with(|launch| launch.env("DOORLATCH_PREFIX", "/auth/x")).await;
    site.server.logged("/auth/x/setup?code=").await;
    site.server.client().get("/auth/x/healthz").await.is(200);
    site.script.get("/auth/x/nothing").await.refuses(404, "not_found");
    for path in ["/_latch/healthz", "/auth/xy", "/auth"] {
        assert_eq!(site.script.get(path).await.field("target"), path);
    }
}

#[tokio::test]
async fn a_rule_for_reading_a_whole_tree_opens_no_websocket_in_it() {
    let rule = |path, need| format!("[[rule]]\npath = '{path}'\nmethods = ['GET']\n{need}\n");
    let rules = [rule("/feed", "role = 'viewer'"), rule("/docs/**", "public = true"), rule("/**", "role = 'viewer'")];
    let site = Site::with(|launch| launch.config(rules.concat())).await;
    let viewer = site.server.client().bearer(&site.server.launch.add_key("viewer", &[]).await.1);
    assert_eq!([viewer.handshake("/terminal").await, site.script.handshake("/terminal").await], [403, 101]);
    assert_eq!([site.server.client().handshake("/docs/ws").await, viewer.handshake("/feed").await], [401, 101]);
}

#[tokio::test]
async fn a_rule_that_can_never_apply_is_pointed_out() {
    let rules = "[[rule]]\npath = '/**'\nrole = 'viewer'\n[[rule]]\npath = '/admin/**'\nrole = 'admin'\n";
    Site::with(|launch| launch.config(rules)).await.server.logged("rule 2 (/admin/**) never applies").await;
}
