//! Lists that are longer than a page, in the console and the API.

use crate::console::forms::*;
use crate::support::steps::{add_project, column, listed, run_sql};
use crate::support::*;

/// Runs `insert`, which selects from `numbers`, whose column `n` counts from 1001 so that each has four digits.
async fn add_rows(site: &Embedded, count: u32, insert: &str) {
    let numbers = format!("SELECT 1001 UNION ALL SELECT n + 1 FROM numbers WHERE n < {}", 1000 + count);
    run_sql(site, &format!("WITH RECURSIVE numbers (n) AS ({numbers}) {insert}")).await;
}

/// `user1001` and on.
async fn add_users(site: &Embedded, count: u32) {
    let insert = "INSERT INTO users (seq, id, username, username_key, email, email_key, role, disabled, password_version, \
        totp_last_step, created_at) SELECT n, 'usr_' || n, 'user' || n, 'user' || n, n || '@example.com', \
        n || '@example.com', 'none', 0, 0, 0, 0 FROM numbers";
    add_rows(site, count, insert).await;
}

/// The project `wiki`, with 120 members among 240 users: those with an even number.
async fn crowded_project() -> (Embedded, Client) {
    let (site, owner) = site().await;
    add_users(&site, 240).await;
    add_project(&owner, "wiki").await;
    add_project(&owner, "blog").await;
    let project = "CASE WHEN n % 2 = 0 THEN 'wiki' ELSE 'blog' END";
    add_rows(&site, 240, &format!("INSERT INTO grants SELECT 'usr_' || n, {project}, 'viewer' FROM numbers")).await;
    (site, owner)
}

fn even_numbers_down(from: u32, to: u32) -> Vec<String> {
    (to..=from).rev().step_by(2).map(|number| number.to_string()).collect()
}

/// What follows each `marker`, up to the next tag, on each page that the last "Older" link leads to.
async fn walk(client: &Client, route: &str, marker: &str) -> Vec<Vec<String>> {
    let (mut page, mut pages) = (open(client, route).await, Vec::new());
    loop {
        let markup = page.markup();
        pages.push(markup.split(marker).skip(1).map(|rest| rest.split('<').next().unwrap().to_owned()).collect());
        if !markup.contains(">Older</a>") {
            return pages;
        }
        assert!(pages.len() < 30, "the pages never end");
        page = client.browsing().get(page.link("Older").split('#').next().unwrap()).await.is(200);
    }
}

/// One field of each item, on every page. `list` has a query.
async fn walk_api(client: &Client, list: &str, field: &str) -> Vec<String> {
    let (mut cursor, mut found) = (String::new(), Vec::new());
    loop {
        let page = client.get(&format!("/_latch/api/{list}&{}", encoded(&[("cursor", &cursor)]))).await.is(200).json();
        found.extend(column(&page, field).iter().map(|value| value.as_str().unwrap().to_owned()));
        let Some(next) = page["next_cursor"].as_str() else { return found };
        assert_ne!(next, cursor);
        cursor = next.to_owned();
    }
}

#[tokio::test]
async fn paging_visits_each_member_once() {
    let (_site, owner) = crowded_project().await;
    let pages = walk(&owner, "/projects/wiki", "\">user").await;
    assert_eq!(pages.iter().map(Vec::len).collect::<Vec<_>>(), [50, 50, 20]);
    assert_eq!(pages.concat(), even_numbers_down(1240, 1002));
    let by_api = walk_api(&owner, "projects/wiki/grants?limit=7", "username").await;
    assert_eq!(by_api, pages.concat().iter().map(|number| format!("user{number}")).collect::<Vec<_>>());
    open(&owner, "/projects/wiki?cursor=junk").await.is(400).says("cursor");
    owner.get("/_latch/api/projects/wiki/grants?cursor=junk").await.is(400);
}

#[tokio::test]
async fn the_project_itself_still_comes_with_all_its_members_oldest_first() {
    let (_site, owner) = crowded_project().await;
    let project = owner.get("/_latch/api/projects/wiki?limit=1").await.json();
    assert_eq!(project["members"].as_array().unwrap().len(), 120);
    assert_eq!(project["members"][0], json!({ "user_id": "usr_1002", "username": "user1002", "role": "viewer" }));
    assert_eq!(project["members"][119]["username"], "user1240");
}

