//! What is already open is judged again when the rules change.

use http_body_util::{BodyExt, Full};
use rustix::process::Signal;

use super::*;
use crate::support::client::{closed, echoes};

#[tokio::test]
async fn a_reload_closes_the_streams_that_it_would_refuse_and_no_others() {
    let app = App::start().await;
    let routes = |paths: &[&str]| -> String {
        paths.iter().map(|path| format!("[[route]]\npath = '{path}'\nupstream = '{}'\n", app.url())).collect()
    };
    let rule = |path: &str, role: &str| format!("[[rule]]\npath = '{path}'\nrole = '{role}'\n");
    let (kept, public) = (["/open", "/still-open", "/team", "/same", "/p"], "public = ['/still-open/**'");
    let before = format!(
        "{public}, '/open/**']\n{}{}",
        routes(&[&kept[..], &["/gone"]].concat()),
        rule("/p/{project}", "viewer")
    );
    let server = Launch::new().await.config(before).start().await;
    let (owner, stranger) = (server.owner().await, server.client());
    let ann = owner.add_user("ann", "operator").await;
    owner.post("/_latch/api/projects", json!({ "id": "blog" })).await.is(201);
    owner.send_json("PUT", "/_latch/api/projects/blog/grants/ann", json!({ "role": "admin" })).await.is(200);

    let (mut doomed, mut spared) = (Vec::new(), Vec::new());
    for (client, path) in [(&stranger, "/open/ws"), (&ann, "/team/ws"), (&owner, "/gone/ws"), (&ann, "/p/blog")] {
        doomed.push(client.websocket(path).await.unwrap());
    }
    for (client, path) in [(&stranger, "/still-open/ws"), (&ann, "/same/ws"), (&owner, "/team/ws")] {
        spared.push(client.websocket(path).await.unwrap());
    }
    let events = stranger.open("GET", "/open/events", Full::default()).await.into_body();

    server.launch.write("doorlatch.toml", format!("{public}]\n{}{}", routes(&kept), rule("/team/**", "admin")));
    server.signal(Signal::HUP);
    for socket in &mut doomed {
        closed(socket).await;
    }
    assert!(tokio::time::timeout(PATIENCE, events.collect()).await.unwrap().is_err());
    for socket in &mut spared {
        assert!(echoes(socket).await);
    }
}

#[tokio::test]
async fn what_open_mode_let_in_ends_with_it() {
    let site = Embedded::start(Doorlatch::builder().dialect("mallard")).await;
    let guarded = site.client().open("GET", "/api/events", Full::default()).await.into_body();
    let mut public = site.client().open("GET", "/events", Full::default()).await.into_body();
    site.owner().await;
    assert!(tokio::time::timeout(PATIENCE, guarded.collect()).await.unwrap().is_err());
    let mut ticks = 0;
    while ticks < 50 {
        ticks += public.frame().await.unwrap().unwrap().into_data().unwrap().len() / "data: tick\n\n".len();
    }
}

#[tokio::test]
async fn a_long_poll_ends_when_its_key_is_revoked() {
    let (arrival, mut arrivals) = tokio::sync::mpsc::unbounded_channel();
    let poll = axum::routing::get(async move || {
        arrival.send(()).unwrap();
        std::future::pending::<()>().await;
    });
    for way in both_ways_with(axum::Router::new().route("/poll", poll), &[]).await {
        let (id, key) = way.owner.add_key(json!({ "role": "viewer" })).await;
        let revoke = async {
            arrivals.recv().await;
            way.owner.delete(&format!("/_latch/api/keys/{id}")).await.is(204);
        };
        let holder = way.stranger.bearer(&key);
        tokio::join!(holder.get("/poll"), revoke).0.refuses(401, "invalid_token");
    }
}

#[tokio::test]
async fn a_stream_ends_when_its_user_leaves_a_group_that_the_app_was_told() {
    for way in both_ways().await {
        let (ann, grant) = (way.owner.add_user("ann", "operator").await, "/_latch/api/projects/blog/grants/ann");
        way.owner.post("/_latch/api/projects", json!({ "id": "blog" })).await.is(201);
        way.owner.send_json("PUT", grant, json!({ "role": "viewer" })).await.is(200);
        let events = ann.open("GET", "/events", Full::default()).await.into_body();
        way.owner.delete(grant).await.is(204);
        assert!(tokio::time::timeout(PATIENCE, events.collect()).await.unwrap().is_err());
    }
}
