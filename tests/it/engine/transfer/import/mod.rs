//! After each import the old passwords and keys work against the running server, and revoked ones do not.

mod htpasswd;
mod keys;
mod products;
mod renaming;

use crate::support::server::Finished;
use crate::support::{Launch, Server};

fn sample(name: &str) -> String {
    std::fs::read_to_string(format!("{}/tests/fixtures/import/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

async fn import(launch: &Launch, format: &str, content: impl AsRef<[u8]>, flags: &[&str]) -> Finished {
    launch.write("source", content);
    launch.cli(&[&["import", format, "source"], flags].concat()).await
}

/// The role that the key has, or `None` if it is refused.
async fn role_of(server: &Server, key: &str) -> Option<String> {
    let reply = server.client().bearer(key).get("/_latch/api/me").await;
    (reply.status != 401).then(|| reply.is(200).field("role"))
}
