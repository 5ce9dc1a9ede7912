//! Every later storage format must pass these tests, with the fixture unchanged.

use super::{copied, fixture_of, format3, held, put_secret, restored};
use crate::support::Launch;

#[tokio::test]
async fn a_format_4_database_opens_and_its_credentials_work() {
    use_every_credential(copied(4)).await;
}

#[tokio::test]
async fn a_format_4_backup_restores_and_its_credentials_work_after_one_more_rotation() {
    let launch = restored(4).await;
    put_secret(&launch, &fixture_of(4, "secret"));
    launch.cli(&["secret", "rotate"]).await.ok();
    use_every_credential(launch).await;
}

async fn use_every_credential(launch: Launch) {
    format3::use_every_credential(launch.clone()).await;
    // The test's own port, so that nothing else is asked for a certificate.
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let directory = format!("https://{}/dir", silent.local_addr().unwrap());
    let launch = launch.env("DOORLATCH_DOMAIN", &held(4, "domain")).env("DOORLATCH_ACME_DIRECTORY", &directory);
    let server = launch.start().await;
    // Its handshake needs the certificate's key.
    launch.cli(&["health", "--listen", &server.address.to_string()]).await.ok();
    assert!(server.logged("serving a certificate").await.contains(&held(4, "certificate_expires_at")));
}
