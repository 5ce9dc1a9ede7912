//! The gate for MCP servers, through the gateway and through the layer. `e2e/mcp_gate` has the real SDKs.

mod audience;
mod listing;
mod messages;
mod server;
mod settings;
mod streams;

use doorlatch::{Doorlatch, Role};

use crate::support::oauth::{Grant, OauthApp};
use crate::support::steps::key_holder;
use crate::support::*;
use server::McpServer;

const RULES: [(&str, Role); 3] = [("read_secret", Role::Admin), ("read_*", Role::Viewer), ("erase", Role::Admin)];

fn tool_rules(table: &str) -> String {
    RULES.iter().map(|(name, role)| format!("[[{table}]]\nname = '{name}'\nrole = '{role}'\n")).collect()
}

struct Way {
    owner: Client,
    mcp: McpServer,
    /// `None` for the layer.
    gateway: Option<Server>,
    layer: Option<Embedded>,
}

impl Way {
    async fn gateway(settings: &[(&str, &str)]) -> Self {
        let (mcp, lines) = (McpServer::default(), settings.iter().map(|(name, value)| format!("{name} = {value:?}\n")));
        let launch = Launch::new().await.config(lines.collect::<String>() + &tool_rules("tool"));
        let server = launch.flags(&["--upstream", &mcp.serve().await, "--mcp", "/mcp"]).start().await;
        Self { owner: server.owner().await, mcp, gateway: Some(server), layer: None }
    }

    async fn layer(settings: &[(&str, &str)]) -> Self {
        let builder = settings.iter().fold(Doorlatch::builder(), |builder, (name, value)| builder.set(*name, *value));
        let builder = RULES.iter().fold(builder.set("mcp", "/mcp"), |builder, (name, role)| builder.tool(*name, *role));
        let mcp = McpServer::default();
        let site = Embedded::around(builder, mcp.router()).await;
        Self { owner: site.owner().await, mcp, gateway: None, layer: Some(site) }
    }

    async fn key(&self, role: &str) -> Client {
        key_holder(&self.owner, json!({ "role": role, "service": true, "name": role })).await.0
    }

    /// A client that the owner has let in with this role.
    async fn agent(&self, role: &str) -> Grant {
        OauthApp::register(&self.owner, json!({})).await.connect_as(&self.owner, Some(role)).await
    }
}

async fn both_ways(settings: &[(&str, &str)]) -> [Way; 2] {
    [Way::gateway(settings).await, Way::layer(settings).await]
}

fn message(method: &str, params: Value) -> Value {
    json!({ "jsonrpc": "2.0", "id": 7, "method": method, "params": params })
}

fn call(tool: &str) -> Value {
    message("tools/call", json!({ "name": tool, "arguments": { "text": "for the server alone" } }))
}

/// The code of a JSON-RPC error.
#[track_caller]
fn error_of(reply: Reply, status: u16) -> i64 {
    let reply = reply.is(status);
    reply.json()["error"]["code"].as_i64().unwrap_or_else(|| panic!("no error: {}", reply.text()))
}
