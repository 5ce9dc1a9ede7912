mod cookies;
mod cors;
mod keys;
mod refresh;

use super::*;

pub const EMAIL: &str = "alice@example.com";
const LOGIN: &str = "/api/v1/auth/login";
const ME: &str = "/api/v1/auth/me";
const PROFILE: &str = "/api/v1/auth/me/profile";
const CERTIFICATES: &str = "/api/v1/projects/p1/certificates";
const CSRF_FAILED: &str = "csrf_validation_failed";

/// An instance with the projects p1 and p2 and the admin alice, and a client that is its owner.
async fn organisation(builder: Builder) -> (Embedded, Client) {
    let site = Embedded::start(builder).await;
    let owner = site.owner().await;
    let alice = json!({ "username": "alice", "email": EMAIL, "role": "admin", "password": PASSWORD });
    owner.post("/_latch/api/users", alice).await.is(201);
    for id in ["p1", "p2"] {
        owner.post("/_latch/api/projects", json!({ "id": id })).await.is(201);
    }
    (site, owner)
}

async fn start() -> (Embedded, Client) {
    organisation(library("certautopilot")).await
}

async fn login(client: &Client) -> Reply {
    client.post(LOGIN, json!({ "email": EMAIL, "password": PASSWORD })).await
}

/// A client with alice's three cookies and her `X-CSRF-Token`.
async fn browser(site: &Embedded) -> Client {
    site.client().with_session(&login(&site.client()).await.is(200))
}

/// A client with only the named cookies of those that `reply` set.
fn keeping(site: &Embedded, reply: &Reply, names: &[&str]) -> Client {
    let pairs: Vec<String> = names.iter().map(|name| format!("{name}={}", reply.cookie_set(name).0)).collect();
    site.client().header("cookie", &pairs.join("; "))
}

#[track_caller]
fn assert_cookie_flags(reply: &Reply, max_age: u32) {
    assert_eq!(reply.all("set-cookie").len(), 3);
    for (name, flags) in [
        ("cap_access", format!("HttpOnly; Max-Age={max_age}; Path=/; SameSite=Strict; Secure")),
        ("cap_refresh", format!("HttpOnly; Max-Age={max_age}; Path=/api/v1/auth; SameSite=Strict; Secure")),
        ("cap_csrf", format!("Max-Age={max_age}; Path=/; SameSite=Strict; Secure")),
    ] {
        let (value, sent) = reply.cookie_set(name);
        assert_eq!((value.is_empty(), sent), (max_age == 0, flags));
    }
}
