use rustix::process::Signal;

use crate::support::server::Finished;
use crate::support::*;

async fn health(server: &Server, flags: &[&str]) -> Finished {
    server.launch.cli(&[&["health", "--listen", &server.address.to_string()], flags].concat()).await
}

#[tokio::test]
async fn it_succeeds_only_while_the_server_of_these_settings_is_ready() {
    let mut server = Launch::new().await.env("DOORLATCH_PREFIX", "/auth").start().await;
    assert_eq!(health(&server, &["--data-dir", "elsewhere"]).await.ok().stdout, "ready\n");
    assert!(!server.launch.storage.folder().join("elsewhere").exists());
    let everywhere = format!("0.0.0.0:{}", server.address.port());
    assert_eq!(server.launch.cli(&["health", "--json", "--listen", &everywhere]).await.json()["status"], "ready");

    server.signal(Signal::STOP);
    health(&server, &[]).await.fails_with("it did not answer within");
    server.signal(Signal::CONT);
    server.launch.cli(&["secret", "rotate"]).await.ok();
    health(&server, &[]).await.fails_with("it needs a restart");
    server.signal(Signal::KILL);
    server.exited().await;
    assert_eq!(health(&server, &[]).await.status.code(), Some(1));
}

#[tokio::test]
async fn another_server_on_the_port_is_not_taken_for_ours() {
    let address = App::start().await.address.to_string();
    Launch::new().await.cli(&["health", "--listen", &address]).await.fails_with("it answered 200 OK, and not as");
}
