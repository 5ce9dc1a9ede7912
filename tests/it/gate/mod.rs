//! The guards that protect the app, each tried through the gateway and through the layer.
//! `e2e` tries them through real proxies too, in front of lenient apps.

mod answers;
mod cors;
mod handover;
mod query_tokens;
mod readings;
mod streams;

use doorlatch::{Doorlatch, Role, Rule};

use crate::support::*;

const RULES: [(&str, &[&str], Option<Role>); 6] = [
    ("/open/**", &[], None),
    ("/preflight", &["OPTIONS"], None),
    ("/admin/**", &[], Some(Role::Admin)),
    ("/wiki/admin/**", &[], Some(Role::Admin)),
    ("/files/**", &["DELETE"], Some(Role::Admin)),
    ("/projects/{project}/**", &[], Some(Role::Viewer)),
];

struct Way {
    stranger: Client,
    owner: Client,
    _running: Box<dyn std::any::Any>,
}

impl Way {
    async fn key(&self, role: &str) -> String {
        self.owner.add_key(json!({ "role": role, "service": true })).await.1
    }

    async fn holder(&self, role: &str) -> Client {
        self.stranger.bearer(&self.key(role).await)
    }
}

async fn both_ways() -> [Way; 2] {
    both_ways_with(axum::Router::new(), &[]).await
}

async fn both_ways_with(routes: axum::Router, settings: &[(&str, &str)]) -> [Way; 2] {
    let mut config: String = settings.iter().map(|(name, value)| format!("{name} = {value:?}\n")).collect();
    let mut builder = settings.iter().fold(Doorlatch::builder(), |builder, (name, value)| builder.set(*name, *value));
    for (path, methods, role) in RULES {
        let need = role.map_or("public = true".into(), |role| format!("role = '{role}'"));
        config += &format!("[[rule]]\npath = {path:?}\n{need}\n");
        let mut rule = role.map_or(Rule::public(path), |role| Rule::role(path, role));
        if !methods.is_empty() {
            config += &format!("methods = {methods:?}\n");
            rule = rule.methods(methods.iter().copied());
        }
        builder = builder.rule(rule);
    }
    let gateway = Launch::guarding(&App::with(routes.clone()).await).await.config(config).start().await;
    let layer = Embedded::around(builder, routes.merge(app::router())).await;
    [
        Way { stranger: gateway.client(), owner: gateway.owner().await, _running: Box::new(gateway) },
        Way { stranger: layer.client(), owner: layer.owner().await, _running: Box::new(layer) },
    ]
}
