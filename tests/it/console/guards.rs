//! Who may open what, and what every page is sent with.

use doorlatch::Doorlatch;

use super::forms::*;
use crate::support::*;

const MARKUP: &str = "\"><script>alert(1)</script>";

/// Each route, and whether it takes a post.
struct Routes {
    member: Vec<(String, bool)>,
    admin: Vec<(String, bool)>,
}

impl Routes {
    /// Makes a user `ada` and one of everything, named with markup where a name allows it.
    async fn fill(owner: &Client) -> (Self, Client) {
        owner.add_user("ada", "operator").await;
        let ada = Client::new(owner.address).header("user-agent", MARKUP).login("ada").await;
        let email = format!("{MARKUP}@example.com");
        submit(owner, "/users/ada", &[("role", "operator"), ("email", &email)]).await.is(303);
        submit(owner, "/projects", &[("id", "wiki"), ("name", MARKUP)]).await.is(303);
        submit(owner, "/projects/wiki", &[("user", "ada"), ("role", "viewer")]).await.is(303);
        let (key, _) = ada.add_key(json!({ "name": MARKUP, "role": "viewer", "expires_in": 3600 })).await;
        let pairing = ada.post("/_latch/api/pairings", json!({})).await.is(201);
        submit(&ada, "/device", &[("code", &pairing.field("code")), ("name", MARKUP)]).await.is(200);
        let app = oauth::OauthApp::add(owner, json!({ "name": MARKUP })).await;
        let (client, _) = (&app.id, app.connect(&ada).await);
        let session = ada.get("/_latch/api/me").await.field("credential_id");

        let routes = |views: &str, forms: &str| {
            let each =
                |list: &str, posts| list.split_whitespace().map(|route| (route.into(), posts)).collect::<Vec<_>>();
            [each(views, false), each(forms, true)].concat()
        };
        let member = routes(
            &format!("/ /apps /account /keys /keys/{key} /pair/{}", pairing.field("id")),
            &format!(
                "/account/profile /account/password /account/recovery-codes /account/two-step-off /pair /enrol \
                 /account/sign-out-others /sessions/{session}/end /keys/new /keys/{key}/rotate /keys/{key}/revoke \
                 /activate"
            ),
        );
        let admin = routes(
            &format!("/users /all-keys /sessions /audit /audit.csv /clients /clients/{client}"),
            &format!(
                "/invite /users/ada /users/ada/link /users/ada/reset-totp /users/ada/sign-out /users/ada/disable \
             /users/ada/enable /users/ada/remove /projects /projects/wiki /projects/wiki/remove \
             /projects/wiki/members/ada/remove /lockouts /clients/new /clients/{client}/edit /clients/{client}/rotate \
             /clients/{client}/remove"
            ),
        );
        (Self { member, admin }, ada)
    }

    fn all(&self) -> impl Iterator<Item = &(String, bool)> {
        self.member.iter().chain(&self.admin)
    }
}

async fn newest_change(owner: &Client) -> Value {
    owner.get("/_latch/api/audit?limit=1").await.is(200).json()
}

#[tokio::test]
async fn a_stranger_is_sent_to_the_login_page_and_a_script_gets_401() {
    let (site, owner) = site().await;
    for (route, posts) in Routes::fill(&owner).await.0.all() {
        let login = format!("/_latch/login?{}", encoded(&[("next", &format!("/_latch{route}"))]));
        assert_eq!(open(&site.client(), route).await.is(302).header("location"), Some(login.as_str()));
        site.client().get(&format!("/_latch{route}")).await.refuses(401, "no_auth");
        if *posts {
            submit(&site.client(), route, &[]).await.leads_to(&format!("{login}%3Fdone%3Dnot-sent&done=not-sent"));
        }
    }
}

async fn assert_all_refused(client: &Client, routes: impl Iterator<Item = &(String, bool)>, why: &str) {
    for (route, posts) in routes {
        open(client, route).await.is(403).says(why);
        if *posts {
            submit(client, route, &[]).await.is(403).says(why);
        }
    }
}

#[tokio::test]
async fn keys_and_tokens_open_no_page() {
    let (site, owner) = site().await;
    let (routes, _) = Routes::fill(&owner).await;
    let (_, key) = owner.add_key(json!({ "role": "admin" })).await;
    let tokens = site.client().post("/_latch/api/token", json!({ "username": "owner", "password": PASSWORD })).await;
    let stranger = site.client();
    for client in [stranger.bearer(&key), stranger.basic("x", &key), stranger.bearer(&tokens.field("access_token"))] {
        assert_all_refused(&client, routes.all(), "need a browser session").await;
    }
}

