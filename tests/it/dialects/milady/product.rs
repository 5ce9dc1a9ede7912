//! What Milady is sent.

use super::*;

fn shown(reply: Reply) -> Option<String> {
    reply.is(200).app_saw("authorization")
}

#[tokio::test]
async fn it_gets_its_token_for_an_admitted_caller_and_for_nobody_else() {
    let server = launch().await.start().await;
    let (client, token) = (server.client(), Some(format!("Bearer {TOKEN}")));
    let viewer = client.header("x-api-key", &server.launch.add_key("viewer", &[]).await.1);
    assert_eq!(shown(client.header("x-milady-token", TOKEN).post("/api/terminal/run", json!({})).await), token);
    assert_eq!(shown(viewer.basic("a", "b").get("/api/agents").await), token);

    assert_eq!(shown(client.get("/").await), None);
    assert_eq!(shown(viewer.post("/api/auth/other", json!({})).await), None);
    assert_eq!(shown(viewer.header("x-http-method-override", "DELETE").get("/api/auth/other").await), None);
    server.launch.add_user("nobody", "none").await;
    assert_eq!(shown(client.login("nobody").await.get("/private.json").await), None);
    client.bearer(TOKEN).send("TRACE", "/api/agents", "").await.is(405);
}

#[tokio::test]
async fn v1_is_an_api_and_not_a_public_page() {
    let server = launch().await.start().await;
    for path in ["/v1", "/v1/models", "/V1/models"] {
        server.client().get(path).await.has_error(401, "Unauthorized");
        server.client().bearer(TOKEN).get(path).await.is(200);
    }
}

#[tokio::test]
async fn a_token_that_is_set_by_hand_takes_the_place_of_the_devices_one() {
    for (name, value) in [("authorization", "Bearer another"), ("x-milady-token", "another")] {
        let server = launch().await.flags(&["--upstream-header", &format!("{name}: {value}")]).start().await;
        let reply = server.client().bearer(TOKEN).get("/api/agents").await;
        assert!(reply.app_saw(name).unwrap() == value && !reply.text().contains(TOKEN));
    }
}

#[tokio::test]
async fn the_token_reaches_no_other_app_no_check_and_no_embedding_app() {
    let wiki = App::start().await;
    let config = format!("trusted_proxy = ['127.0.0.1']\nroute = [{{ path = '/wiki', upstream = '{}' }}]", wiki.url());
    let server = launch().await.config(config).start().await;
    let device = server.client().bearer(TOKEN);
    assert_eq!(shown(device.get("/wiki/a").await), None);

    let check = device.header("x-original-url", "http://localhost/api/agents").header("x-original-method", "GET");
    let answer = check.header("sec-latch-strip", "drop=all").get("/_latch/verify/nginx").await.is(200);
    assert!(!format!("{:?}", answer.headers).contains(TOKEN));
    server.logged("have the proxy hand this app's requests to Doorlatch").await;
    let printed = server.launch.cli(&["snippet", "nginx", "--upstream", "http://127.0.0.1:2138"]).await.ok();
    assert!(printed.stderr.contains("its dialect gives it a secret") && !printed.stdout.contains(TOKEN));

    let site = Embedded::start(library("milady").set("MILADY_API_TOKEN", TOKEN)).await;
    assert_eq!(shown(site.client().bearer(TOKEN).get("/api/agents").await), None);
}