#[tokio::test]
async fn a_search_of_the_members_is_kept_from_page_to_page_and_stays_text() {
    let (_site, owner) = crowded_project().await;
    let pages = walk(&owner, "/projects/wiki?search=USER1", "\">user").await;
    assert_eq!(pages.concat(), even_numbers_down(1240, 1002));
    assert_eq!(open(&owner, "/projects/wiki?search=user1").await.link("Older").matches("search=user1").count(), 1);
    assert_eq!(walk(&owner, "/projects/wiki?search=1002%40example", "\">user").await, [["1002"]]);
    assert_eq!(listed(&owner, "projects/wiki/grants?search=r1004", "username").await, ["user1004"]);
    for absent in ["user1001", "%", "user_002", "\"><script>alert(1)</script>"] {
        let page = open(&owner, &format!("/projects/wiki?{}", encoded(&[("search", absent)]))).await;
        assert!(!page.markup().contains("<script>alert"));
        assert_eq!(page.says("Nothing matches").input("search"), absent);
    }
    let marked = open(&owner, "/projects/wiki?user=%22%3E%3Cscript%3Ealert").await;
    assert!(marked.link("Older").contains("%3Cscript") && !marked.markup().contains("<script>alert"));
}

#[tokio::test]
async fn a_member_on_a_later_page_is_removed_and_nobody_else_is_skipped() {
    let (_site, owner) = crowded_project().await;
    let second = owner.browsing().get(&open(&owner, "/projects/wiki").await.link("Older")).await;
    let (remove, third) = (second.link("Remove"), second.link("Older"));
    let remove = remove.strip_prefix("/_latch").unwrap();
    open(&owner, remove).await.says("Remove user1140 from");
    submit(&owner, remove, &[]).await.leads_to("/_latch/projects/wiki?done=saved");
    owner.browsing().get(&third).await.says(">user1040<").omits(">user1042<");
    let mut left = even_numbers_down(1240, 1002);
    left.retain(|number| number != "1140");
    assert_eq!(walk(&owner, "/projects/wiki", "\">user").await.concat(), left);

    let emptied = open(&owner, "/projects/wiki?cursor=1002").await.says("nothing older").omits("Nobody has a role");
    assert_eq!(emptied.link("Newest"), "/_latch/projects/wiki");
}

#[tokio::test]
async fn a_users_projects_are_paged_for_them_and_for_an_admin() {
    let (site, owner) = site().await;
    let ada = owner.add_user("ada", "none").await;
    add_rows(&site, 120, "INSERT INTO projects SELECT n, 'p' || n, 'A project', 0 FROM numbers").await;
    let grants =
        "INSERT INTO grants SELECT id, 'p' || n, 'viewer' FROM numbers, users WHERE username = 'ada' AND n % 2 = 0";
    add_rows(&site, 120, grants).await;
    for pages in [walk(&owner, "/users/ada", "\">p").await, walk(&ada, "/", "<dt>Project p").await] {
        assert_eq!((pages.len(), pages.concat()), (2, even_numbers_down(1120, 1002)));
    }
    assert_eq!(walk_api(&owner, "users/ada/projects?limit=7", "id").await, ids("p", |n| n % 2 == 0));
    assert_eq!(owner.get("/_latch/api/users/ada").await.json()["projects"].as_array().unwrap().len(), 60);
}

#[tokio::test]
async fn lockouts_that_end_together_are_each_listed_once_and_can_be_lifted() {
    let (site, owner) = site().await;
    let now = unix_seconds(&site.clock) * 1000;
    let insert = format!("INSERT INTO lockouts SELECT '2001:db8:' || n || '::/64', {now} + 60000 + n % 3 FROM numbers");
    add_rows(&site, 520, &insert).await;
    let by_api = walk_api(&owner, "lockouts?limit=70", "address").await;
    assert_eq!((by_api.len(), by_api.iter().collect::<std::collections::HashSet<_>>().len()), (520, 520));
    assert_eq!(listed(&owner, "lockouts", "address").await, by_api[..500]);
    assert_eq!(walk(&owner, "/lockouts", "<th scope=\"row\"><code>").await.concat(), by_api);

    let address = owner.browsing().get(&open(&owner, "/lockouts").await.link("Older")).await.input("address");
    assert_eq!(address, by_api[50]);
    submit(&owner, "/lockouts", &[("address", &address)]).await.is(303);
    assert!(!walk_api(&owner, "lockouts?", "address").await.contains(&address));
    open(&owner, "/lockouts?cursor=1_").await.says("nothing older").omits("Nobody is locked out");
    for junk in ["junk", "_", "x_1", "5"] {
        owner.get(&format!("/_latch/api/lockouts?cursor={junk}")).await.is(400);
    }
}

