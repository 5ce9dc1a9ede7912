//! Mistakes in the settings, forward auth, and open mode.

use super::*;

fn check(caller: &Client, method: &str, path: &str) -> Client {
    let described = [("method", method), ("proto", "http"), ("host", "localhost"), ("uri", path)];
    described.iter().fold(caller.clone(), |check, (name, value)| check.header(&format!("x-forwarded-{name}"), value))
}

#[tokio::test]
async fn a_mistake_stops_the_start_and_is_named() {
    let upstream = "upstream = 'http://127.0.0.1:1'\n";
    let with_path = format!("{upstream}mcp = '/mcp'\n");
    for (config, cause) in [
        (format!("mcp = '/mcp'\ntrusted_proxy = ['127.0.0.1']\n{}", tool_rules("tool")), "forward auth never sees"),
        (format!("{upstream}{}", tool_rules("tool")), "tool rules need the MCP server's path"),
        (format!("{upstream}mcp = 'mcp'"), "mcp: \"mcp\" is not a path prefix; write /mcp"),
        (format!("{with_path}mcp_body_limit = 'big'"), "not a size"),
        (format!("{with_path}[[tool]]\nname = 'a'\nrole = 'root'"), "tool 1: role"),
        (format!("{with_path}[[tool]]\nname = 'a'"), "tool 1: missing field `role`"),
        (format!("{with_path}[[tools]]\nname = 'a'"), "did you mean [[tool]]"),
        (format!("{with_path}[tool]\nname = 'a'"), "double brackets"),
        (format!("[[route]]\npath = '/notes'\n{with_path}"), "only paths below /notes"),
        (format!("{with_path}oauth.ca_file = 'missing.pem'"), "oauth.ca_file: cannot use"),
    ] {
        Launch::new().await.config(config).refuses_to_start(cause).await;
    }
}

#[tokio::test]
async fn a_check_holds_a_token_to_its_server_and_takes_every_post_for_a_call() {
    let server = Launch::new().await.flags(&["--trusted-proxy", "127.0.0.1", "--mcp", "/mcp"]).start().await;
    let owner = server.owner().await;
    let ask = async |caller: &Client, method, path| check(caller, method, path).get("/_latch/verify").await;
    let challenge = ask(&server.client(), "POST", "/mcp").await.is(401);
    assert!(
        challenge
            .header("www-authenticate")
            .unwrap()
            .contains("http://localhost/.well-known/oauth-protected-resource/mcp")
    );
    let agent = OauthApp::register(&owner, json!({})).await;
    let (viewer, operator) =
        (agent.connect_as(&owner, Some("viewer")).await, agent.connect_as(&owner, Some("operator")).await);
    assert_eq!(ask(&operator.holder, "POST", "/mcp").await.is(200).header("remote-role"), Some("operator"));
    ask(&viewer.holder, "POST", "/mcp").await.is(403);
    ask(&operator.holder, "GET", "/").await.is(401);
    ask(&owner, "GET", "/.well-known/oauth-protected-resource/mcp").await.is(403);
    operator.revoke().await;
    ask(&operator.holder, "POST", "/mcp").await.is(401);
}

#[tokio::test]
async fn a_check_lets_nobody_past_tool_rules_and_a_snippet_hands_the_server_over() {
    let way = Way::gateway(&[("trusted_proxy", "127.0.0.1")]).await;
    let (server, admin) = (way.gateway.as_ref().unwrap(), way.key("admin").await);
    check(&admin, "POST", "/mcp").get("/_latch/verify").await.is(403);
    server.logged("tool rules cannot apply").await;
    check(&admin, "POST", "/other").get("/_latch/verify").await.is(200);
    let snippet = server.launch.cli(&["snippet", "nginx", "--upstream", "3000", "--mcp", "/mcp"]).await.ok();
    assert!(snippet.stderr.contains("it has an MCP server") && snippet.stdout.contains("oauth-protected-resource/mcp"));
    let explained =
        server.launch.cli(&["explain", "POST", "/mcp", "--mcp", "/mcp", "--public", "/**"]).await.ok().stdout;
    assert!(explained.contains("Denied") && explained.contains("each tool needs its own role"), "{explained}");
}

#[tokio::test]
async fn a_dialects_open_mode_does_not_open_the_server() {
    let site = Embedded::start(Doorlatch::builder().dialect("milady").set("mcp", "/mcp")).await;
    site.client().get("/api/notes").await.is(200);
    site.client().post("/mcp", call("write")).await.is(401);
}

#[tokio::test]
async fn settings_that_leave_tools_unguarded_are_warned_of() {
    let route = |host| format!("[[route]]\nhost = '{host}'\nupstream = 'http://127.0.0.1:1'\nmcp = '/mcp'\n");
    let rules = tool_rules("route.tool") + "[[route.rule]]\npath = '/**'\nrole = 'viewer'\n";
    let server = Launch::new()
        .await
        .config(format!("mcp = '/mcp'\n{}{rules}{}", route("a.test"), route("b.test")))
        .start()
        .await;
    server.logged("of the first do not hold for the second").await;
    server.logged("mcp, preset and proxy.headers are for the app of `upstream`").await;
    assert!(!server.log().contains("never applies"));
}

#[tokio::test]
async fn an_upstream_that_already_ends_in_the_servers_path_is_warned_of() {
    let server = Launch::new().await.config("upstream = 'http://127.0.0.1:1/mcp'\nmcp = '/mcp'").start().await;
    server.logged("the server is asked for /mcp/mcp; leave /mcp out of the upstream").await;
}