#[tokio::test]
async fn only_admins_open_the_admin_pages() {
    let (_site, owner) = site().await;
    let (routes, ada) = Routes::fill(&owner).await;
    assert_all_refused(&ada, routes.admin.iter(), "This needs the admin role.").await;
    for (route, _) in &routes.member {
        open(&ada, route).await.is(200).omits("Audit log");
    }
}

#[tokio::test]
async fn another_users_keys_sessions_and_pairings_do_not_exist() {
    let (_site, owner) = site().await;
    let (routes, _) = Routes::fill(&owner).await;
    let other = owner.add_user("eve", "operator").await;
    let before = newest_change(&owner).await;
    let with_ids: Vec<_> = routes.member.iter().filter(|(route, _)| route.contains('_')).collect();
    assert_eq!(with_ids.len(), 5);
    for (route, posts) in with_ids {
        open(&other, route).await.is(404);
        if *posts {
            submit(&other, route, &[]).await.is(404);
        }
    }
    open(&other, "/keys").await.says("No keys yet");
    assert_eq!(newest_change(&owner).await, before);
}

#[tokio::test]
async fn a_post_needs_its_own_sessions_token_and_our_own_origin() {
    let (site, owner) = site().await;
    let (routes, ada) = Routes::fill(&owner).await;
    let before = newest_change(&owner).await;
    let from_elsewhere = [
        owner.header("origin", "https://evil.test"),
        owner.header("origin", "null"),
        owner.header("sec-fetch-site", "same-site"),
    ];
    let wrong_token = owner.header("x-csrf-token", ada.headers["x-csrf-token"].to_str().unwrap());
    for forged in [owner.without("x-csrf-token"), wrong_token].iter().chain(&from_elsewhere) {
        for route in
            routes.all().filter(|(_, posts)| *posts).map(|(route, _)| &**route).chain(["/enrol/scan", "/logout"])
        {
            submit(forged, route, &[]).await.is(403).says("csrf_validation_failed");
        }
    }
    for route in ["/login", "/setup", "/welcome", "/device"] {
        let forged = site.client().header("origin", "https://evil.test");
        submit(&forged, route, &[("username", "owner"), ("password", PASSWORD)]).await.is(403).says("csrf_validation");
    }
    assert_eq!(newest_change(&owner).await, before);
}

#[tokio::test]
async fn every_page_is_protected_changes_nothing_and_keeps_names_as_text() {
    let (_site, owner) = site().await;
    let (routes, ada) = Routes::fill(&owner).await;
    let before = newest_change(&owner).await;
    let query = encoded(&["search", "actor", "done", "code", "next", "user"].map(|name| (name, MARKUP)));
    let mut pages = vec![open(&ada, "/account").await.says(MARKUP), open(&owner, "/nothing").await];
    for route in routes.all().map(|(route, _)| &**route).filter(|route| *route != "/audit.csv").chain(["/device"]) {
        pages.push(open(&owner, route).await.is(200));
        pages.push(open(&owner, &format!("{route}?{query}")).await.is(200));
    }
    pages.push(open(&owner.without("cookie"), &format!("/login?{query}")).await.is(200));
    for page in pages {
        let policy = page.header("content-security-policy").unwrap();
        assert!(policy.starts_with("default-src 'none'; script-src 'self';") && !policy.contains("unsafe"), "{policy}");
        assert!(policy.ends_with("form-action 'self'; base-uri 'none'; frame-ancestors 'none'"), "{policy}");
        let others = ["x-frame-options", "cache-control", "referrer-policy"].map(|name| page.header(name).unwrap());
        assert_eq!(others, ["DENY", "no-store", "same-origin"]);
        assert!(!page.text().contains("<script>"), "{}", page.text());
    }
    assert_eq!(newest_change(&owner).await, before);
}

