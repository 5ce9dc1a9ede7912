//! The Apps page, and the ways that lead to it.

use std::time::{Duration, Instant};

use doorlatch::Doorlatch;

use crate::console::forms::*;
use crate::support::*;

const SECRET: &str = "the-wikis-own-token";

/// An app for members, one under a path of every host, one for admins, and one on many hosts.
async fn several(app: &App, more: &str) -> Server {
    let config = format!(
        "{more}
        [[route]]
        name = 'Wiki <b>'
        host = 'wiki.home.test'
        upstream = '{0}/wiki'
        project = 'wiki'
        members_only = true
        headers = {{ X-Token = '{SECRET}' }}
        [[route]]
        name = 'Photos'
        path = '/photos'
        upstream = '{0}/photos'
        [[route]]
        name = 'Backups'
        host = 'backups.home.test'
        upstream = '{0}/backups'
        rule = [{{ path = '/**', role = 'admin' }}]
        [[route]]
        name = 'Previews'
        host = '*.preview.test'
        upstream = '{0}/previews'",
        app.url()
    );
    Launch::new().await.config(config).start().await
}

fn on(client: &Client, host: &str) -> Client {
    client.header("host", host)
}

#[tokio::test]
async fn each_person_sees_the_apps_that_the_gate_would_open_to_them() {
    let app = App::start().await;
    let server = several(&app, "").await;
    let owner = server.owner().await;
    let (viewer, guest) = (owner.add_user("ben", "viewer").await, owner.add_user("ada", "none").await);
    open(&guest, "/apps").await.is(200).says("No app is open to you yet").omits("Wiki").omits("Photos");
    steps::grant(&owner, "wiki", "ada", "viewer").await;
    open(&guest, "/keys/new").await.says("value=\"wiki\"").omits("Not limited to one");

    let page = open(&on(&guest, "home.test:8443"), "/apps").await.is(200).omits("Photos").omits("Previews");
    assert_eq!(page.link("Wiki &#60;b&#62;"), "http://wiki.home.test:8443/");
    assert!(!page.text().contains("<b>"));
    let page = open(&on(&viewer, "home.test"), "/apps").await.omits("Wiki").omits("Backups").says("*.preview.test");
    assert_eq!(page.link("Photos"), "/photos/");
    page.omits(">Previews</a>").omits(&app.address.to_string()).omits("Answers").omits("/projects/");
    assert_eq!(open(&on(&viewer, "pr7.preview.test"), "/apps").await.link("Previews"), "/");
    assert!(app.seen().is_empty(), "an app was probed for someone who is no admin");

    let page = open(&owner, "/apps").await.says("Backups").says(&app.url()).says("/_latch/projects/wiki");
    assert_eq!(page.omits(SECRET).text().matches(">Answers<").count(), 4);
    assert!(app.seen().iter().all(|probe| probe["method"] == "HEAD" && !probe.to_string().contains(SECRET)));
}

#[tokio::test]
async fn an_app_is_listed_for_a_role_in_the_last_of_many_projects() {
    let app = App::start().await;
    let route = "[[route]]\nname = 'Notes'\npath = '/notes'\nrule = [{ path = '/notes/zeta/**', project = 'zeta', role = 'viewer' }]";
    let server = several(&app, &format!("{route}\nupstream = '{}'", app.url())).await;
    let owner = server.owner().await;
    let guest = owner.add_user("ada", "none").await;
    for id in (0..32).map(|number| format!("p{number}")) {
        steps::add_project(&owner, &id).await;
        steps::grant(&owner, &id, "ada", "viewer").await.is(200);
    }
    open(&guest, "/apps").await.omits("Notes");
    steps::grant(&owner, "zeta", "ada", "viewer").await.is(200);
    assert_eq!(open(&guest, "/apps").await.link("Notes"), "/notes/zeta/");
}

#[tokio::test]
async fn the_page_needs_a_browser_session_that_is_complete() {
    let app = App::start().await;
    let server = several(&app, "totp.required_from = 'owner'").await;
    let (owner, stranger) = (server.owner().await, server.client());
    assert_eq!(open(&stranger, "/apps").await.is(302).header("location"), Some("/_latch/login?next=%2F_latch%2Fapps"));
    stranger.get("/_latch/apps").await.refuses(401, "no_auth");
    assert_eq!(open(&owner, "/apps").await.is(302).header("location"), Some("/_latch/enrol?next=%2F_latch%2Fapps"));
    open(&stranger.bearer(&server.launch.add_key("admin", &[]).await.1), "/apps").await.is(403).omits("Photos");
    assert!(app.seen().is_empty());
}

