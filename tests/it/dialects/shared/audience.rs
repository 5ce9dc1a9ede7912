//! A session works only under the name and the rules that it was issued for.

use sqlx::Executor;

use super::*;

impl PasswordLogin {
    /// A route that says who is calling, and how a session's token is sent to it.
    fn presenting(&self, client: &Client, token: &str) -> (Client, &'static str) {
        let cookie = |name: &str| client.header("cookie", &format!("{name}={token}"));
        match self.dialect {
            "snippbot" => (client.bearer(token), "/api/auth/keys"),
            "mallard" => (cookie("mm_session"), "/api/keys"),
            "docsfy" => (cookie("docsfy_session"), "/api/auth/me"),
            _ => (cookie("cap_access"), "/api/v1/auth/me"),
        }
    }

    async fn token(&self, client: &Client) -> String {
        let reply = self.attempt(client, PASSWORD, Value::Null).await.is(200);
        if self.dialect == "snippbot" { reply.field("token") } else { first_cookie(&reply).1 }
    }
}

fn first_cookie(reply: &Reply) -> (String, String) {
    let (name, rest) = reply.header("set-cookie").unwrap().split_once('=').unwrap();
    (name.to_owned(), rest.split(';').next().unwrap().to_owned())
}

#[tokio::test]
async fn neither_sides_session_works_on_the_other() {
    for login in LOGINS {
        let site = login.start(|builder| builder).await;
        let (client, credentials) = (site.client(), json!({ "username": "admin", "password": PASSWORD }));
        let (cookie_name, consoles) = first_cookie(&client.try_login("admin", PASSWORD).await);
        let jwt = client.post("/_latch/api/token", credentials).await.field("access_token");
        let products = login.token(&client).await;
        for (token, status) in [(&products, 200), (&consoles, 401), (&jwt, 401)] {
            let (holder, route) = login.presenting(&client, token);
            holder.get(route).await.is(status);
            holder.get("/api/anything").await.is(status);
        }
        for holder in [client.header("cookie", &format!("{cookie_name}={products}")), client.bearer(&products)] {
            holder.get("/_latch/api/me").await.is(401);
        }
    }
}

#[tokio::test]
async fn neither_sides_refresh_token_works_on_the_other_or_is_spent_there() {
    let login = &LOGINS[3];
    let site = login.start(|builder| builder).await;
    let client = site.client();
    let products = login.attempt(&client, PASSWORD, Value::Null).await.cookie_set("cap_refresh").0;
    let native = client.post("/_latch/api/token", json!({ "username": "admin", "password": PASSWORD })).await;
    let native = native.field("refresh_token");
    for (for_native, for_product, status) in [(&products, &native, 401), (&native, &products, 200)] {
        client.post("/_latch/api/token/refresh", json!({ "refresh_token": for_native })).await.is(status);
        let browser = client.header("cookie", &format!("cap_refresh={for_product}"));
        browser.post("/api/v1/auth/refresh", json!({})).await.is(status);
    }
}

#[tokio::test]
async fn a_session_from_an_earlier_release_works_on_both_sides_under_the_consoles_rules() {
    let login = &LOGINS[1];
    let site = login.start(|builder| builder).await;
    let (_, token) = first_cookie(&site.client().try_login("admin", PASSWORD).await);
    let unmark = "UPDATE sessions SET id = REPLACE(id, 'ses_n', 'ses_')";
    site.storage.connect().await.execute(unmark).await.unwrap();
    let (earlier, keys) = login.presenting(&site.client(), &token);
    let (products, _) = login.presenting(&site.client(), &login.token(&site.client()).await);
    site.advance(600);
    earlier.get(keys).await.is(200);
    for (holder, status) in [(earlier, 403), (products, 201)] {
        holder.post(keys, json!({ "name": "new", "scope": "Admin" })).await.is(status);
    }
}

