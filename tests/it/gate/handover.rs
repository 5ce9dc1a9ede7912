//! What reaches the app: no forged header and no secret of ours, however it was sent.

use data_encoding::{BASE64, BASE64_NOPAD};

use super::*;

const NAMING_THE_CALLER: [&str; 14] = [
    "remote-user",
    "remote_role",
    "remote-uid",
    "remote-anything",
    "x-webauth-role",
    "x-remote-email",
    "x-auth-request-user",
    "x-authentik-username",
    "x-forwarded-user",
    "x-original-url",
    "x-rewrite-url",
    "x-middleware-subrequest",
    "proxy",
    "content_length",
];
const DESCRIBING_THE_CLIENT: [&str; 5] =
    ["true-client-ip", "x-forwarded-port", "x-forwarded-prefix", "forwarded", "cf-connecting-ip"];

#[tokio::test]
async fn no_forged_header_reaches_the_app_and_only_a_trusted_proxy_describes_the_client() {
    for way in both_ways_with(axum::Router::new(), &[("trusted_proxy", "127.0.1.9")]).await {
        let names = NAMING_THE_CALLER.iter().chain(&DESCRIBING_THE_CLIENT).chain(&["x_forwarded_port"]);
        let forger = names.clone().fold(way.stranger.clone(), |client, name| client.header(name, "forged"));
        assert!(!forger.get("/open/x").await.is(200).text().contains("forged"));
        let proxied = forger.from(9).get("/open/x").await.is(200);
        let passed: Vec<&str> = names.copied().filter(|name| proxied.app_saw(name).is_some()).collect();
        assert_eq!(passed, DESCRIBING_THE_CLIENT);

        let naming = way.holder("viewer").await.header("connection", "keep-alive, remote-user, x-hop");
        let reply = naming.header("x-hop", "1").get("/").await;
        assert_eq!(["remote-user", "x-hop"].map(|name| reply.app_saw(name)), [Some("key:test".into()), None]);
    }
}

#[tokio::test]
async fn a_key_works_as_real_clients_send_it() {
    for way in both_ways().await {
        let key = way.key("viewer").await;
        let basic = |pair: &[u8]| format!("Basic {}", BASE64.encode(pair));
        for line in [
            format!("bearer {key}"),
            format!("BEARER  \t{key}"),
            format!("Bearer {key}, Bearer {key}"),
            basic(&[b"jos\xe9:", key.as_bytes()].concat()),
            basic(format!("git:{key}\n").as_bytes()),
            basic(format!("key:ci:{key}").as_bytes()),
            basic(format!("{key}:x-oauth-basic").as_bytes()),
            basic(key.as_bytes()),
            format!("basic {}", BASE64_NOPAD.encode(format!("git:{key}").as_bytes())),
        ] {
            let reply = way.stranger.header("authorization", &line).get("/").await.is(200);
            assert_eq!(reply.app_saw("authorization"), None, "{line}");
        }
        let second = way.stranger.bearer("the-apps-own").also("authorization", &format!("Bearer {key}"));
        assert_eq!(second.get("/").await.is(200).app_saw("authorization").unwrap(), "Bearer the-apps-own");
    }
}

