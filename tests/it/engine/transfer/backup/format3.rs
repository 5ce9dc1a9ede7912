//! Every later storage format must pass these tests, with the fixture unchanged.

use super::{copied, fixture_of, format2, held, is_rotated, put_secret, restored};
use crate::console::forms::{Html, open};
use crate::support::Launch;
use crate::support::oauth::{CALLBACK, GOODBYE, Grant, OauthApp};
use crate::support::steps::listed;

#[tokio::test]
async fn a_format_3_database_opens_and_its_credentials_work() {
    use_every_credential(copied(3)).await;
}

#[tokio::test]
async fn a_format_3_backup_restores_and_its_credentials_work() {
    let launch = restored(3).await;
    put_secret(&launch, &fixture_of(3, "secret"));
    use_every_credential(launch).await;
}

pub async fn use_every_credential(launch: Launch) {
    let server = format2::use_every_credential(launch.flags(&["--mcp", "/mcp"])).await;
    let (client, owner) = (server.client(), server.client().login("owner").await);
    assert_eq!(listed(&owner, "me/connections", "name").await, ["Zoë’s agent", "Wiki"]);
    assert_eq!(listed(&owner, "clients", "project").await[1], "web");
    let refreshed = async |app: &OauthApp, token| {
        Grant::read(
            app,
            app.call("token", &[("grant_type", "refresh_token"), ("refresh_token", &held(3, token))]).await,
        )
    };
    let agent = refreshed(&OauthApp::known_as(&client, &held(3, "agent_id"), None, ""), "agent_refresh_token").await;
    let mut holders = vec![agent.holder, client.bearer(&held(3, "agent_token"))];
    if is_rotated(&server.launch).await {
        holders.pop().unwrap().get("/mcp").await.is(401);
    }
    for holder in holders {
        assert_eq!(holder.get("/mcp").await.app_saw("remote-role").unwrap(), "viewer");
        holder.get("/").await.is(401);
    }

    let wiki = OauthApp::known_as(&client, &held(3, "client_id"), Some(&held(3, "client_secret")), CALLBACK);
    let signed_in = refreshed(&wiki, "client_refresh_token").await;
    assert_eq!(signed_in.claims()["preferred_username"], "owner");
    // The same key signs, and the consent is remembered.
    assert_eq!(signed_in.id_token().split('.').next(), held(3, "id_token").split('.').next());
    wiki.trade(&wiki.ask(&owner).await.brings("code")).await.is(200);
    let logout = format!("/oauth/logout?id_token_hint={}&post_logout_redirect_uri={GOODBYE}", held(3, "id_token"));
    open(&client, &logout).await.leads_to(GOODBYE);
    signed_in.has_ended().await;
}
