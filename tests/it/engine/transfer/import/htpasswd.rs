use super::{import, sample};
use crate::support::{Launch, PASSWORD, json, totp, unix_seconds};

fn password_of(user: &str) -> String {
    match user {
        "zoë" => "pw".into(),
        "long" | "longer" => "long ".repeat(20) + "pass",
        _ => format!("{user} pässword"),
    }
}

#[tokio::test]
async fn every_scheme_signs_in_and_is_then_rehashed() {
    let launch = Launch::new().await;
    let (server, file) = (launch.start().await, sample("htpasswd"));
    assert_eq!(import(&launch, "htpasswd", &file, &["--json"]).await.json()["users_added"], 14);
    for (user, _) in file.lines().filter_map(|line| line.split_once(':')) {
        server.client().try_login(user, "a wrong password").await.is(401);
        let reply = server.client().try_login(user, &password_of(user)).await;
        assert_eq!(reply.json()["user"]["role"], "operator", "{user}");
    }
    assert_eq!(launch.storage.count("users WHERE password_hash LIKE '$argon2id$v=19$m=19456,%'").await, 14);
    server.client().try_login("apr1", &password_of("apr1")).await.is(200);
}

#[tokio::test]
async fn a_repeat_leaves_changed_passwords_and_roles_alone() {
    let launch = Launch::new().await;
    import(&launch, "htpasswd", sample("htpasswd"), &["--role", "viewer"]).await.ok();
    launch.cli_with_input(&["user", "passwd", "apr1", "--password-stdin"], PASSWORD).await.ok();
    let again = import(&launch, "htpasswd", sample("htpasswd"), &["--role", "admin"]).await.ok().stdout;
    assert!(again.contains("Imported 0 users") && again.contains("left as they are: bcrypt, apr1"), "{again}");
    let server = launch.start().await;
    server.client().try_login("apr1", &password_of("apr1")).await.is(401);
    assert_eq!(server.client().try_login("apr1", PASSWORD).await.json()["user"]["role"], "viewer");
}

#[tokio::test]
async fn one_bad_line_stops_the_whole_file() {
    let launch = Launch::new().await;
    launch.add_user("ann", "owner").await;
    let refused = import(&launch, "htpasswd", sample("htpasswd") + "joe:hunter2hunter2\n", &[]).await;
    refused.fails_with("line 15: The password is not a bcrypt");
    assert!(!refused.stderr.contains("hunter2"));
    assert_eq!(launch.storage.count("users").await, 1);
}

#[tokio::test]
async fn importing_an_owner_closes_setup() {
    let launch = Launch::new().await;
    let server = launch.start().await;
    let line = sample("htpasswd").lines().next().unwrap().to_owned();
    let done = launch.cli_with_input(&["import", "htpasswd", "-", "--role", "owner", "--json"], &line).await.json();
    assert_eq!(done["owner"], "bcrypt");
    assert_eq!(server.client().get("/_latch/api/status").await.json()["setup_required"], false);
}

#[tokio::test]
async fn names_with_a_space_or_an_apostrophe_are_taken_as_they_are() {
    let launch = Launch::new().await;
    let file = sample("htpasswd");
    let hash = file.lines().find_map(|line| line.strip_prefix("apr1:")).unwrap();
    import(&launch, "htpasswd", format!("Ann Lee:{hash}\no'brien:{hash}\n"), &[]).await.ok();
    let server = launch.start().await;
    for name in ["Ann Lee", "o'brien"] {
        assert_eq!(server.client().try_login(name, &password_of("apr1")).await.json()["user"]["username"], name);
    }
}

const SEEDS: [(&str, &str); 2] = [("bcrypt", "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ"), ("bcrypt2a", "JBSWY3DPEHPK3PXP")];

#[tokio::test]
async fn a_user_with_a_seed_in_a_compose_file_must_give_a_code() {
    let launch = Launch::new().await;
    let done = import(&launch, "htpasswd", sample("tinyauth.yml"), &[]).await.ok();
    assert!(done.stdout.contains("3 users") && done.stdout.contains("two-step sign-in: 2"), "{}", done.stdout);
    assert!(done.stderr.contains("note: lines 1-4, 6: Settings that list no users"), "{}", done.stderr);
    let server = launch.start().await;
    let client = server.client();
    client.try_login("apr1", &password_of("apr1")).await.is(200);
    for (user, seed) in SEEDS {
        let rehashed = format!("users WHERE username = '{user}' AND password_hash LIKE '$argon2id$%'");
        assert_eq!(launch.storage.count(&rehashed).await, 0);
        client.try_login(user, &password_of(user)).await.refuses(401, "mfa_required");
        assert_eq!(launch.storage.count(&rehashed).await, 1, "the login page's second step brings no password");
        let otp = totp(seed, unix_seconds(&doorlatch::Clock::default()));
        let login = json!({ "username": user, "password": password_of(user), "otp": otp });
        client.post("/_latch/api/login", login.clone()).await.is(200);
        client.post("/_latch/api/login", login).await.is(401);
        assert_eq!(launch.storage.count(&format!("users WHERE UPPER(totp_seed) LIKE '%{seed}%'")).await, 0);
    }
    let again = import(&launch, "htpasswd", sample("tinyauth.yml"), &[]).await.ok();
    assert!(!again.stderr.contains("seed"), "{}", again.stderr);
}

#[tokio::test]
async fn a_seed_for_a_user_who_is_already_here_is_noted_and_not_quoted() {
    let launch = Launch::new().await;
    launch.add_user("bcrypt", "viewer").await;
    import(&launch, "htpasswd", sample("tinyauth.yml").replace("jbsw", "aaaa"), &[]).await.ok();
    let notes = import(&launch, "htpasswd", sample("tinyauth.yml"), &["--json"]).await.ok().stderr;
    for (user, state) in [("bcrypt", "Their password alone"), ("bcrypt2a", "They keep the one")] {
        let note = format!("line 5: {user} is already here, so the TOTP seed is not imported. {state}");
        assert!(notes.contains(&note), "{notes}");
    }
    assert!(SEEDS.iter().all(|(_, seed)| !notes.to_uppercase().contains(seed)));
    launch.start().await.client().try_login("bcrypt", PASSWORD).await.is(200);
}
