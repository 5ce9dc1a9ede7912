//! `doorlatch login`, `token` and `logout`.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use futures_util::future::join_all;

use crate::console::forms::submit;
use crate::support::database::Storage;
use crate::support::oauth::disconnect;
use crate::support::server::Finished;
use crate::support::steps::listed;
use crate::support::*;

/// Someone's own machine, with no data folder.
struct Terminal {
    home: Launch,
    server: Server,
    owner: Client,
}

impl Terminal {
    async fn new() -> Self {
        let (server, storage) = (Launch::guarding(&App::start().await).await.start().await, Storage::sqlite());
        let folder = storage.folder().to_str().unwrap().to_owned();
        Self { home: Launch::on(storage).env("XDG_CONFIG_HOME", &folder), owner: server.owner().await, server }
    }

    fn file(&self) -> PathBuf {
        self.home.storage.folder().join("doorlatch/tokens.json")
    }

    async fn run(&self, command: &str) -> Finished {
        self.home.cli(&[command, &format!("http://{}/any/page", self.server.address)]).await
    }

    async fn log_in(&self, decision: &str) -> std::process::Output {
        let mut child = self.home.command(&["login", &self.server.address.to_string()]).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let link = tokio::task::spawn_blocking(move || lines.next().unwrap().unwrap()).await.unwrap();
        submit(&self.owner, link.split_once("/_latch").unwrap().1, &[("decision", decision)]).await.is(200);
        tokio::task::spawn_blocking(|| child.wait_with_output().unwrap()).await.unwrap()
    }

    async fn holder(&self) -> Client {
        self.server.client().bearer(self.run("token").await.ok().stdout.trim())
    }

    fn saved(&self) -> Value {
        serde_json::from_slice(&std::fs::read(self.file()).unwrap()).unwrap()
    }

    fn change_saved(&self, field: &str, value: Value) {
        let mut all = self.saved();
        all[format!("http://{}", self.server.address)][field] = value;
        std::fs::write(self.file(), all.to_string()).unwrap();
    }
}

#[tokio::test]
async fn several_commands_share_one_sign_in_until_it_is_ended() {
    let terminal = Terminal::new().await;
    terminal.run("token").await.fails_with("run `doorlatch login");
    assert!(terminal.log_in("allow").await.status.success());
    assert_eq!(std::fs::metadata(terminal.file()).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(!terminal.home.storage.data_dir().exists());
    let first = terminal.holder().await;
    assert_eq!(first.get("/").await.app_saw("remote-user").unwrap(), "owner");

    for (field, value) in [("renew_at", json!(0)), ("access_token", json!("spoiled"))] {
        terminal.change_saved(field, value);
        let holders = join_all((0..6).map(|_| terminal.holder())).await;
        assert!(holders.iter().all(|holder| holder.headers == holders[0].headers && holder.headers != first.headers));
        holders[0].get("/").await.is(200);
    }
    terminal.run("logout").await.ok();
    first.get("/").await.is(401);
    assert_eq!(terminal.saved(), json!({}));
    assert!(terminal.run("logout").await.ok().stdout.contains("not signed in"));
}

#[tokio::test]
async fn a_new_sign_in_replaces_the_old_and_a_denied_or_ended_one_says_so() {
    let terminal = Terminal::new().await;
    for _ in 0..2 {
        assert!(terminal.log_in("allow").await.status.success());
    }
    assert_eq!(listed(&terminal.owner, "me/connections", "grants").await, [1]);
    let denied = terminal.log_in("deny").await;
    assert!(!denied.status.success() && String::from_utf8_lossy(&denied.stderr).contains("was denied"));
    terminal.holder().await.get("/").await.is(200);

    disconnect(&terminal.owner).await;
    let ended = terminal.run("token").await;
    ended.fails_with("no longer signed in");
    assert_eq!(ended.stdout, "");
}

#[tokio::test]
async fn trouble_is_named_and_loses_no_token() {
    let mut terminal = Terminal::new().await;
    terminal.home.cli(&["login", "ftp://example.com"]).await.fails_with("give an address");
    terminal.home.cli(&["login", &App::start().await.url()]).await.fails_with("not as Doorlatch would");
    let as_https = App::start().await;
    terminal.home.cli(&["login", &as_https.url().replace("http:", "https:")]).await.fails_with("does not speak TLS");
    assert!(terminal.log_in("allow").await.status.success());
    let saved = terminal.saved();
    terminal.server.signal(rustix::process::Signal::TERM);
    terminal.server.exited().await;
    terminal.run("token").await.fails_with("cannot connect");
    terminal.run("logout").await.fails_with("still signed in");
    assert_eq!(terminal.saved(), saved);

    std::fs::write(terminal.file(), &saved.to_string()[1..]).unwrap();
    let damaged = terminal.run("login").await;
    damaged.fails_with("tokens.json is damaged");
    assert!(!damaged.stderr.contains("latchr_"));
}