#[tokio::test]
async fn no_secret_reaches_the_app_wherever_it_is_put() {
    for way in both_ways().await {
        let login = json!({ "username": "owner", "password": PASSWORD });
        let tokens = way.stranger.post("/_latch/api/token", login).await;
        let cookie = way.owner.headers["cookie"].to_str().unwrap().to_owned();
        let session = cookie.split_once('=').unwrap().1.to_owned();
        for secret in [way.key("viewer").await, tokens.field("access_token"), tokens.field("refresh_token"), session] {
            let encoded = BASE64.encode(format!("a:{secret}").as_bytes());
            for (name, value) in [
                ("authorization", secret.clone()),
                ("authorization", format!("Token {secret}")),
                ("authorization", format!("Token token=\"{secret}\"")),
                ("authorization", format!("Bearer theirs, Basic {encoded}")),
                ("authorization", format!("Bearer {encoded}")),
                ("x-api-key", format!("Bearer {secret}")),
                ("proxy-authorization", format!("Basic {encoded}")),
                ("x-forwarded-authorization", format!("Basic {encoded}")),
                ("x-passed-on", format!("Basic {encoded}")),
                ("private-token", secret.clone()),
                ("cookie", format!("{cookie}; auth=\"Basic {encoded}\"")),
                ("referer", format!("http://app.test/a?auth=Basic+{encoded}")),
                ("sec-websocket-protocol", format!("chat, bearer.{secret}")),
                ("referer", format!("http://app.test/a?next=%2F%3Ftoken%3D{secret}")),
                ("referer", format!("http://app.test/{secret}/a")),
                ("cookie", format!("{cookie}; other={secret}")),
                ("cookie", format!("{cookie}; {secret}")),
            ] {
                let seen = way.owner.header(name, &value).get("/open/x").await.is(200).text();
                assert!(!seen.contains(&secret) && !seen.contains(&encoded), "{name}: {value}");
            }
            let reply = way.owner.get(&format!("/x?a=1&anything={secret}&token={secret}&b=2")).await;
            assert_eq!(reply.field("target"), "/x?a=1&b=2");
        }
        let key = way.key("viewer").await;
        for damaged in [format!("{key}andmore"), format!("{}z", &key[..key.len() - 1])] {
            assert_eq!(way.owner.header("x-anything", &damaged).get("/").await.app_saw("x-anything"), None);
        }
        assert_eq!(way.owner.get("/").await.is(200).app_saw("x-csrf-token"), None);
        let joined = way.stranger.header("cookie", &format!("a=1; b=2, {cookie}")).get("/open/x").await;
        assert_eq!(joined.app_saw("cookie").unwrap(), "a=1");
        let from_a_link = way.stranger.header("referer", "http://app.test/_latch/welcome?token=1").get("/open/x").await;
        assert_eq!(from_a_link.app_saw("referer").unwrap(), "http://app.test/_latch/welcome");
    }
}

#[tokio::test]
async fn what_only_looks_like_ours_is_the_apps() {
    for way in both_ways().await {
        let (file, token) = ("doorlatch_installation_guide_for_the_home_server_final-2", "A".repeat(43));
        let theirs = [
            ("authorization", format!("Bearer {token}")),
            ("x-csrf-token", "f".repeat(64)),
            ("x-file", file.into()),
            ("referer", format!("http://app.test/a?token={token}")),
        ];
        let client = theirs.iter().fold(way.owner.clone(), |client, (name, value)| client.header(name, value));
        let target = format!("/x?file={file}&token={token}&photo=door_latch_{}.jpg", "0f".repeat(32));
        let reply = client.also("cookie", &format!("theirs={token}")).get(&target).await.is(200);
        assert_eq!((reply.field("target"), reply.app_saw("cookie")), (target, Some(format!("theirs={token}"))));
        for (name, value) in theirs {
            assert_eq!(reply.app_saw(name), Some(value));
        }
    }
}

#[tokio::test]
async fn a_dialects_keys_and_a_chosen_token_stay_behind_in_any_scheme() {
    let chosen = "chosen, by a person";
    let site = Embedded::start(Doorlatch::builder().dialect("docsfy").set("ADMIN_KEY", chosen)).await;
    let added = site.client().bearer(chosen).post("/api/admin/users", json!({ "username": "ann" })).await;
    let key = added.field("api_key");
    for client in [
        site.client().header("authorization", &format!("Token {chosen}")),
        site.client().basic("admin", chosen),
        site.client().header("x-api-key", chosen),
        site.client().header("x-anything", &format!("x_{key}")),
        site.client().header("referer", "http://app.test/?token=chosen%2C+by+a+person"),
    ] {
        let seen = client.get("/").await.is(200);
        assert!(!seen.text().contains("chosen") && !seen.text().contains(&key), "{}", seen.text());
        assert_eq!(seen.app_saw("authorization"), None);
    }
}

#[tokio::test]
async fn beside_our_cookie_the_apps_own_tokens_are_no_guesses_and_a_chosen_key_still_stays_behind() {
    let (launch, chosen) = (Launch::guarding(&App::start().await).await, "a-short-chosen-key");
    launch.write("keys.csv", format!("name,role,key\nold,viewer,{chosen}\n"));
    launch.cli(&["import", "keys", "keys.csv"]).await.ok();
    let server = launch.start().await;
    let owner = server.owner().await;
    for number in 0..8 {
        let theirs = format!("the-apps-token-{number}");
        assert_eq!(
            owner.bearer(&theirs).get("/").await.is(200).app_saw("authorization"),
            Some(format!("Bearer {theirs}"))
        );
    }
    let reply = owner.bearer(chosen).get("/").await.is(200);
    assert_eq!(["remote-user", "authorization"].map(|name| reply.app_saw(name)), [Some("owner".into()), None]);
    server.client().bearer(chosen).get("/").await.is(200);
}
