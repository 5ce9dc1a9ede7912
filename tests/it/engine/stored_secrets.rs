use data_encoding::{BASE32_NOPAD, BASE64URL_NOPAD, HEXLOWER};
use doorlatch::Clock;

use crate::support::database::Storage;
use crate::support::steps::*;
use crate::support::*;

/// On SQLite whatever the suite runs on, because its files can be searched whole, freed pages included.
#[tokio::test]
async fn no_secret_reaches_the_database_the_audit_log_or_the_server_log() {
    let server = Launch::on(Storage::sqlite()).env("DOORLATCH_LOG_LEVEL", "debug").start().await;
    let (owner, visitor) = (server.owner().await, server.client());
    let (id, key) = owner.add_key(json!({ "role": "viewer" })).await;
    let rotated = rotate(&owner, &id, json!({})).await.field("key");
    let (code, link) = (pairing_code(&owner, json!({})).await, invite(&owner, "ann", "viewer").await);
    let device_key = pair(&visitor, &code).await.field("key");
    redeem(&visitor, &link, NEW_PASSWORD).await.is(204);
    let first = Tokens::of(&owner, "owner").await;
    let second = first.refreshed().await;
    let Authenticator { secret: seed, recovery_codes } = Authenticator::enrol(&owner, &Clock::default()).await;
    login_with_code(&visitor, "owner", &recovery_codes[0]).await.is(200);

    // Each one again, now refused, and in the wrong field too.
    login_with_code(&visitor, "owner", &recovery_codes[0]).await.is(401);
    visitor.try_login(PASSWORD, "owner").await.is(401);
    visitor.try_login("owner", NEW_PASSWORD).await.is(401);
    visitor.bearer(&key).get("/_latch/api/me").await.is(401);
    pair(&visitor, &code).await.is(403);
    redeem(&visitor, &link, NEW_PASSWORD).await.is(410);
    owner.post("/_latch/api/keys", json!({ "name": "k", "role": rotated })).await.is(400);
    second.refreshed().await;
    first.try_refresh().await.is(401);
    server.logged("used twice").await;

    let mut written = server.log().into_bytes();
    written.extend(owner.get("/_latch/api/audit").await.is(200).body);
    for file in server.launch.storage.data_dir().read_dir().unwrap() {
        written.extend(std::fs::read(file.unwrap().path()).unwrap());
    }
    let written = String::from_utf8_lossy(&written);
    assert!(written.contains("$argon2id$") && written.contains("token.reuse"), "the search must see the rows");

    let raw_seed = BASE32_NOPAD.decode(seed.as_bytes()).unwrap();
    let session = owner.headers["cookie"].to_str().unwrap().split_once('=').unwrap().1.to_owned();
    let mut secrets = vec![PASSWORD.into(), NEW_PASSWORD.into(), key, rotated, device_key, code, link, session];
    secrets.extend([first.access, first.refresh, second.access, second.refresh]);
    secrets.extend([seed, HEXLOWER.encode(&raw_seed), BASE64URL_NOPAD.encode(&raw_seed)]);
    for secret in secrets.into_iter().chain(recovery_codes) {
        assert!(!written.contains(&secret) && !written.contains(&secret.replace('-', "")), "found {secret}");
    }
}
