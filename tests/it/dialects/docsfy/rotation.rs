use super::*;

const ROTATE: &str = "/api/auth/rotate-key";
const CHOSEN: &str = "sixteen-chars-ok";

async fn choose(client: &Client, key: &str) -> Reply {
    client.post(ROTATE, json!({ "new_key": key })).await
}

#[tokio::test]
async fn rotation_ends_the_old_key_and_every_session_of_any_role() {
    let server = launch().await.start().await;
    let client = server.client();
    for (username, role) in [("eve", "viewer"), ("bob", "user"), ("ada", "admin")] {
        let old = add_user(&client, username, role).await;
        let (here, elsewhere) = (session(&client, username, &old).await, session(&client, username, &old).await);
        let mut socket = client.websocket(&format!("/api/ws?token={old}")).await.unwrap();
        let reply = here.send("POST", ROTATE, "").await;
        let new = reply.field("new_api_key");
        let reply = reply.answers(200, json!({ "username": username, "new_api_key": new }));
        assert_spelled(&new, "docsfy_", 43, BASE64URL);
        assert_eq!(reply.header("cache-control"), Some("no-store"));
        assert_eq!(reply.cookie_set("docsfy_session"), (String::new(), CLEARED.to_owned()));
        for ended in [here, elsewhere, client.bearer(&old)] {
            ended.get(ME).await.is(401);
        }
        client::closed(&mut socket).await;
        login(&client, username, &old).await.is(401);
        session(&client, username, &new).await.get(ME).await.answers(200, identity(username, role));
    }
}

#[tokio::test]
async fn a_body_that_names_no_key_generates_one() {
    let server = launch().await.start().await;
    let mut key = add_user(&server.client(), "eve", "viewer").await;
    for body in ["", " \n", "{}", r#"{"new_key":""}"#, r#"{"new_key":null}"#] {
        let next = server.client().bearer(&key).send("POST", ROTATE, body).await.is(200).field("new_api_key");
        assert_spelled(&next, "docsfy_", 43, BASE64URL);
        assert_ne!(std::mem::replace(&mut key, next), key);
    }
}

#[tokio::test]
async fn a_chosen_key_works_as_both_token_and_login_until_it_is_replaced() {
    let server = launch().await.start().await;
    let client = server.client();
    let mut key = add_user(&client, "eve", "viewer").await;
    client.bearer(CHOSEN).get(ME).await.is(401);
    for chosen in [CHOSEN, CHOSEN, "ein längerer Schlüssel", CHOSEN] {
        choose(&client.bearer(&key), chosen).await.answers(200, json!({ "username": "eve", "new_api_key": chosen }));
        client.bearer(&key).get(ME).await.is(if key == chosen { 200 } else { 401 });
        key = chosen.to_owned();
        client.bearer(&key).get(ME).await.answers(200, identity("eve", "viewer"));
        login(&client, "eve", &key).await.is(200);
    }
    server.restart().await.client().bearer(CHOSEN).get(ME).await.is(200);
}

#[tokio::test]
async fn a_refused_rotation_changes_nothing() {
    let server = launch().await.start().await;
    let client = server.client();
    let taken = add_user(&client, "bob", "user").await;
    let eve = session(&client, "eve", &add_user(&client, "eve", "viewer").await).await;
    client.send("POST", ROTATE, "").await.has_detail(401, "Unauthorized");
    eve.send("POST", ROTATE, "{").await.has_detail(400, "Malformed JSON in request body");
    eve.send("POST", ROTATE, "[]").await.has_detail(400, NOT_AN_OBJECT);
    choose(&eve, &CHOSEN[1..]).await.has_detail(400, "API key must be at least 16 characters long");
    eve.post(ROTATE, json!({ "new_key": 1_234_567_890_123_456_u64 })).await.is(400);
    for unusable in [ADMIN_KEY, &taken, "ends with a space ", "holds a\nline break", &"k".repeat(1025)] {
        assert_eq!(choose(&eve, unusable).await.is(400).header("set-cookie"), None);
    }
    eve.get(ME).await.is(200);
    client.bearer(&taken).get(ME).await.answers(200, identity("bob", "user"));
}

#[tokio::test]
async fn choosing_keys_is_no_way_to_guess_other_peoples() {
    let site = Embedded::start(library("docsfy").set("ADMIN_KEY", ADMIN_KEY)).await;
    let eve = site.client().bearer(&add_user(&site.client(), "eve", "viewer").await);
    for _ in 0..10 {
        choose(&eve, ADMIN_KEY).await.is(400);
    }
    choose(&eve, CHOSEN).await.is(429);
    site.advance(60);
    choose(&eve, CHOSEN).await.is(200);
}

#[tokio::test]
async fn the_built_in_admin_cannot_rotate() {
    let server = launch().await.start().await;
    for admin in [server.client().bearer(ADMIN_KEY), session(&server.client(), "admin", ADMIN_KEY).await] {
        let text = "ADMIN_KEY users cannot rotate keys. Change the ADMIN_KEY env var instead.";
        admin.send("POST", ROTATE, "").await.has_detail(400, text);
    }
}

#[tokio::test]
async fn a_narrower_key_of_the_user_neither_signs_in_nor_rotates() {
    let server = launch().await.start().await;
    add_user(&server.client(), "ada", "admin").await;
    let (_, narrow) = server.launch.add_key("viewer", &["--user", "ada"]).await;
    server.client().bearer(&narrow).get(ME).await.answers(200, identity("ada", "viewer"));
    login(&server.client(), "ada", &narrow).await.is(401);
    server.client().bearer(&narrow).send("POST", ROTATE, "").await.is(403);
}

#[tokio::test]
async fn a_user_with_a_password_trades_it_for_a_key() {
    let server = launch().await.start().await;
    server.launch.add_user("bob", "operator").await;
    let key = session(&server.client(), "bob", PASSWORD).await.send("POST", ROTATE, "").await.field("new_api_key");
    login(&server.client(), "bob", PASSWORD).await.is(401);
    server.client().bearer(&key).get(ME).await.answers(200, identity("bob", "user"));
}