#[tokio::test]
async fn management_obeys_the_console_host_while_signing_in_works_everywhere() {
    let site = site_with(&[("console.host", "admin.test"), ("totp.required_from", "admin")]).await;
    let owner = site.owner().await.header("host", "app.test:8480");
    enrol(&site, &owner).await;
    let console = owner.header("host", "admin.test");
    open(&console, "/users").await.is(200);
    assert_eq!(open(&owner, "/").await.is(403).link("Open the console"), "http://admin.test:8480/_latch/");
    let routes = [("/keys/new".into(), true), ("/users".into(), false), ("/audit.csv".into(), false)];
    assert_all_refused(&owner, routes.iter(), "served only on admin.test").await;

    let unforced = console.add_user("ada", "viewer").await;
    assert_all_refused(&unforced, [("/enrol".into(), true), ("/enrol/scan".into(), true)].iter(), "admin.test").await;
    log_in(&site.client(), "ada", "").await.leads_to("/");
    submit(&unforced, "/logout", &[]).await.is(303);
}

#[tokio::test]
async fn a_stale_password_is_asked_for_and_nothing_typed_is_lost() {
    let (site, owner) = site().await;
    site.advance(601);
    let fields = [("name", MARKUP), ("role", "operator"), ("paths", "/a/**\r\n/b"), ("rate_limit", "7")];
    let step = submit(&owner, "/keys/new", &fields).await.is(403).says("Confirm it’s you");
    let step = answer(&owner, "/keys/new", &step, ("password", "a wrong guess")).await.is(401).omits("a wrong guess");
    let step = step.faults("password", "wrong");
    assert_eq!(owner.get("/_latch/api/keys").await.json()["items"], json!([]));

    answer(&owner, "/keys/new", &step, ("password", PASSWORD)).await.is(200).says("Copy your new key").omits(PASSWORD);
    let key = &owner.get("/_latch/api/keys").await.json()["items"][0];
    assert_eq!(json!([key["name"], key["paths"], key["rate_limit"]]), json!([MARKUP, ["/a/**", "/b"], 7]));
}

#[tokio::test]
async fn making_a_credential_or_changing_a_user_needs_a_recent_password() {
    let (site, owner) = site().await;
    owner.add_user("ada", "viewer").await;
    submit(&owner, "/enrol", &[]).await.is(303);
    site.advance(601);
    for route in
        ["/pair", "/invite", "/enrol", "/users/ada", "/users/ada/link", "/users/ada/disable", "/users/ada/remove"]
    {
        submit(&owner, route, &[("username", "new"), ("role", "admin")]).await.is(403).says("Confirm it’s you");
    }
    let step = open(&owner, "/enrol/scan").await.is(403).omits("totp-secret");
    answer(&owner, "/enrol/scan", &step, ("password", PASSWORD)).await.leads_to("/_latch/enrol/scan");
    open(&owner, "/enrol/scan").await.is(200).says("totp-secret");
}

#[tokio::test]
async fn a_post_that_is_not_a_form_is_told_so() {
    let (site, _) = site().await;
    let body = json!({ "username": "owner", "password": PASSWORD });
    site.client().post("/_latch/login", body).await.is(400).says("URL-encoded form");
    site.client().send("POST", "/_latch/login", &b"username=%00%ff\xff&password=%"[..]).await.is(401);
}

#[tokio::test]
async fn the_apps_name_and_logo_are_shown_and_a_bad_logo_stops_the_start() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str, content: &[u8]| {
        std::fs::write(folder.path().join(name), content).unwrap();
        folder.path().join(name).to_str().unwrap().to_owned()
    };
    let site = site_with(&[("app.name", "R&D <wiki>"), ("app.logo", &file("logo", b"<svg><script/></svg>"))]).await;
    let page = open(&site.client(), "/login").await.says("R&D <wiki>").says("<img src=\"/_latch/assets/logo?v=");
    assert!(!page.text().contains("<wiki>"));
    let logo = open(&site.client(), "/assets/logo").await.is(200);
    assert_eq!((logo.header("content-type").unwrap(), &*logo.text()), ("image/svg+xml", "<svg><script/></svg>"));
    assert!(logo.header("content-security-policy").unwrap().ends_with("; sandbox"));

    for (path, why) in [
        (file("page.png", b"<html><svg></svg></html>"), "not a PNG"),
        (file("huge.png", &b"\x89PNG".repeat(300_000)), "larger than 1 MiB"),
        (folder.path().join("missing.png").display().to_string(), "cannot read it"),
    ] {
        let builder = Doorlatch::builder().data_dir(folder.path().join("data")).set("app.logo", &path);
        let error = builder.build().await.err().unwrap().to_string();
        assert!(error.contains(&format!("app.logo {path}")) && error.contains(why), "{error}");
    }
}
