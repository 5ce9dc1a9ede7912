use super::*;

#[tokio::test]
async fn admin_key_is_required_and_has_16_characters() {
    let launch = speaking("docsfy").await;
    launch.refuses_to_start("ADMIN_KEY is required").await;
    launch.clone().env("ADMIN_KEY", "123456789012345").refuses_to_start("at least 16 characters").await;
    let server = launch.env("ADMIN_KEY", "1234567890123456").start().await;
    server.client().bearer("1234567890123456").get(ME).await.is(200);
}

#[tokio::test]
async fn settings_come_from_dotenv_unless_the_environment_has_them() {
    let launch = speaking("docsfy").await;
    launch.write(
        ".env",
        "# docsfy\r\nAI_PROVIDER=cursor\r\nADMIN_KEY=\"the key in the dotenv file\"\r\nsecure_cookies=False\r\n",
    );
    let reply = login(&launch.start().await.client(), "admin", "the key in the dotenv file").await.is(200);
    assert_eq!(reply.cookie_set("docsfy_session").1, "HttpOnly; Max-Age=28800; Path=/; SameSite=Strict");

    let server = launch.env("ADMIN_KEY", ADMIN_KEY).env("SECURE_COOKIES", "true").start().await;
    assert!(login(&server.client(), "admin", ADMIN_KEY).await.cookie_set("docsfy_session").1.ends_with("Secure"));
}

#[tokio::test]
async fn a_changed_admin_key_ends_the_admins_sessions_and_nobody_elses() {
    const NEW_KEY: &str = "another-admin-key-0123456789";
    let server = launch().await.start().await;
    let key = add_user(&server.client(), "alice", "user").await;
    let alice = session(&server.client(), "alice", &key).await;
    let admin = session(&server.client(), "admin", ADMIN_KEY).await;
    let server = server.restart().await;
    admin.at(server.address).get(ME).await.is(200);

    let changed = server.launch.clone().env("ADMIN_KEY", NEW_KEY);
    drop(server);
    let server = changed.start().await;
    let client = server.client();
    for (caller, status) in [
        (admin.at(server.address), 401),
        (client.bearer(ADMIN_KEY), 401),
        (client.bearer(NEW_KEY), 200),
        (alice.at(server.address), 200),
        (client.bearer(&key), 200),
    ] {
        caller.get(ME).await.is(status);
    }
    login(&client, "admin", ADMIN_KEY).await.is(401);
    login(&client, "admin", NEW_KEY).await.is(200);
}
