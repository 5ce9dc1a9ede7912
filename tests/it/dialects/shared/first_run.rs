use super::*;

/// The dialect, the path, and the statuses while the call is open and once it has closed.
const CALLS: [(&str, &str, u16, u16); 4] = [
    ("snippbot", "/api/auth/register", 201, 409),
    ("snippbot", "/api/auth/keys", 200, 401),
    ("mallard", "/api/auth/setup", 200, 409),
    ("mallard", "/api/keys", 201, 401),
];

fn body() -> Value {
    json!({ "username": "alice", "password": PASSWORD, "name": "first", "scope": "Admin" })
}

#[track_caller]
fn assert_asks_for_the_code(reply: Reply) {
    assert!(reply.is(403).field("error").contains("X-Setup-Code"));
}

#[tokio::test]
async fn any_sign_of_a_proxy_or_another_site_needs_the_setup_code() {
    for (dialect, path, open, closed) in CALLS {
        let server = speaking(dialect).await.start().await;
        let client = server.client();
        for (name, value) in [
            ("host", "app.example"),
            ("host", "localhost.evil.example"),
            ("origin", "https://evil.example"),
            ("origin", "http://localhost:1"),
            ("origin", "null"),
            ("sec-fetch-site", "cross-site"),
            ("forwarded", "for=127.0.0.1"),
            ("via", "1.1 proxy"),
            ("x-forwarded-for", "127.0.0.1"),
            ("x_forwarded_for", "127.0.0.1"),
            ("x-forwarded-host", "localhost"),
            ("x-forwarded-proto", "http"),
            ("x-real-ip", "127.0.0.1"),
            ("x-client-ip", "127.0.0.1"),
            ("x-envoy-external-address", "127.0.0.1"),
            ("cf-connecting-ip", "127.0.0.1"),
            ("true-client-ip", "127.0.0.1"),
            ("tailscale-user-login", "alice"),
        ] {
            assert_asks_for_the_code(client.header(name, value).post(path, body()).await);
        }
        let text = body().to_string();
        let old = format!("POST {path} HTTP/1.0\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n{text}", text.len());
        let answer = client.raw(old).await;
        assert!(answer.contains(" 403 ") && answer.contains("X-Setup-Code"), "{answer}");

        let proxied = client.header("x-forwarded-for", "203.0.113.9");
        for wrong in ["", "AAAAAAAAAAAAAAAAAAAAAAAA"] {
            assert_asks_for_the_code(proxied.header("x-setup-code", wrong).post(path, body()).await);
        }
        let with_code = proxied.header("x-setup-code", &server.setup_code().await);
        with_code.post(path, body()).await.is(open);
        if path == "/api/keys" {
            mallard::set_up(&client).await;
        }
        with_code.post(path, body()).await.is(closed);
    }
}

#[tokio::test]
async fn with_a_proxy_configured_even_a_local_caller_needs_the_code() {
    for flags in [["--public-url", "https://app.example"], ["--trusted-proxy", "10.0.0.0/8"]] {
        for (dialect, path, open, _) in CALLS {
            let server = speaking(dialect).await.flags(&flags).start().await;
            assert_asks_for_the_code(server.client().post(path, body()).await);
            server.client().header("x-setup-code", &server.setup_code().await).post(path, body()).await.is(open);
        }
    }
}

#[tokio::test]
async fn a_peer_on_another_machine_needs_the_code_whatever_host_it_names() {
    use axum::extract::ConnectInfo;
    use tower::ServiceExt;
    for (dialect, path, open, _) in CALLS {
        let site = Embedded::start(library(dialect)).await;
        for (peer, status) in [("192.0.2.7:4000", 403), ("[::1]:4000", open)] {
            let mut request = site.client().request("POST", path, axum::body::Body::from(body().to_string()));
            request.extensions_mut().insert(ConnectInfo(peer.parse::<std::net::SocketAddr>().unwrap()));
            assert_eq!(site.latch.router::<()>().oneshot(request).await.unwrap().status(), status);
        }
    }
}

#[tokio::test]
async fn the_apps_own_page_on_localhost_needs_no_code() {
    for (dialect, path, open, _) in CALLS {
        let server = speaking(dialect).await.start().await;
        let page = server.client().header("host", "localhost:8480").header("origin", "http://localhost:8480");
        page.header("sec-fetch-site", "same-origin").post(path, body()).await.is(open);
    }
}

#[tokio::test]
async fn of_many_callers_at_once_one_wins() {
    for (dialect, path, open, closed) in &CALLS[..3] {
        let server = speaking(dialect).await.start().await;
        let calls = (0..4).map(async |number| {
            let mut body = body();
            body["username"] = format!("user{number}").into();
            server.client().post(path, body).await.status
        });
        let mut statuses = futures_util::future::join_all(calls).await;
        statuses.sort_unstable();
        assert_eq!(statuses, [*open, *closed, *closed, *closed]);
    }
}
