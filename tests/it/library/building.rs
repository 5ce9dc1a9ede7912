use doorlatch::{Builder, Doorlatch, Role, Rule};

use crate::support::*;

#[tokio::test]
async fn a_mistake_is_named_before_anything_is_written() {
    let builder = Doorlatch::builder;
    let mistakes: [(Builder, &str); 8] = [
        (builder().set("sesion.ttl", "1h"), "did you mean \"session.ttl\""),
        (builder().set("session.ttl", "soon"), "session.ttl"),
        (builder().set("listen", "127.0.0.1:80"), "for the doorlatch binary"),
        (builder().set("tls.cert", "a.pem"), "for the doorlatch binary"),
        (builder().dialect("nope"), "unknown dialect"),
        (builder().dialect("docsfy"), "ADMIN_KEY"),
        (builder().public("health"), "health"),
        (builder().rule(Rule::public("/a")).rule(Rule::role("/b", Role::Admin).host("a b")), "rule 2"),
    ];
    let folder = tempfile::tempdir().unwrap();
    for (builder, cause) in mistakes {
        let error = builder.data_dir(folder.path().join("data")).build().await.unwrap_err().to_string();
        assert!(error.contains(cause), "no {cause:?} in: {error}");
    }
    assert!(!folder.path().join("data").exists());
}

#[tokio::test]
async fn an_error_leads_to_its_source_and_can_cross_threads_and_panics() {
    fn can_cross(_: &(impl Clone + Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe)) {}
    let file = tempfile::NamedTempFile::new().unwrap();
    let error = Doorlatch::builder().data_dir(file.path().join("data")).build().await.unwrap_err();
    can_cross(&error);
    let source = std::error::Error::source(&error).and_then(|source| source.downcast_ref::<std::io::Error>()).unwrap();
    assert_eq!(error.to_string().matches(&source.to_string()).count(), 1, "{error}");
}

#[test]
fn a_builder_prints_no_secret() {
    let builder = Doorlatch::builder().database_url("postgres://app:hunter2@db/app").set("ADMIN_KEY", "hunter2");
    assert!(!format!("{builder:?}").contains("hunter2"));
}

#[tokio::test]
async fn rules_apply_in_the_order_given() {
    let builder = Doorlatch::builder()
        .rule(Rule::role("/docs/drafts/**", Role::Admin))
        .rule(Rule::public("/docs/**").methods(["GET"]))
        .rule(Rule::public("/**").host("open.test"));
    let embedded = Embedded::start(builder).await;
    let stranger = embedded.client();
    stranger.get("/docs/a").await.is(200);
    stranger.delete("/docs/a").await.is(401);
    stranger.get("/docs/drafts/a").await.is(401);
    stranger.header("host", "open.test").delete("/a").await.is(200);
}

#[tokio::test]
async fn the_setup_path_lasts_until_there_is_an_owner() {
    let embedded = Embedded::start(Doorlatch::builder()).await;
    assert!(embedded.latch.setup_path().await.unwrap().unwrap().starts_with("/_latch/setup?code="));
    embedded.owner().await;
    assert_eq!(embedded.latch.setup_path().await.unwrap(), None);
}

#[tokio::test]
async fn the_command_line_manages_an_embedded_instance_while_it_runs() {
    let Embedded { address, storage, .. } = Embedded::start(Doorlatch::builder()).await;
    let launch = Launch::on(storage);
    let (id, key) = launch.add_key("viewer", &[]).await;
    let script = Client::new(address).bearer(&key);
    script.get("/").await.is(200);
    launch.cli(&["key", "revoke", &id]).await.ok();
    script.get("/").await.is(401);
}