#[tokio::test]
async fn connected_apps_are_paged_apart_from_the_sessions_beside_them() {
    let (site, owner) = site().await;
    let clients = "INSERT INTO oauth_clients (seq, id, name, kind, redirect_uris, logout_uris, is_public, created_at) \
        SELECT n, 'client_' || n, '<b>App ' || n, 'managed', '[]', '[]', 1, 0 FROM numbers";
    add_rows(&site, 510, clients).await;
    let connections =
        "INSERT INTO oauth_connections SELECT n, 'con_' || n, id, 'client_' || n, 'openid', 0 FROM numbers, users";
    add_rows(&site, 510, connections).await;
    let all: Vec<String> = (1001..=1510).rev().map(|number| number.to_string()).collect();
    assert_eq!(walk(&owner, "/account", "&#60;b&#62;App ").await.concat(), all);

    let last = open(&owner, "/account?cursor=9&connections=1002").await.says("This browser");
    assert!(last.markup().contains("href=\"/_latch/account?cursor=9#connections\">Newest"));
    submit(&owner, last.link("Disconnect").strip_prefix("/_latch").unwrap(), &[]).await.is(303);
    open(&owner, "/account?connections=1002").await.says("nothing older").omits("You have not let any app");
}

/// The ids with this prefix of the numbers up to 1120 that `keep` accepts, newest first.
fn ids(prefix: &str, keep: impl Fn(u32) -> bool) -> Vec<String> {
    (1001..=1120).rev().filter(|number| keep(*number)).map(|number| format!("{prefix}{number}")).collect()
}

#[tokio::test]
async fn a_search_of_the_sessions_finds_each_live_one_once_by_name_or_address() {
    let (site, owner) = site().await;
    add_users(&site, 120).await;
    let insert = "INSERT INTO sessions (seq, id, kind, user_id, address, created_at, proved_at, expires_at) \
        SELECT n, 'ses_' || n, 'token', 'usr_' || n, CASE WHEN n % 2 = 0 THEN '2001:db8::110' END, 0, 0, \
        CASE WHEN n % 7 = 0 THEN 1 ELSE 9000000000000 END FROM numbers";
    add_rows(&site, 120, insert).await;
    let found = async |query: &str| walk_api(&owner, &format!("sessions?limit=9&{query}"), "id").await;
    let matches = |n: u32| n.is_multiple_of(2) || n.to_string().contains("110");
    assert_eq!(found("search=110").await, ids("ses_", |n| matches(n) && n % 7 != 0));
    assert_eq!(found("search=DB8").await, ids("ses_", |n| n % 2 == 0 && n % 7 != 0));
    assert_eq!(found("search=USER").await, ids("ses_", |n| n % 7 != 0));
    assert_eq!(found("search=db8&user_id=usr_1002").await, ["ses_1002"]);
    assert!(found("search=%25").await.is_empty());

    // The row that a cursor names may be gone.
    owner.delete("/_latch/api/sessions/ses_1004").await.is(204);
    assert_eq!(listed(&owner, "sessions?search=user&cursor=1004", "id").await, ["ses_1003", "ses_1002"]);
    assert!(listed(&owner, "sessions?cursor=1", "id").await.is_empty());
}

