//! How a client finds its way to a token, and that the token opens one server.

use super::*;
use crate::console::forms::Html;
use crate::support::steps::{grant, stranger};

#[tokio::test]
async fn the_401_leads_to_the_provider() {
    for way in both_ways(&[]).await {
        let client = stranger(&way.owner).header("host", "tools.example.com");
        let challenge = "Bearer resource_metadata=\"http://tools.example.com/.well-known/oauth-protected-resource/mcp\", scope=\"mcp\"";
        assert_eq!(client.post("/mcp", call("write")).await.is(401).all("www-authenticate"), [challenge]);
        let refused = client.bearer("wrong").get("/mcp").await.is(401);
        assert_eq!(refused.all("www-authenticate"), [format!("{challenge}, error=\"invalid_token\"")]);
        for path in ["/mcp", "/mcp/", ""] {
            let metadata = client.get(&format!("/.well-known/oauth-protected-resource{path}")).await.is(200).json();
            assert_eq!(metadata["resource"], "http://tools.example.com/mcp");
            assert_eq!(metadata["authorization_servers"], json!(["http://tools.example.com/_latch"]));
        }
        let provider = client.get("/.well-known/oauth-authorization-server").await.is(200);
        assert_eq!(provider.field("registration_endpoint"), "http://tools.example.com/_latch/oauth/register");
        client.get("/.well-known/oauth-protected-resource/other").await.is(401);
    }
}

#[tokio::test]
async fn a_token_opens_its_server_and_nothing_beside_it() {
    for way in both_ways(&[]).await {
        let agent = way.agent("admin").await;
        for path in ["/", "/mcp/x", "/mcp/..%2fadmin", "/mcpx", "/_latch/api/me", "/_latch/oauth/userinfo"] {
            agent.holder.get(path).await.is(401);
        }
        agent.holder.header("host", "other.example.com").get("/mcp").await.is(401);
        assert_eq!(way.mcp.count(), 0);
        agent.holder.post("/mcp/", call("erase")).await.is(200);
        assert_eq!([way.mcp.last_saw("remote-user"), way.mcp.last_saw("authorization")], [Some("owner".into()), None]);

        let own = format!("http://{}/mcp", way.owner.address);
        let granted = agent.app.with("resource", &format!("{own}/")).connect(&way.owner).await;
        granted.refreshed().await.holder.get("/mcp").await.is(200);
        for resource in
            ["https://evil.example/mcp", "http://127.0.0.1:1/mcp", &format!("{own}x"), &format!("{own}#x"), "mcp"]
        {
            assert_eq!(agent.app.with("resource", resource).ask(&way.owner).await.brings("error"), "invalid_target");
        }
    }
}

#[tokio::test]
async fn under_a_public_name_the_server_gets_its_own_host_and_no_origin() {
    let way = Way::gateway(&[("public_url", "https://tools.example.com")]).await;
    let agent = OauthApp::register(&way.owner, json!({})).await.with("resource", "https://tools.example.com/mcp");
    let holder = agent.connect(&way.owner).await.holder.header("origin", "https://inspector.example");
    for caller in [holder.header("host", "tools.example.com"), holder.clone()] {
        let reply = caller.post("/mcp", call("write")).await.is(200);
        assert_eq!(
            [reply.header("access-control-allow-origin"), reply.header("access-control-allow-credentials")],
            [Some("*"), None]
        );
        assert!(way.mcp.last_saw("host").unwrap().starts_with("127.0.0.1:") && way.mcp.last_saw("origin").is_none());
    }
    holder
        .without("authorization")
        .header("access-control-request-method", "POST")
        .send("OPTIONS", "/mcp", "")
        .await
        .is(204);
    let by_cookie = way.owner.header("host", "tools.example.com");
    by_cookie.header("origin", "https://evil.example").get("/mcp").await.is(403);
    by_cookie.get("/page").await.is(200);
    assert_eq!(way.mcp.last_saw("host").unwrap(), "tools.example.com");
}

#[tokio::test]
async fn with_several_apps_each_server_has_its_own_tokens_members_and_rules() {
    let [notes, files] = <[McpServer; 2]>::default();
    let (notes_url, files_url, rules) = (notes.serve().await, files.serve().await, tool_rules("route.tool"));
    let config = format!(
        "[[route]]\npath = '/notes'\nstrip_prefix = true\nupstream = '{notes_url}'\nmcp = '/mcp'\n{rules}\
         [[route]]\nhost = 'files.example.com'\nupstream = '{files_url}'\nmcp = '/'\nproject = 'files'\nmembers_only = true\n\
         [[route]]\nhost = 'alias.example.com'\nupstream = '{notes_url}'\n"
    );
    let server = Launch::new().await.config(format!("public_url = 'http://home.example.com'\n{config}")).start().await;
    let owner = server.owner().await;
    let (ada, agent) = (owner.add_user("ada", "operator").await, OauthApp::register(&owner, json!({})).await);
    assert_eq!(agent.ask(&ada).await.brings("error"), "invalid_target");
    let [for_notes, for_files] =
        ["http://home.example.com/notes/mcp", "http://files.example.com"].map(|url| agent.with("resource", url));
    for_files.ask(&ada).await.is(403).says("for its members");
    grant(&owner, "files", "ada", "viewer").await.is(200);
    for_files.allow(&ada, Some("operator")).await.is(400);

    let at = |grant: &Grant, host| grant.holder.header("host", host);
    let (of_notes, of_files) = (for_notes.connect(&ada).await, for_files.connect(&ada).await);
    at(&of_notes, "files.example.com").post("/", call("write")).await.is(401);
    at(&of_files, "home.example.com").post("/notes/mcp", call("write")).await.is(401);
    assert_eq!(error_of(at(&of_files, "files.example.com").post("/", call("read_notes")).await, 200), -32602);
    ada.header("host", "alias.example.com").post("/mcp", call("erase")).await.refuses(403, "wrong_host");
    assert_eq!([notes.count(), files.count()], [0, 0]);
    at(&of_notes, "home.example.com").post("/notes/mcp", call("write")).await.is(200);
    at(&of_files, "files.example.com").post("/", message("ping", json!({}))).await.is(200);
    assert_eq!([notes.count(), files.count()], [1, 1]);

    // An admin is a member of every project, and so is a client to which they give less.
    at(&for_files.connect_as(&owner, Some("operator")).await, "files.example.com")
        .post("/", call("write"))
        .await
        .is(200);
    assert_eq!(files.last_saw("remote-role").unwrap(), "operator");
}
