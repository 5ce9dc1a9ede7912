use super::*;

const FORWARDED: [(&str, &str); 4] = [
    ("x-forwarded-method", "GET"),
    ("x-forwarded-proto", "https"),
    ("x-forwarded-host", "app.example.com"),
    ("x-forwarded-uri", "/"),
];
const ORIGINAL: [(&str, &str); 2] = [("x-original-method", "GET"), ("x-original-url", APP)];

fn with(client: &Client, headers: &[(&str, &str)]) -> Client {
    headers.iter().fold(client.clone(), |client, (name, value)| client.header(name, value))
}

#[tokio::test]
async fn an_untrusted_peer_is_denied_and_the_log_names_the_flag() {
    let server = behind_a_proxy("public = ['/**']").await;
    assert_eq!(verdict(&server.client(), "GET", APP).await, 200);
    assert_eq!(verdict(&server.client().from(9), "GET", APP).await, 403);
    server.logged("--trusted-proxy 127.0.1.9").await;
}

#[tokio::test]
async fn no_peer_is_trusted_by_default() {
    let server = Launch::new().await.start().await;
    assert_eq!(verdict(&with_key(&server, "admin").await, "GET", APP).await, 403);
}

#[tokio::test]
async fn a_missing_empty_or_doubled_header_is_denied_and_the_log_names_it() {
    let server = behind_a_proxy("public = ['/**']").await;
    for (endpoint, family) in [("/_latch/verify", &FORWARDED[..]), ("/_latch/verify/nginx", &ORIGINAL)] {
        let whole = with(&server.client(), family);
        whole.get(endpoint).await.is(200);
        for (name, value) in family {
            for broken in [whole.without(name), whole.header(name, ""), whole.also(name, value)] {
                broken.get(endpoint).await.refuses(403, "untrusted_proxy");
            }
            assert!(server.logged(&format!("exactly one {name}")).await.contains("doorlatch snippet"));
        }
    }
}

#[tokio::test]
async fn each_endpoint_reads_only_its_own_family_of_headers() {
    let server = behind_a_proxy("public = ['/']").await;
    let (forwarded, original) = (with(&server.client(), &FORWARDED), with(&server.client(), &ORIGINAL));
    original.get("/_latch/verify").await.is(403);
    forwarded.get("/_latch/verify/nginx").await.is(403);
    let claims_the_public_path = with(&forwarded, &ORIGINAL);
    assert_eq!(verdict(&claims_the_public_path, "GET", "https://app.example.com/private").await, 401);
}

#[tokio::test]
async fn no_spelling_of_a_private_path_passes_for_a_public_one() {
    let server = behind_a_proxy("public = ['/open/**']").await;
    assert_eq!(verdict(&server.client(), "GET", "https://app.example.com/open/x").await, 200);
    for path in ["/open/../x", "/x/../open/x", "/open/%2e%2e/x", "/open/..%2fx", "/open/..;/x", "/x?/open/x"] {
        assert_eq!(verdict(&server.client(), "GET", &format!("https://app.example.com{path}")).await, 401);
    }
}

#[tokio::test]
async fn dots_after_the_envoy_endpoint_reach_no_route_that_says_200() {
    let server = behind_a_proxy("").await;
    for path in ["/../../healthz", "/%2e%2e/%2e%2e/healthz", "/../../login", "/../../../_latch/healthz", "", "x"] {
        let reply = server.client().get(&format!("/_latch/verify/envoy{path}")).await;
        assert!(matches!(reply.status, 400 | 401 | 403), "{path}: {reply:?}");
    }
}

#[tokio::test]
async fn a_request_that_cannot_be_parsed_is_denied_even_where_all_is_public() {
    let server = behind_a_proxy("public = ['/**']").await;
    for url in ["https://app.example.com/%zz", "https://app.example.com/%00", "https://a,b/", "https://u@a/"] {
        assert_eq!(verdict(&server.client(), "GET", url).await, 400);
    }
    assert_eq!(verdict(&server.client(), "GET", "ftp://app.example.com/").await, 403);
    Proxy::Traefik.ask(&server.client(), "GET POST", APP).await.refuses(400, "malformed_request");
}

#[tokio::test]
async fn a_check_takes_any_method_and_never_upgrades() {
    let server = behind_a_proxy("").await;
    let check = with(&with_key(&server, "operator").await, &FORWARDED);
    for method in ["GET", "HEAD", "POST", "OPTIONS", "PROPFIND"] {
        check.send(method, "/_latch/verify", "").await.is(200);
    }
    assert_eq!(check.handshake("/_latch/verify").await, 200);
}

#[tokio::test]
async fn a_check_never_waits_for_the_body_that_its_headers_announce() {
    let server = behind_a_proxy("public = ['/**']").await;
    for framing in ["Content-Length: 10000000", "Transfer-Encoding: chunked"] {
        let head =
            format!("POST /_latch/verify/envoy/up HTTP/1.1\r\nHost: a\r\nConnection: close\r\n{framing}\r\n\r\n");
        let answer = server.client().raw(head).await;
        assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
    }
}

#[tokio::test]
async fn a_path_of_doorlatchs_own_is_never_let_through_to_the_app() {
    let server = behind_a_proxy("dialect = 'certautopilot'\npublic = ['/**']").await;
    for path in ["/_latch/login", "/api/v1/auth/login", "/x/../API/v1//auth/%6cogin/"] {
        assert_eq!(verdict(&server.client(), "POST", &format!("https://app.example.com{path}")).await, 403);
    }
    server.logged("have the proxy send it here").await;
}

#[tokio::test]
async fn the_log_names_the_visitor_and_not_the_proxy() {
    let server = behind_a_proxy("").await;
    Proxy::Envoy.ask(&server.client(), "GET", "https://app.example.com/private?token=hush").await.is(401);
    let line = server.logged("/private").await;
    assert!(line.contains("192.0.2.7") && !line.contains("hush"), "{line}");
}
