//! Every later storage format must pass these tests, with the fixture unchanged.

use aws_lc_rs::signature::Ed25519KeyPair;
use data_encoding::HEXLOWER;

use super::{copied, fixture_of, format1, held, put_secret, restored};
use crate::support::passkey::{Key, Passkey, on_localhost};
use crate::support::steps::listed;
use crate::support::{Launch, Server, json};

/// It is never contacted.
const PROVIDER: &str =
    "[[provider]]\nid = 'corp'\nissuer = 'https://id.example.com'\nclient_id = 'ours'\nrecheck_after = 'off'";

#[tokio::test]
async fn a_format_2_database_opens_and_its_credentials_work() {
    use_every_credential(copied(2)).await;
}

#[tokio::test]
async fn a_format_2_backup_restores_and_its_credentials_work() {
    let launch = restored(2).await;
    put_secret(&launch, &fixture_of(2, "secret"));
    use_every_credential(launch).await;
}

fn passkey(counter: u32) -> Passkey {
    let bytes = |name| HEXLOWER.decode(held(2, name).as_bytes()).unwrap();
    let key = Key::EdDsa(Ed25519KeyPair::from_seed_unchecked(&bytes("passkey_seed")).unwrap().into());
    let (credential_id, user_handle) = (bytes("passkey_id"), held(2, "passkey_user").into());
    Passkey { credential_id, user_handle, counter, ..Passkey::with(key) }
}

pub async fn use_every_credential(launch: Launch) -> Server {
    let server = format1::use_every_credential(launch.config(PROVIDER)).await;
    let client = on_localhost(&server.client());
    let remembered = client.header("cookie", &held(2, "remembered_cookie"));
    assert_eq!(remembered.get("/").await.app_saw("remote-user").unwrap(), "pat");
    passkey(7).try_login(&client).await.refuses(401, "invalid_passkey");
    let pat = passkey(8).login(&client).await;
    assert_eq!(listed(&pat, "me/passkeys", "name").await, ["Pat’s key"]);
    assert!(listed(&pat, "sessions", "remembered_until").await.iter().any(|until| until.is_string()));

    assert_eq!(client.bearer(&held(2, "key_of_provider_user")).get("/").await.app_saw("remote-user").unwrap(), "rob");
    let owner = client.login("owner").await;
    let lin = async || owner.get("/_latch/api/users/lin").await.is(200).json();
    let raised = lin().await;
    assert_eq!(json!([raised["role"], raised["providers"][0]["origin"]]), json!(["admin", "linked"]));
    let id = raised["providers"][0]["id"].as_str().unwrap();
    owner.delete(&format!("/_latch/api/users/lin/providers/{id}")).await.is(204);
    assert_eq!(lin().await["role"], "viewer");
    server
}
