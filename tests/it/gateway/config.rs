use crate::support::site::Site;
use crate::support::*;

const CONFIG: &str = "# Café\n[session]\nttl = \"2h\"\n\n[[rule]]\npath = \"/café/**\"\npublic = true\n";

async fn cookie_lifetime(server: &Server) -> String {
    server.launch.add_user("ann", "owner").await;
    let login = server.client().try_login("ann", PASSWORD).await;
    login.header("set-cookie").unwrap().split("Max-Age=").nth(1).unwrap().split(';').next().unwrap().to_owned()
}

#[tokio::test]
async fn a_file_saved_on_windows_reads_like_a_clean_one() {
    let windows = format!("\u{feff}{}", CONFIG.replace('\n', "\r\n"));
    let utf16 = |to_bytes: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(to_bytes).collect::<Vec<u8>>();
    let ansi = CONFIG.chars().map(|c| c as u8).collect();
    for saved in [CONFIG.into(), windows.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), ansi] {
        let site = Site::with(|launch| launch.config(saved)).await;
        site.server.client().get("/caf%C3%A9/menu").await.is(200);
        assert_eq!(cookie_lifetime(&site.server).await, "7200");
    }
}

#[tokio::test]
async fn a_flag_beats_a_variable_which_beats_the_file() {
    let config = "public = ['/from-file']\nsession.ttl = '2h'";
    let site = Site::with(|launch| {
        launch
            .config(config)
            .env("DOORLATCH_SESSION_TTL", "90s")
            .env("DOORLATCH_PUBLIC", "/from-variable")
            .flags(&["--public", "/from-flag"])
    })
    .await;
    assert_eq!(cookie_lifetime(&site.server).await, "90");
    for (path, status) in [("/from-flag", 200), ("/from-variable", 401), ("/from-file", 401)] {
        site.server.client().get(path).await.is(status);
    }
}

#[tokio::test]
async fn a_mistake_in_the_file_is_named() {
    let launch = Launch::new().await;
    for (config, cause) in [
        ("\n[session\n", "doorlatch.toml, line 2: not valid TOML"),
        ("[sesion]\nttl = '1h'", "did you mean \"session.ttl\""),
        ("session.ttl = 'soon'", "session.ttl: \"soon\" is not a duration"),
        ("session.ttl = 1.5", "found a TOML float"),
        ("[[rules]]\npath = '/'", "did you mean [[rule]]"),
        ("[rule]\npath = '/'", "double brackets"),
        ("[[rule]]\npath = '/'\nrol = 'admin'", "rule 1: unknown key \"rol\"; did you mean \"role\""),
        ("[[rule]]\npath = '/'\npublic = true\nlisten = '127.0.0.1:1'", "settings go above the first table"),
        ("[[rule]]\npath = '/'", "give either role"),
        ("[[rule]]\npath = '/'\nrole = 'admin'\npublic = true", "give either role"),
        ("[[rule]]\nrole = 'admin'", "rule 1: missing field `path`"),
        ("[[rule]]\npath = '/'\nrole = 'admin'\nmethods = ['DELTE']", "\"DELTE\" is not a known HTTP method"),
        ("[[rule]]\npath = '/'\nrole = 'admin'\nmethods = 'GET'", "rule 1: methods: invalid type"),
        ("cors.allowed_origins = ['*']", "no wildcard"),
    ] {
        launch.clone().config(config).refuses_to_start(cause).await;
    }
}

#[tokio::test]
async fn a_misspelt_variable_is_refused_and_an_unrelated_one_is_not() {
    let launch = Launch::new().await;
    launch.clone().env("DOORLATCH_SESION_TTL", "1h").refuses_to_start("did you mean DOORLATCH_SESSION_TTL").await;
    launch.env("DOORLATCH_SERVICE_HOST", "set by Kubernetes").start().await.logged("is ignored").await;
}

#[tokio::test]
async fn a_secret_comes_from_a_file_and_a_bad_one_is_never_echoed() {
    let launch = Launch::new().await;
    for bad in [launch.clone().env("DOORLATCH_SECRET", "hunter2"), launch.clone().config("secret = hunter2")] {
        let refused = bad.cli(&["key", "list"]).await;
        assert!(!refused.status.success() && !refused.stderr.contains("hunter2"), "{}", refused.stderr);
    }
    let launch = Launch::new().await;
    launch.write("secret.txt", format!("{}\r\n", "ab".repeat(32)));
    launch.clone().env("DOORLATCH_SECRET_FILE", "secret.txt").add_key("viewer", &[]).await;
    assert!(!launch.storage.data_dir().join("secret").exists());
    launch.env("DOORLATCH_SECRET", &"AB".repeat(32)).start().await;
}

#[tokio::test]
async fn a_file_whose_paths_could_be_misread_is_refused() {
    let cyrillic = &b"[[rule]]\npath = '/\xe0\xe4\xec\xe8\xed/**'\nrole = 'admin'\n"[..];
    let mixed = &b"# caf\xe9\npublic = ['/caf\xc3\xa9']\n"[..];
    for saved in [cyrillic, mixed] {
        Launch::new().await.config(saved).refuses_to_start("line 2 is in an unknown or a mixed encoding").await;
    }
}

#[tokio::test]
async fn common_slips_with_files_and_folders_are_explained() {
    let launch = Launch::on(database::Storage::sqlite());
    launch.cli(&["user", "list"]).await.fails_with("no data folder at doorlatch-data");
    assert!(!launch.storage.data_dir().exists());
    launch.write("doorlatch.toml", "");
    launch.start().await.logged("pass --config doorlatch.toml").await;
    launch.cli(&["key", "revoke", "backups"]).await.fails_with("doorlatch key list");
    let (_, key) = launch.add_key("viewer", &[]).await;
    assert!(launch.cli(&["key", "revoke", &key]).await.ok().stdout.contains("The key is revoked"));
    launch.clone().config("[session]\nupstream = 'http://app'").refuses_to_start("above the first table").await;
    launch.config("data_dir = '~/data'").refuses_to_start("~ is not expanded").await;
}
