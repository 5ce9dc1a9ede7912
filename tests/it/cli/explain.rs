use crate::support::*;

const RULES: &str = r#"
public = ["/health"]

[[rule]]
path = "/p/{project}/**"
methods = ["DELETE"]
role = "admin"

[[rule]]
host = "docs.example.com"
path = "/**"
public = true
"#;

#[tokio::test]
async fn explain_names_the_rule_and_agrees_with_the_gateway() {
    let launch = Launch::guarding(&App::start().await).await.config(RULES);
    launch.add_user("ann", "viewer").await;
    launch.cli(&["project", "add", "blog"]).await.ok();
    launch.cli(&["project", "grant", "blog", "ann", "admin"]).await.ok();
    let server = launch.start().await;
    let ann = server.client().login("ann").await;
    for (method, scheme, host, path, rule, for_anyone, for_ann) in [
        ("GET", "http", "app.test", "/health?x=1", "--public", true, true),
        ("GET", "http", "app.test", "/health/../private", "the default", false, true),
        ("POST", "http", "app.test", "/private", "the default", false, false),
        ("GET", "ws", "app.test", "/ws", "the default", false, false),
        ("DELETE", "https", "app.test", "/p/blog/1", "rule 1", false, true),
        ("DELETE", "https", "app.test", "/p/wiki/1", "rule 1", false, false),
        ("PUT", "https", "DOCS.example.com", "/page", "rule 2", true, true),
    ] {
        let url = format!("{scheme}://{host}{path}");
        for (client, user, allowed) in [(&server.client(), &[][..], for_anyone), (&ann, &["--user", "Ann"], for_ann)] {
            let explained = launch.cli(&[&["explain", method, &url, "--json"], user].concat()).await.json();
            assert_eq!(explained["allowed"], allowed, "{method} {url} {user:?}");
            assert!(explained["decided_by"][0]["rule"].as_str().unwrap().starts_with(rule), "{explained}");
            let client = client.header("host", host);
            let status =
                if scheme == "ws" { client.handshake(path).await } else { client.send(method, path, "").await.status };
            assert_eq!(status < 300, allowed, "{method} {url} {user:?}");
        }
    }
    assert_eq!(
        launch.cli(&["explain", "delete", "/p/wiki/1", "--user", "ann"]).await.ok().stdout,
        "DELETE /p/wiki/1\n  rule 1 (DELETE /p/{project}/**) needs admin in the project wiki\n\
         Denied: rule 1 (DELETE /p/{project}/**) needs admin, not viewer\n"
    );
}

#[tokio::test]
async fn explain_gives_no_verdict_on_own_routes_and_refuses_what_it_cannot_read() {
    let launch = Launch::new().await;
    assert_eq!(launch.cli(&["explain", "GET", "/_latch/api/users", "--json"]).await.json()["allowed"], Value::Null);
    assert_eq!(launch.cli(&["explain", "GET", "/%zz", "--json"]).await.json()["allowed"], false);
    launch.cli(&["explain", "GET", "example.com/x"]).await.fails_with("is not a URL");
    launch.cli(&["explain", "G T", "/"]).await.fails_with("is not an HTTP method");
    assert!(!launch.storage.data_dir().exists());
    launch.add_key("viewer", &[]).await;
    launch.cli(&["explain", "GET", "/", "--user", "nobody"]).await.fails_with("no user \"nobody\"");
}
