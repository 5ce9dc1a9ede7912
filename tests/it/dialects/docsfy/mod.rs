mod access;
mod rotation;
mod sessions;
mod stand_ins;
mod startup;
mod users;

use super::*;

pub const ADMIN_KEY: &str = "the-admin-key-0123456789";
const USERS: &str = "/api/admin/users";
const ME: &str = "/api/auth/me";
const NOT_AN_OBJECT: &str = "Request body must be a JSON object";
const CLEARED: &str = "HttpOnly; Max-Age=0; Path=/; SameSite=Strict; Secure";

pub async fn launch() -> Launch {
    speaking("docsfy").await.env("ADMIN_KEY", ADMIN_KEY)
}

/// Returns the new user's key.
pub async fn add_user(client: &Client, username: &str, role: &str) -> String {
    client.bearer(ADMIN_KEY).post(USERS, json!({ "username": username, "role": role })).await.is(200).field("api_key")
}

async fn login(client: &Client, username: &str, key: &str) -> Reply {
    client.post("/api/auth/login", json!({ "username": username, "api_key": key })).await
}

async fn session(client: &Client, username: &str, key: &str) -> Client {
    client.with_session(&login(client, username, key).await.is(200))
}

fn identity(username: &str, role: &str) -> Value {
    json!({ "username": username, "role": role, "is_admin": role == "admin" })
}

impl Reply {
    #[track_caller]
    fn has_detail(self, status: u16, text: &str) -> Self {
        self.answers(status, json!({ "detail": text }))
    }
}
