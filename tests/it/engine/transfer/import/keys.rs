use super::{import, role_of, sample};
use crate::support::{Launch, Value, json};

const DEPLOY: &str = "deploy-0123456789abcdefghijklmnopqrstuv";

/// With the user and the project that the sample names.
async fn prepared() -> Launch {
    let launch = Launch::new().await;
    launch.add_user("ann", "operator").await;
    launch.cli(&["project", "add", "web"]).await.ok();
    launch
}

async fn listed(launch: &Launch) -> Vec<Value> {
    launch.cli(&["key", "list", "--json"]).await.json()["items"].as_array().unwrap().clone()
}

#[tokio::test]
async fn imported_keys_work_at_once_within_their_limits() {
    let launch = prepared().await;
    let server = launch.start().await;
    assert_eq!(role_of(&server, DEPLOY).await, None);
    let done = import(&launch, "keys", sample("keys.csv"), &["--json"]).await.json();
    assert_eq!((&done["keys_added"], &done["keys_added_inactive"]), (&json!(5), &json!(1)));
    for (key, role) in [(DEPLOY, "operator"), ("reports-key", "viewer"), ("open sesame", "admin")] {
        assert_eq!(role_of(&server, key).await.as_deref(), Some(role), "{key}");
    }
    let me = async |key| server.client().bearer(key).get("/_latch/api/me").await;
    let laptop = me("laptop-0123456789abcdefghijklmnopqrstuv").await.json();
    assert_eq!((&laptop["username"], &laptop["role"]), (&json!("ann"), &json!("none")));
    assert_eq!(laptop["projects"], json!([{ "id": "web", "role": "operator" }]));
    me("old-0123456789abcdefghijklmnopqrstuvwxy").await.refuses(401, "expired_token");
    assert_eq!(launch.storage.count("api_keys WHERE scheme = 'hmac'").await, 1);
    assert_eq!(launch.storage.count("audit WHERE action = 'import' AND target = 'keys'").await, 1);
}

#[tokio::test]
async fn a_repeat_brings_no_revoked_key_back() {
    let launch = prepared().await;
    import(&launch, "keys", sample("keys.csv"), &[]).await.ok();
    for key in listed(&launch).await {
        launch.cli(&["key", "revoke", key["id"].as_str().unwrap()]).await.ok();
    }
    // One that came as a hash now comes in the clear, which would be stored under another digest.
    let file = sample("keys.csv").replace("viewer,,", "viewer,reports-key,");
    let again = import(&launch, "keys", file, &["--json"]).await.json();
    assert_eq!((&again["keys_added"], &again["keys_skipped"]), (&json!(0), &json!(5)));
    let server = launch.start().await;
    for key in [DEPLOY, "reports-key", "open sesame"] {
        assert_eq!(role_of(&server, key).await, None, "{key}");
    }
}

#[tokio::test]
async fn a_fault_after_many_good_rows_changes_nothing() {
    let launch = prepared().await;
    let good: String = (0..1200).map(|number| format!("k,viewer,the-key-{number},,\n")).collect();
    let file = |last: &str| format!("name,role,key,user,project\n{good}{last}");
    for (row, cause) in [
        ("k,viewer,hunter2hunter2,bob,", "There is no such user"),
        ("k,viewer,hunter2hunter2,,shop", "There is no such project"),
        ("k,admin,hunter2hunter2,ann,", "A key cannot outrank its user"),
        ("k,viewer,latch_hunter2hunter2,,", "The key starts like one of Doorlatch's own"),
    ] {
        let refused = import(&launch, "keys", file(row), &[]).await;
        refused.fails_with(&format!("line 1202: {cause}"));
        assert!(!refused.stderr.contains("hunter2"));
        assert_eq!(launch.storage.count("api_keys").await, 0);
    }
    import(&launch, "keys", file(""), &[]).await.ok();
    assert_eq!(launch.storage.count("api_keys").await, 1200);
}

#[tokio::test]
async fn a_dry_run_counts_and_leaves_no_trace() {
    let launch = prepared().await;
    let before = launch.storage.count("audit").await;
    let done = import(&launch, "keys", sample("keys.csv"), &["--dry-run", "--json"]).await.json();
    assert_eq!((&done["dry_run"], &done["keys_added"]), (&json!(true), &json!(5)));
    import(&launch, "htpasswd", sample("htpasswd"), &["--dry-run"]).await.ok();
    for (table, rows) in [("api_keys", 0), ("users", 1), ("audit", before)] {
        assert_eq!(launch.storage.count(table).await, rows, "{table}");
    }

    let fresh = Launch::on(crate::support::database::Storage::sqlite());
    import(&fresh, "mallard", sample("api_keys.json"), &["--dry-run"]).await.ok();
    assert!(!fresh.storage.data_dir().exists());
    std::fs::create_dir(fresh.storage.data_dir()).unwrap();
    import(&fresh, "mallard", sample("api_keys.json"), &["--dry-run"]).await.ok();
    assert_eq!(fresh.storage.data_dir().read_dir().unwrap().count(), 0);
}

#[tokio::test]
async fn a_file_from_a_spreadsheet_gives_what_the_clean_one_gives() {
    let clean = sample("keys.csv");
    let european = clean
        .replace(',', ";")
        .replace("Reports; weekly", "Reports, weekly")
        .replace("name;role;key;key_sha256", "sep=;\nOur keys;;\n\n Name ;ROLE;API Key;Key SHA-256")
        .replace("2099-03-25", "25/03/2099")
        .replace("2099-02-01", "01/02/2099")
        .replace("2099-12-31", "31 Dec 2099\n;;;;;;\n# retired")
        .replace('\n', "\r\n");
    let utf16 = "\u{feff}".encode_utf16().chain(european.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    let ansi = encoding_rs::WINDOWS_1252.encode(&european).0.into_owned();
    let mut results = Vec::new();
    for file in [clean.into_bytes(), utf16, ansi] {
        let launch = prepared().await;
        import(&launch, "keys", file, &[]).await.ok();
        let terms = |key: &Value| ["name", "role", "username", "project", "expires_at"].map(|name| key[name].clone());
        results.push(listed(&launch).await.iter().map(terms).collect::<Vec<_>>());
    }
    assert!(results[0].iter().any(|key| key[0] == "Café deploy" && key[4] == "2099-03-25T00:00:00Z"));
    assert_eq!((&results[1], &results[2]), (&results[0], &results[0]));
}

#[tokio::test]
async fn flags_settle_what_the_file_cannot() {
    let launch = Launch::new().await;
    let file = encoding_rs::WINDOWS_1251.encode("name,role,key,expires_at\nКлюч,viewer,the-only-key,01/02/2099").0;
    import(&launch, "keys", &file, &[]).await.fails_with("line 2: The file is not all UTF-8");
    let undated = import(&launch, "keys", &file, &["--encoding", "cp1251"]).await;
    undated.fails_with("line 2: The expires_at could be 1 February 2099 or 2 January 2099");
    import(&launch, "keys", &file, &["--role", "admin"]).await.fails_with("--role is for htpasswd");
    import(&launch, "keys", &file, &["--date-order", "month-first", "--encoding", "cp1251"]).await.ok();
    let key = &listed(&launch).await[0];
    assert_eq!((&key["name"], &key["expires_at"]), (&json!("Ключ"), &json!("2099-01-02T00:00:00Z")));
}
