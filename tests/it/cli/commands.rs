//! Each command, run beside a live server that must follow it from the next request.

use doorlatch::Clock;

use crate::support::server::Finished;
use crate::support::steps::*;
use crate::support::*;

async fn running() -> (Server, Client) {
    let rules = "[[rule]]\npath = '/p/{project}/**'\nrole = 'viewer'";
    let server = Launch::guarding(&App::start().await).await.config(rules).start().await;
    let owner = server.owner().await;
    (server, owner)
}

async fn run(server: &Server, line: &str) -> Finished {
    server.launch.cli(&line.split(' ').collect::<Vec<_>>()).await
}

async fn printed(server: &Server, line: &str) -> String {
    run(server, line).await.ok().stdout.trim_end().to_owned()
}

/// A table with each gap between columns as one `|`.
async fn table(server: &Server, line: &str) -> Vec<String> {
    let cells =
        |row: &str| row.split("  ").map(str::trim).filter(|cell| !cell.is_empty()).collect::<Vec<_>>().join("|");
    printed(server, line).await.lines().map(cells).collect()
}

#[tokio::test]
async fn user_commands_take_effect_at_once() {
    let (server, _) = running().await;
    server.launch.add_user("Joe", "operator").await;
    let joe = server.client().login("joe").await;
    joe.post("/", json!({})).await.is(200);
    assert_eq!(printed(&server, "user role JOE viewer").await, "Joe is now viewer.");
    joe.post("/", json!({})).await.is(403);
    printed(&server, "user email joe joe@example.com").await;
    assert_eq!(joe.get("/").await.app_saw("remote-email").unwrap(), "joe@example.com");
    printed(&server, "user profile joe --timezone Asia/Tokyo --notify email=off").await;
    assert_eq!(
        joe.get("/_latch/api/me/profile").await.json(),
        json!({ "timezone": "Asia/Tokyo", "language": "en", "notifications": { "email": false } })
    );
    Authenticator::enrol(&joe, &Clock::default()).await;
    printed(&server, "user disable joe").await;
    joe.get("/").await.is(401);
    let rows = table(&server, "user list --search jo").await;
    assert_eq!(rows[0], "USERNAME|ROLE|EMAIL|PROJECTS|TOTP|STATE|LAST LOGIN");
    assert!(rows.len() == 2 && rows[1].starts_with("Joe|viewer|joe@example.com|-|on|disabled|2"), "{rows:?}");

    printed(&server, "user enable joe").await;
    printed(&server, "user reset-totp joe").await;
    let joe = server.client().login("joe").await;
    let passwd = ["user", "passwd", "joe", "--password-stdin"];
    server.launch.cli_with_input(&passwd, " spaces count \r\n").await.ok();
    joe.get("/").await.is(401);
    server.client().try_login("joe", " spaces count ").await.is(200);
    printed(&server, "user remove joe").await;
    server.client().try_login("joe", " spaces count ").await.is(401);
}

#[tokio::test]
async fn a_printed_link_sets_a_password() {
    let (server, _) = running().await;
    for (line, password) in [("user invite ann --role viewer", PASSWORD), ("user link ann", NEW_PASSWORD)] {
        redeem(&server.client(), &link_token(&printed(&server, line).await), password).await.is(204);
        server.client().try_login("ann", password).await.is(200);
    }
}

#[tokio::test]
async fn key_commands_print_the_secret_alone_and_take_effect_at_once() {
    let (server, _) = running().await;
    printed(&server, "project add blog").await;
    let create = "key create ci --role viewer --user owner --project blog --path /p/** --expires 30d --rate-limit 60";
    let first = printed(&server, create).await;
    let status = async |key: &str, path: &str| server.client().bearer(key).get(path).await.status;
    assert_eq!([status(&first, "/p/blog/").await, status(&first, "/p/wiki/").await], [200, 403]);
    let rows = table(&server, "key list --user owner").await;
    assert_eq!(rows[0], "ID|NAME|PREFIX|ROLE|USER|LIMITS|EXPIRES|LAST USED");
    let (id, rest) = rows[1].split_once('|').unwrap();
    assert!(rest.starts_with(&format!("ci|{}|viewer|owner|project blog, /p/**, 60/min|2", &first[..10])), "{rest}");

    let second = run(&server, &format!("key rotate {id} --overlap 1h --json")).await.json();
    let third = printed(&server, &format!("key rotate {}", second["id"].as_str().unwrap())).await;
    assert_eq!(status(&first, "/p/blog/").await, 200);
    assert_eq!(printed(&server, &format!("key revoke {id}")).await, "The key is revoked.");
    assert_eq!(printed(&server, &format!("key revoke {id}")).await, "The key was already revoked.");
    for (key, expected) in [(&*first, 401), (second["key"].as_str().unwrap(), 401), (&third, 200)] {
        assert_eq!(status(key, "/p/blog/").await, expected);
    }
}

#[tokio::test]
async fn project_commands_take_effect_at_once() {
    let (server, owner) = running().await;
    let guest = owner.add_user("guest", "none").await;
    printed(&server, "project add blog --name Blog").await;
    for (line, status) in [
        ("project grant blog guest viewer", 200),
        ("project grant blog guest none", 403),
        ("project grant blog GUEST admin", 200),
    ] {
        printed(&server, line).await;
        guest.get("/p/blog/").await.is(status);
    }
    assert_eq!(table(&server, "project show blog").await, ["USER|ROLE", "guest|admin"]);
    printed(&server, "project remove blog").await;
    guest.get("/p/blog/").await.is(403);
    assert!(printed(&server, "project list").await.starts_with("No projects."));
}

