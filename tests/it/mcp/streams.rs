//! Open streams, and requests that are still arriving, end when access does.

use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use rustix::process::Signal;
use tokio::time::timeout;

use super::*;
use crate::support::oauth::disconnect;
use crate::support::steps::change_user;

/// One from a GET, and one that answers a call.
async fn open_both(caller: &Client) -> [Incoming; 2] {
    let posting = caller.header("content-type", "application/json");
    let call = Full::new(call("read_notes").to_string().into());
    [caller.open("GET", "/mcp?open", Full::default()).await, posting.open("POST", "/mcp?open", call).await].map(
        |response| {
            assert_eq!(response.status(), 200);
            response.into_body()
        },
    )
}

async fn are_cut(streams: [Incoming; 2]) {
    for stream in streams {
        assert!(timeout(PATIENCE, stream.collect()).await.unwrap().is_err(), "the stream must break, not end");
    }
}

/// For longer than it takes to cut one.
async fn go_on(streams: &mut [Incoming; 2]) {
    for stream in streams {
        let reading = async { while stream.frame().await.is_some_and(|frame| frame.is_ok()) {} };
        timeout(Duration::from_millis(600), reading).await.expect_err("the stream was cut");
    }
}

#[tokio::test]
async fn every_way_of_ending_a_grant_cuts_its_streams_and_no_others() {
    for way in both_ways(&[]).await {
        let (ada, mut bystander) =
            (way.owner.add_user("ada", "operator").await, open_both(&way.agent("viewer").await.holder).await);
        for ending in 0..4 {
            let granted = OauthApp::register(&ada, json!({})).await.connect(&ada).await;
            let streams = open_both(&granted.holder).await;
            match ending {
                0 => granted.revoke().await,
                1 => disconnect(&ada).await,
                2 => drop(way.owner.delete(&format!("/_latch/api/clients/{}", granted.app.id)).await.is(204)),
                _ => drop(change_user(&way.owner, "ada", json!({ "role": "viewer" })).await.is(200)),
            }
            are_cut(streams).await;
        }
        go_on(&mut bystander).await;
    }
}

#[tokio::test]
async fn a_call_may_finish_after_its_token_has_expired_but_not_go_on_for_ever() {
    let way = Way::layer(&[]).await;
    let (holder, site) = (way.agent("viewer").await.holder, way.layer.as_ref().unwrap());
    let mut streams = open_both(&holder).await;
    site.advance(1000);
    holder.get("/mcp").await.is(401);
    go_on(&mut streams).await;
    site.advance(501);
    are_cut(streams).await;
}

#[tokio::test]
async fn a_call_whose_body_arrives_after_the_revocation_goes_nowhere() {
    for way in both_ways(&[]).await {
        let (agent, (release, held)) = (way.agent("admin").await, tokio::sync::oneshot::channel::<Bytes>());
        let body = stream::iter([Ok(Bytes::from(" "))]).chain(stream::once(held));
        let caller = agent.holder.header("content-type", "application/json");
        let revoking = async {
            tokio::time::sleep(Duration::from_millis(200)).await;
            agent.revoke().await;
            release.send(call("erase").to_string().into()).unwrap_or_default();
        };
        let (response, ()) = tokio::join!(caller.open("POST", "/mcp", axum::body::Body::from_stream(body)), revoking);
        assert_eq!((response.status().as_u16(), way.mcp.count()), (401, 0));
    }
}

#[tokio::test]
async fn a_reload_applies_new_tool_rules_and_cuts_the_streams_of_the_old() {
    let way = Way::gateway(&[]).await;
    let (server, viewer) = (way.gateway.as_ref().unwrap(), way.key("viewer").await);
    let mut streams = open_both(&viewer).await;
    server.signal(Signal::HUP);
    server.logged("reloaded").await;
    go_on(&mut streams).await;
    server.launch.write("doorlatch.toml", "[[tool]]\nname = '*'\nrole = 'admin'");
    server.signal(Signal::HUP);
    are_cut(streams).await;
    assert_eq!(error_of(viewer.post("/mcp", call("read_notes")).await, 200), -32602);
    assert!(!server.log().contains("need a restart"));
}

#[tokio::test]
async fn a_call_whose_body_arrives_after_a_reload_is_not_judged_by_the_old_rules() {
    let (way, (release, held)) = (Way::gateway(&[]).await, tokio::sync::oneshot::channel::<Bytes>());
    let (server, caller) =
        (way.gateway.as_ref().unwrap(), way.key("operator").await.header("content-type", "application/json"));
    let body = axum::body::Body::from_stream(stream::iter([Ok(Bytes::from(" "))]).chain(stream::once(held)));
    let reloading = async {
        tokio::time::sleep(Duration::from_millis(200)).await;
        server.launch.write("doorlatch.toml", "[[tool]]\nname = '*'\nrole = 'admin'");
        server.signal(Signal::HUP);
        server.logged("reloaded").await;
        release.send(call("write").to_string().into()).unwrap_or_default();
    };
    tokio::join!(caller.open("POST", "/mcp", body), reloading);
    assert_eq!(way.mcp.count(), 0);
}