#[tokio::test]
async fn with_several_apps_and_no_next_every_way_in_ends_at_the_page() {
    let server = several(&App::start().await, "").await;
    let (stranger, code) = (server.client(), server.setup_code().await);
    let fields = [("code", &*code), ("username", "owner"), ("password", PASSWORD)];
    submit(&stranger, "/setup", &fields).await.leads_to("/_latch/apps");
    log_in(&stranger, "owner", "").await.leads_to("/_latch/apps");
    log_in(&stranger, "owner", "/photos/").await.leads_to("/photos/");
    let owner = stranger.login("owner").await;
    open(&owner, "/login").await.leads_to("/_latch/apps");
    submit(&owner, "/enrol/scan", &[("saved", "")]).await.leads_to("/_latch/apps");
    assert_eq!(open(&owner, "/").await.link("Open the app"), "/_latch/apps");

    let token = steps::invite(&owner, "ada", "none").await;
    let welcomed = submit(&stranger, "/welcome", &[("token", &token), ("password", PASSWORD)]).await;
    let guest = stranger.with_session(&welcomed.leads_to("/_latch/apps"));
    for person in [&owner, &guest] {
        assert_eq!(person.browsing().get("/").await.is(302).header("location"), Some("/_latch/apps"));
    }
    assert_eq!(guest.browsing().get("/photos/").await.is(403).link("See your apps"), "/_latch/apps");
    let refused = stranger.browsing().send("POST", "/photos/upload", "").await.is(401);
    assert_eq!(refused.link("Sign in"), "/_latch/login?next=%2Fphotos%2F&done=not-sent");
}

#[tokio::test]
async fn away_from_the_consoles_host_the_page_shows_no_upstream_and_no_menu() {
    let app = App::start().await;
    let settings = "console.host = 'admin.home.test'\npublic_url = 'https://home.test'\ncookie.domain = 'home.test'";
    let server = several(&app, settings).await;
    let owner = server.owner().await;
    let page = open(&on(&owner, "wiki.home.test"), "/apps").await.is(200).says("Answers").omits("Audit log");
    assert_eq!(page.link("Backups"), "https://backups.home.test/");
    assert_eq!(page.omits(&app.address.to_string()).link("Open the console"), "https://admin.home.test/_latch/");
    let page = open(&on(&owner, "admin.home.test"), "/apps").await.says(&app.url());
    assert_eq!(page.link("Photos"), "https://home.test/photos/");
}

#[tokio::test]
async fn apps_that_do_not_answer_are_asked_together_and_not_waited_for() {
    let failing = App::with(axum::Router::new().route("/", axum::routing::any(http::StatusCode::BAD_GATEWAY))).await;
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let route = |number| format!("[[route]]\npath = '/{number}'\nupstream = '{}'\n", silent.local_addr().unwrap());
    let config = format!("upstream = '{}'\n{}", failing.url(), (0..20).map(route).collect::<String>());
    let server = Launch::new().await.config(config).start().await;
    let (owner, start) = (server.owner().await, Instant::now());
    let page = open(&owner, "/apps").await.is(200).says("Error 502");
    assert_eq!(page.text().matches("No answer").count(), 20);
    assert!(start.elapsed() < Duration::from_secs(20), "they were asked one after another");
}

#[tokio::test]
async fn one_app_is_entered_directly_if_it_is_at_the_root() {
    let app = App::start().await;
    let at_root = Launch::guarding(&app).await.start().await;
    assert_eq!(open(&at_root.owner().await, "/apps").await.link("Main app"), "/");
    log_in(&at_root.client(), "owner", "").await.leads_to("/");

    let route = format!("[[route]]\nhost = 'wiki.test'\nupstream = '{}'", app.url());
    let on_a_host = Launch::new().await.config(route).start().await;
    on_a_host.owner().await;
    log_in(&on(&on_a_host.client(), "wiki.test"), "owner", "").await.leads_to("/");
    log_in(&on(&on_a_host.client(), "auth.test"), "owner", "").await.leads_to("/_latch/apps");

    let with_none = Launch::new().await.start().await;
    let owner = with_none.owner().await;
    open(&owner, "/apps").await.is(200).says("No apps are listed");
    assert_eq!(owner.browsing().get("/").await.header("location"), Some("/_latch/"));
}

#[tokio::test]
async fn an_embedding_app_is_listed_and_a_member_is_led_to_their_part_of_it() {
    let (_site, owner) = steps::site_with(steps::with_projects().set("app.name", "Notes")).await;
    assert_eq!(open(&owner, "/apps").await.is(200).omits("nswer").link("Notes"), "/");
    let guest = owner.add_user("ada", "none").await;
    open(&guest, "/apps").await.says("No app is open to you yet");
    steps::add_project(&owner, "red").await;
    steps::grant(&owner, "red", "ada", "viewer").await;
    assert_eq!(open(&guest, "/apps").await.link("Notes"), "/p/red/");

    let (_site, owner) = steps::site_with(Doorlatch::builder()).await;
    assert_eq!(open(&owner, "/apps").await.link("Main app"), "/");
}

#[tokio::test]
async fn a_projects_page_leads_through_an_invitation_and_back_to_the_grant() {
    let server = several(&App::start().await, "").await;
    let owner = server.owner().await;
    let project = open(&owner, "/projects/wiki").await.says("for members only").omits("still counts here");
    let form = owner.browsing().get(&project.link("Invite someone new")).await.says("\"none\" selected");
    let fields = [("username", "ada"), ("role", "none"), ("project", &form.input("project"))];
    let next = submit(&owner, "/invite", &fields).await.is(200).link("Next: grant a role");
    assert_eq!(owner.browsing().get(&next).await.input("user"), "ada");
    open(&owner, "/invite?project=unknown").await.is(200).omits("name=\"project\"");
}