#[tokio::test]
async fn pairing_sessions_signing_keys_and_lockouts_have_commands_and_are_audited() {
    let (server, owner) = running().await;
    let paired = pair(&server.client(), &printed(&server, "pair --user owner").await).await.is(201);
    assert_eq!([paired.field("username"), paired.field("role")], ["owner", "operator"]);

    let tokens = Tokens::of(&owner, "owner").await;
    printed(&server, "signing-key rotate").await;
    tokens.client.get("/").await.is(200);
    printed(&server, "signing-key rotate --retire-now").await;
    tokens.client.get("/").await.is(401);
    let tokens = tokens.refreshed().await;
    let newest = table(&server, "session list --user owner").await.remove(1);
    printed(&server, &format!("session end {}", newest.split('|').next().unwrap())).await;
    tokens.client.get("/").await.is(401);
    owner.get("/").await.is(200);
    printed(&server, "session end --user owner").await;
    owner.get("/").await.is(401);

    for _ in 0..5 {
        server.client().try_login("owner", "wrong").await.is(401);
    }
    assert!(table(&server, "lockout list").await[1].starts_with("127.0.0.1|"));
    printed(&server, "lockout clear 127.0.0.1").await;
    server.client().login("owner").await;

    assert_eq!(
        column(&run(&server, "audit --actor system:cli --since 1h --json").await.json(), "action"),
        [
            "lockout.clear",
            "session.end_all",
            "session.end",
            "signing_key.rotate",
            "signing_key.rotate",
            "pairing.start"
        ]
    );
    assert_eq!(printed(&server, "audit --until 1h").await, "No entries.");
    let failures = table(&server, "audit --action login --outcome failure --limit 1").await;
    assert!(failures.len() == 2 && failures[1].ends_with("|owner|login|failure|-|wrong password|127.0.0.1"));
    assert!(run(&server, "audit --limit 1").await.stderr.contains("--cursor"));
}

#[tokio::test]
async fn the_list_of_users_counts_the_projects_that_it_has_no_room_for() {
    let (server, owner) = running().await;
    assert_eq!(printed(&server, "user projects owner").await, "No project roles.");
    for id in (10..20).map(|number| format!("a-project-with-a-long-name-{number}")) {
        add_project(&owner, &id).await;
        grant(&owner, &id, "owner", "viewer").await.is(200);
    }
    assert!(printed(&server, "user list").await.contains("name-13:viewer and 6 more "));
    let newest = table(&server, "user projects owner --limit 1").await;
    assert_eq!(newest, ["PROJECT|ROLE", "a-project-with-a-long-name-19|viewer"]);
}

#[tokio::test]
async fn json_output_has_the_shapes_of_the_api() {
    let (server, owner) = running().await;
    add_project(&owner, "blog").await;
    grant(&owner, "blog", "owner", "viewer").await.is(200);
    owner.add_key(json!({ "role": "viewer" })).await;
    for (line, route) in [
        ("user list", "users"),
        ("user profile owner", "me/profile"),
        ("user projects owner", "users/owner/projects"),
        ("user projects owner --limit 1 --cursor 1", "users/owner/projects?limit=1&cursor=1"),
        ("key list", "keys"),
        ("project list", "projects"),
        ("project show blog", "projects/blog"),
        ("project members blog", "projects/blog/grants"),
        ("project members blog --search nobody", "projects/blog/grants?search=nobody"),
        ("project members blog --limit 1 --cursor 1", "projects/blog/grants?limit=1&cursor=1"),
        ("lockout list", "lockouts"),
        ("lockout list --limit 1 --cursor 1_192.0.2.1", "lockouts?limit=1&cursor=1_192.0.2.1"),
        ("audit --limit 2 --cursor 5", "audit?limit=2&cursor=5"),
    ] {
        let by_api = owner.get(&format!("/_latch/api/{route}")).await.json();
        assert_eq!(run(&server, &format!("{line} --json")).await.json(), by_api, "{line}");
    }
}

#[tokio::test]
async fn a_mistake_gets_its_cause_and_a_failing_status() {
    let (server, _) = running().await;
    for (line, cause) in [
        ("user add ann --role viewer", "--password-stdin"),
        ("user add a:b --role viewer", "A username has letters"),
        ("user add ann --role viewer --password-stdin", "at least 8 characters"),
        ("user add ann --role boss", "is not a role"),
        ("user invite OWNER --role viewer", "already taken"),
        ("user passwd nobody", "no user \"nobody\""),
        ("user remove owner", "last owner"),
        ("user role owner admin", "last owner"),
        ("key create k --role owner", "viewer, operator or admin"),
        ("key create k --role viewer --expires soon", "is not a duration"),
        ("key create k --role viewer --project wiki", "no project \"wiki\""),
        ("key revoke key_0", "no such key"),
        ("session end ses_0", "no such session"),
        ("lockout clear 192.0.2.1", "not locked out"),
    ] {
        let finished = run(&server, line).await;
        finished.fails_with(cause);
        assert_eq!(finished.stdout, "", "{line}");
    }
    let two_lines =
        server.launch.cli_with_input(&["user", "passwd", "owner", "--password-stdin"], "first line\nsecond");
    two_lines.await.fails_with("more than one line");
}

#[tokio::test]
async fn completions_know_the_commands_and_touch_no_data() {
    let launch = Launch::new().await;
    for shell in ["bash", "zsh", "fish"] {
        let script = launch.cli(&["completions", shell]).await.ok().stdout;
        assert!(script.contains("reset-totp") && script.contains("password-stdin"), "{shell}");
    }
    assert!(!launch.storage.data_dir().exists());
}