#[tokio::test]
async fn signing_out_on_either_side_signs_the_browser_out_of_both() {
    let login = &LOGINS[2];
    let site = login.start(|builder| builder).await;
    for route in ["/api/auth/logout", "/_latch/api/logout"] {
        let (products, _) = login.presenting(&site.client(), &login.token(&site.client()).await);
        let console = site.client().login("admin").await;
        let browser = console.also("cookie", products.headers["cookie"].to_str().unwrap());
        browser.header("origin", "http://evil.test").post(route, json!({})).await.is(403);
        browser.get("/api/anything").await.is(200);
        assert!(browser.post(route, json!({})).await.status < 300);
        browser.get("/api/anything").await.is(401);
    }
}

#[tokio::test]
async fn no_dialect_vouches_for_someone_who_has_yet_to_enrol() {
    for (login, method, route) in [
        (&LOGINS[0], "POST", "/api/auth/validate"),
        (&LOGINS[2], "GET", "/api/auth/me"),
        (&LOGINS[3], "GET", "/api/v1/auth/me"),
    ] {
        let site = login.start(|builder| builder.set("totp.required_from", "admin")).await;
        let (holder, _) = login.presenting(&site.client(), &login.token(&site.client()).await);
        holder.send(method, route, "").await.is(403);
    }
}

#[tokio::test]
async fn a_token_gets_no_login_key_for_its_own_user_by_any_chain() {
    let site = LOGINS[2].start(|builder| builder).await;
    let (client, users) = (site.client(), "/api/admin/users");
    let add_admin = async |maker: &Client, name: &str| {
        maker.post(users, json!({ "username": name, "role": "admin" })).await.is(200).field("api_key")
    };
    let anns_key = add_admin(&client.bearer(PASSWORD), "ann").await;
    let tokens = client.post("/_latch/api/token", json!({ "username": "ann", "password": anns_key })).await;
    let token = client.bearer(&tokens.field("access_token"));
    let id = token.get("/_latch/api/keys").await.json()["items"][0]["id"].as_str().unwrap().to_owned();
    token.post(&format!("/_latch/api/keys/{id}/rotate"), json!({})).await.is(403);

    let service = client.bearer(&token.add_key(json!({ "role": "admin", "service": true })).await.1);
    let (eve, bob) = (add_admin(&service, "eve").await, add_admin(&client.bearer(&anns_key), "bob").await);
    let rotating =
        async |caller: &Client, name: &str| caller.post(&format!("{users}/{name}/rotate-key"), json!({})).await;
    let carl = add_admin(&client.bearer(PASSWORD), "carl").await;
    let taken = rotating(&service, "carl").await.is(200).field("new_api_key");
    client.bearer(&carl).get(users).await.is(401);
    for caller in [service, client.bearer(&eve), client.bearer(&taken)] {
        rotating(&caller, "ann").await.is(403);
    }
    rotating(&client.bearer(&bob), "ann").await.is(200);
}

#[tokio::test]
async fn a_login_key_gets_round_no_second_factor_by_adding_an_admin() {
    let site = LOGINS[2].start(|builder| builder).await;
    let add_admin = async |makers_key: &str, name: &str| {
        let added = site
            .client()
            .bearer(makers_key)
            .post("/api/admin/users", json!({ "username": name, "role": "admin" }))
            .await;
        added.is(200).field("api_key")
    };
    let anns_key = add_admin(PASSWORD, "ann").await;
    add_admin(PASSWORD, "carol").await;
    enrol_authenticator(&site, "ann", &anns_key).await;
    let eves_key = add_admin(&anns_key, "eve").await;
    let eve = site.client().with_session(&site.client().try_login("eve", &eves_key).await);
    eve.delete("/_latch/api/users/carol/totp").await.refuses(403, "insufficient_role");
    for (name, status) in [("ann", 403), ("carol", 200)] {
        site.client()
            .bearer(&eves_key)
            .post(&format!("/api/admin/users/{name}/rotate-key"), json!({}))
            .await
            .is(status);
    }
}
