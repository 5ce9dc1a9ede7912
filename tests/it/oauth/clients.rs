//! Managing clients in the API, the console and the command line.

use super::*;
use crate::console::forms::{Html, open, submit};
use crate::support::oauth::*;
use crate::support::steps::*;

#[tokio::test]
async fn a_faulty_client_is_refused_by_the_field_at_fault() {
    let (_site, owner, _) = provider().await;
    for (fields, status, field) in [
        (json!({ "name": "Wiki" }), 409, "name"),
        (json!({ "name": "" }), 400, "name"),
        (json!({ "redirect_uris": [] }), 400, "redirect_uris"),
        (json!({ "redirect_uris": ["wiki.example.com/callback"] }), 400, "redirect_uris"),
        (json!({ "redirect_uris": ["https://*.example.com/callback"] }), 400, "redirect_uris"),
        (json!({ "logout_uris": ["javascript:alert(1)"] }), 400, "logout_uris"),
    ] {
        let body = merged(json!({ "name": "New", "redirect_uris": [CALLBACK] }), fields);
        assert_eq!(owner.post("/_latch/api/clients", body).await.is(status).field("field"), field);
    }
    let body = json!({ "name": "New", "redirect_uris": [CALLBACK] });
    owner.post("/_latch/api/clients", merged(body.clone(), json!({ "project": "none-such" }))).await.is(404);
    let (expiring, _) = key_holder(&owner, json!({ "role": "admin", "expires_in": 60 })).await;
    expiring.post("/_latch/api/clients", body).await.is(403);
    assert_eq!(listed(&owner, "clients", "name").await, ["Wiki"]);
}

#[tokio::test]
async fn each_change_takes_effect_at_once() {
    let (_site, owner, mut app) = provider().await;
    let (path, ada) = (format!("/_latch/api/clients/{}", app.id), owner.add_user("ada", "viewer").await);
    let (adas, mut owners) = (app.connect(&ada).await, app.connect(&owner).await);
    assert!(owner.get(&path).await.is(200).json().get("client_secret").is_none());
    app.secret = Some(owner.post(&format!("{path}/rotate"), json!({})).await.is(200).field("client_secret"));
    owners.try_refresh().await.fails(401, "invalid_client");
    owners.app = app.clone();
    let owners = owners.refreshed().await;

    let unspent = app.code(&owner).await;
    owner.send_json("PATCH", &path, json!({ "redirect_uris": [CALLBACK, GOODBYE] })).await.is(200);
    app.trade(&unspent).await.fails(400, "invalid_grant");
    app.ask(&owner).await.says("Allow Wiki?");

    add_project(&owner, "blog").await;
    adas.userinfo().await.is(200);
    owner.send_json("PATCH", &path, json!({ "project": "blog" })).await.is(200);
    adas.userinfo().await.is(401);
    owners.userinfo().await.is(200);
    owner.delete(&path).await.is(204);
    owners.userinfo().await.is(401);
    assert!(listed(&owner, "me/connections", "name").await.is_empty());
}

#[tokio::test]
async fn the_console_shows_the_values_to_paste_and_the_secret_once() {
    let (site, owner) = site().await;
    let mut fields = [("name", "Wiki"), ("redirect_uris", "wiki.example.com")];
    submit(&owner, "/clients/new", &fields).await.is(400).faults("redirect_uris", "not a whole address");
    let lines = format!("{CALLBACK}\r\n{GOODBYE}\r\n");
    fields[1].1 = &lines;
    let page = submit(&owner, "/clients/new", &fields).await.is(200);
    let [id, secret, issuer] = ["value1", "value2", "value3"].map(|value| page.element(value));
    assert_eq!(issuer, issuer_of(&site));
    let granted = OauthApp::known_as(&owner, &id, Some(&secret), GOODBYE).connect(&owner).await;

    let route = format!("/clients/{id}");
    open(&owner, &route).await.says(CALLBACK).omits(&secret);
    fields[0].1 = "Handbook";
    submit(&owner, &format!("{route}/edit"), &fields).await.leads_to(&format!("/_latch{route}?done=saved"));
    let rotated = submit(&owner, &format!("{route}/rotate"), &[]).await.says("Handbook").element("value2");
    OauthApp::known_as(&owner, &id, Some(&rotated), CALLBACK).connect(&owner).await;
    submit(&owner, &format!("{route}/remove"), &[]).await.leads_to("/_latch/clients?done=client-removed");
    granted.userinfo().await.is(401);
}

#[tokio::test]
async fn the_command_line_manages_clients_beside_a_running_server() {
    let server = Launch::new().await.start().await;
    let (owner, launch) = (server.owner().await, &server.launch);
    let added = launch.cli(&["client", "add", "Wiki", "--redirect-uri", CALLBACK, "--json"]).await.json();
    let id = added["client_id"].as_str().unwrap();
    let granted = OauthApp::known_as(&owner, id, added["client_secret"].as_str(), CALLBACK).connect(&owner).await;
    launch.cli(&["client", "add", "Bad", "--redirect-uri", "/callback"]).await.fails_with("not a whole address");
    assert!(launch.cli(&["client", "list"]).await.ok().stdout.contains(id));
    launch.cli(&["client", "change", "Wiki", "--logout-uri", GOODBYE]).await.ok();
    assert!(launch.cli(&["client", "show", id]).await.ok().stdout.contains(&format!("logout_uri: {GOODBYE}")));

    let rotated = launch.cli(&["client", "rotate", "Wiki"]).await.ok();
    assert!(rotated.stderr.contains("The issuer is http://localhost:"), "{}", rotated.stderr);
    let app =
        OauthApp::known_as(&owner, id, Some(rotated.stdout.split_once("client_secret: ").unwrap().1.trim()), CALLBACK);
    let offline = app.with("scope", "offline_access").connect(&owner).await;
    granted.try_refresh().await.fails(401, "invalid_client");
    launch.cli(&["session", "end", "--user", "owner"]).await.ok();
    offline.has_ended().await;
    launch.cli(&["client", "remove", id]).await.ok();
    launch.cli(&["client", "remove", id]).await.fails_with("There is no client");
    assert!(!server.log().contains("latcha_") && !server.log().contains("latchc_"));
}
