use super::*;

/// Each dialect, the field of its errors that holds the text, and its routes that read a body.
const ROUTES: [(&str, &str, &[&str]); 5] = [
    ("milady", "error", &["/api/auth/pair"]),
    ("snippbot", "error", &["/api/auth/register", "/api/auth/login", "/api/auth/keys", "/api/auth/change-password"]),
    ("mallard", "error", &["/api/auth/setup", "/api/auth/login", "/api/keys"]),
    ("docsfy", "detail", &["/api/auth/login", "/api/admin/users", "/api/admin/users/x/rotate-key"]),
    ("certautopilot", "message", &["/api/v1/auth/login"]),
];

fn malformed_bodies() -> Vec<Vec<u8>> {
    let fields = ["username", "email", "password", "api_key", "otp", "code", "name", "scope", "role", "new_key"];
    let fields = fields.into_iter().chain(["current_password", "new_password"]);
    let values = [json!(null), json!(-1.5), json!([]), json!({}), json!("nul\0"), json!("é".repeat(2000))];
    let filled =
        |value: Value| Value::from_iter(fields.clone().map(|field| (field, value.clone()))).to_string().into_bytes();
    let broken: [&[u8]; 6] = [b"", b"{", b"null", b"\xff\xfe{\0}\0", br#"{"username":"\ud800"}"#, b"a=1&b=2"];
    broken.map(<[u8]>::to_vec).into_iter().chain([vec![b'['; 60_000]]).chain(values.map(filled)).collect()
}

#[tokio::test]
async fn a_malformed_body_gets_a_4xx_in_the_dialects_own_shape() {
    for (dialect, field, paths) in ROUTES {
        let launch = speaking(dialect).await.env("DOORLATCH_LOGIN_MAX_ATTEMPTS", "0");
        // Two are left empty, so that their first-run calls read the body as well.
        let first_run = matches!(dialect, "snippbot" | "mallard");
        let server = if first_run { launch } else { closed(launch) }.start().await;
        let check = async |client: &Client, path: &str| {
            for body in malformed_bodies() {
                let reply = client.send("POST", path, body).await;
                assert!((400..500).contains(&reply.status), "{path}: {reply:?}");
                assert!(reply.json()[field].is_string(), "{path}: {reply:?}");
            }
            assert!(client.send("POST", path, vec![b' '; 65_537]).await.is(413).json()[field].is_string());
        };
        check(&server.client(), paths[0]).await;
        let caller = match dialect {
            "snippbot" => snippbot::register(&server.client()).await,
            "mallard" => mallard::set_up(&server.client()).await,
            _ => server.client().bearer(ADMIN_KEY),
        };
        for path in &paths[1..] {
            check(&caller, path).await;
        }
    }
}

#[tokio::test]
async fn a_strange_name_in_a_path_is_not_found() {
    for (dialect, list) in [("snippbot", "/api/auth/keys"), ("mallard", "/api/keys"), ("docsfy", "/api/admin/users")] {
        let server = closed(speaking(dialect).await).start().await;
        let admin = server.client().bearer(&server.launch.add_key("admin", &[]).await.1);
        for name in ["%ff", "%0d%0a", "%25", "'%20OR%201=1", &"n".repeat(3000)] {
            admin.delete(&format!("{list}/{name}")).await.is(404);
        }
        admin.delete(&format!("{list}/%00")).await.is(400);
    }
}

#[tokio::test]
async fn no_other_spelling_of_a_guarded_path_is_public() {
    for dialect in DIALECTS {
        let app = App::start().await;
        let server = closed(Launch::guarding(&app).await).env("DOORLATCH_DIALECT", dialect).start().await;
        for path in [
            "/API/things",
            "//api/things",
            "/%61pi/things",
            "/assets/../api/things",
            "/assets/%2e%2e/api/things",
            "/assets/..%2fapi/things",
            "/assets/..;/api/things",
            "/assets\\..\\api/things",
            "/api;x/things",
            "/api./things",
            "/%2561pi/things",
            "/api/auth/../things",
            "/api/auth/..%2fthings",
            "/health/../api/things",
            "/api/things?/health",
        ] {
            assert_eq!(server.client().get(path).await.status, 401, "{dialect} {path}");
        }
        assert_eq!(app.seen(), [] as [Value; 0]);
    }
}

#[tokio::test]
async fn no_other_spelling_or_method_of_a_dialects_route_reaches_the_app() {
    let app = App::start().await;
    let server = Launch::guarding(&app).await.env("DOORLATCH_DIALECT", "mallard").start().await;
    for path in ["/api/auth/setup/", "/API/Auth/Setup", "/api/auth/%73etup", "/api/auth%2Fsetup", "/api/auth/setup;x"] {
        let reply = server.client().post(path, json!({ "password": PASSWORD })).await;
        assert!(reply.status == 404 && reply.json()["error"].is_string(), "{path}: {reply:?}");
    }
    assert_eq!(server.client().get("/api/auth/setup").await.is(405).header("allow"), Some("POST"));
    assert_eq!(app.seen(), [] as [Value; 0]);
}

#[tokio::test]
async fn no_other_spelling_of_an_admin_path_lets_a_lower_role_in() {
    for (dialect, paths) in [
        ("mallard", ["/api/keys/a/b", "/API/KEYS/a/b", "/api/keys;x/a/b"]),
        ("docsfy", ["/api/Admin/settings", "/api/admin;x/settings", "/api/x/..%2Fadmin/settings"]),
    ] {
        let server = closed(speaking(dialect).await).start().await;
        let operator = server.client().bearer(&server.launch.add_key("operator", &[]).await.1);
        for path in paths {
            operator.get(path).await.is(403);
        }
    }
}

#[tokio::test]
async fn an_app_that_is_down_is_reported_in_the_dialects_shape() {
    let unused = tokio::net::TcpSocket::new_v4().unwrap();
    unused.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let upstream = format!("http://{}", unused.local_addr().unwrap());
    for (dialect, field, _) in ROUTES {
        let server = closed(Launch::new().await).flags(&["--dialect", dialect, "--upstream", &upstream]).start().await;
        assert!(server.client().get("/").await.is(502).json()[field].is_string());
    }
}