#[tokio::test]
async fn a_search_of_the_keys_finds_each_one_once_by_name_holder_id_or_prefix() {
    let (site, owner) = site().await;
    add_users(&site, 120).await;
    let insert = "INSERT INTO api_keys (seq, id, digest, scheme, name, name_key, prefix, kind, role, user_id, created_at, \
        revoked_at) SELECT n, 'key_' || n, '000000000000000000000000000000000000000000000000000000000000' || n, 'sha256', \
        'Job', CASE WHEN n % 3 = 0 THEN 'user job' ELSE 'job' END, 'latch_' || n, 'api', 'viewer', \
        CASE WHEN n % 2 = 0 THEN 'usr_' || n END, 0, CASE WHEN n % 7 = 0 THEN 1 END FROM numbers";
    add_rows(&site, 120, insert).await;
    let found = async |query: &str| walk_api(&owner, &format!("keys?limit=9&{query}"), "id").await;
    let matches = |n: u32| n.is_multiple_of(2) || n.is_multiple_of(3);
    assert_eq!(found("search=User").await, ids("key_", |n| matches(n) && n % 7 != 0));
    assert_eq!(found("search=User&include_revoked=true").await, ids("key_", matches));
    for search in ["key_1003", "latch_1003"] {
        assert_eq!(found(&format!("search={search}")).await, ["key_1003"]);
    }
    assert!(found("search=key_1001").await.is_empty(), "it is revoked");
    assert!(found("search=user1004&user_id=usr_1002").await.is_empty());
}

#[tokio::test]
async fn one_users_sessions_are_theirs_alone_whether_they_have_few_or_most() {
    let (site, owner) = site().await;
    add_users(&site, 2).await;
    // Without a gap after the owner's own, so that the share is that of the rows.
    let insert = "INSERT INTO sessions (seq, id, kind, user_id, created_at, proved_at, expires_at) SELECT n - 990, \
        'ses_' || n, 'token', CASE WHEN n % 9 = 0 THEN 'usr_1001' ELSE 'usr_1002' END, 0, 0, 9000000000000 FROM numbers";
    add_rows(&site, 120, insert).await;
    for (user, has_few) in [("usr_1001", true), ("usr_1002", false)] {
        let found = walk_api(&owner, &format!("sessions?limit=9&search=user&user_id={user}"), "id").await;
        assert_eq!(found, ids("ses_", |n| (n % 9 == 0) == has_few));
    }
}

#[tokio::test]
async fn a_stretch_of_the_audit_log_is_paged_though_its_times_are_out_of_order() {
    let (site, owner) = site().await;
    let day = |n: u32| if (1010..1100).contains(&n) { n % 3 } else { 0 };
    let start = unix_seconds(&site.clock) * 1000 - 3 * 86_400_000;
    let insert = format!(
        "INSERT INTO audit (seq, at, action) SELECT n, {start} + 86400000 * \
         CASE WHEN n >= 1010 AND n < 1100 THEN n % 3 ELSE 0 END, 'login' FROM numbers"
    );
    add_rows(&site, 120, &insert).await;
    let time_of = async |n: u32| listed(&owner, &format!("audit?limit=1&cursor={}", n + 1), "at").await.remove(0);
    let (since, until) = (time_of(1012).await, time_of(1013).await);
    let (since, until) = (since.as_str().unwrap(), until.as_str().unwrap());
    let stretch = walk_api(&owner, &format!("audit?limit=7&since={since}&until={until}"), "id").await;
    assert_eq!(stretch, ids("", |n| day(n) == 1));
    assert!(listed(&owner, &format!("audit?since={until}&until={since}"), "id").await.is_empty());
}

#[tokio::test]
async fn the_audit_log_finds_a_whole_target_in_any_case_and_takes_no_wildcard() {
    let (site, owner) = site().await;
    let rows = "(1001, 0, 'login', 'Ada_7'), (1002, 0, 'login', 'ada-7'), (1003, 0, 'login', 'Zoë 7'), (1004, 0, 'login', 'a\\7%')";
    run_sql(&site, &format!("INSERT INTO audit (seq, at, action, target) VALUES {rows}")).await;
    let found = async |target: &str| listed(&owner, &format!("audit?{}", encoded(&[("target", target)])), "id").await;
    for (target, id) in [("aDA_7", "1001"), ("zOë 7", "1003"), ("A\\7%", "1004")] {
        assert_eq!(found(target).await, [id]);
    }
    for absent in ["ada", "ada%", "____7", &"7".repeat(300)] {
        assert!(found(absent).await.is_empty(), "{absent}");
    }
}
