use super::*;

async fn launch() -> Launch {
    Launch::new().await.env("DOORLATCH_LISTEN", "0.0.0.0:8490")
}

#[tokio::test]
async fn every_config_follows_the_settings_and_opens_no_database() {
    let launch = launch().await.config(
        "prefix = '/_gate'\ndialect = 'milady'\npublic_url = 'https://auth.example.com:8443'\n\
         trusted_proxy = ['127.0.0.1']\nconsole.host = 'console.example.com'\n\
         [[route]]\nhost = 'wiki.example.com'\nupstream = 'http://wiki.lan:3001'",
    );
    for proxy in PROXIES {
        let name = format!("{proxy:?}").to_lowercase();
        let printed = launch.cli(&["snippet", &name]).await.ok();
        let config = printed.stdout.replace("[.]", ".").to_lowercase();
        let hosts = ["auth.example.com", "wiki.example.com", "console.example.com", "wiki.lan", "127.0.0.1"];
        for expected in hosts.iter().chain(&["/_gate/verify", "8443", "8490", "auth/+pair", "x-milady-token"]) {
            assert!(config.contains(expected), "{name} lacks {expected}:\n{config}");
        }
        assert!(!config.contains("/_latch") && !printed.stderr.contains("--trusted-proxy"), "{name}");
    }
    assert!(!launch.storage.data_dir().exists());
}

#[tokio::test]
async fn what_was_assumed_is_noted_outside_the_config() {
    let printed = launch().await.cli(&["snippet", "nginx"]).await.ok();
    assert!(printed.stdout.contains("server 127.0.0.1:3000;") && !printed.stdout.contains("note:"));
    for flag in ["--trusted-proxy", "--upstream", "--public-url"] {
        assert!(printed.stderr.contains(flag), "{}", printed.stderr);
    }
    assert_eq!(launch().await.cli(&["snippet", "nginx", "--json"]).await.json()["config"], printed.stdout.trim_end());
}

#[tokio::test]
async fn settings_that_cannot_make_a_working_config_are_refused() {
    let launch = launch().await;
    launch.cli(&["snippet", "apache"]).await.fails_with("nginx, caddy");
    launch.cli(&["snippet", "caddy", "--public-url", "http://a.test:8490"]).await.fails_with("both listen on port");
    let certificate = ["snippet", "nginx", "--proxy-cert", "a\"; b.pem", "--proxy-key", "a.key"];
    launch.cli(&certificate).await.fails_with("needs an https --public-url");
    launch.env("DOORLATCH_PUBLIC_URL", "https://a.test").cli(&certificate).await.fails_with("cannot name the file");
}

#[tokio::test]
async fn traefik_carries_the_apps_requests_itself_only_if_both_guards_are_given_up() {
    let (bodies, caches) = ("proxy.danger_keep_alive_after_body = true\n", "cache.danger_allow_shared = true\n");
    for (config, is_direct) in [("", false), (bodies, false), (caches, false), (&format!("{bodies}{caches}"), true)] {
        let printed = launch().await.config(config).cli(&["snippet", "traefik"]).await.ok();
        assert_eq!(printed.stdout.contains("service: doorlatch_app1"), is_direct, "{config}");
        assert_eq!(printed.stderr.contains("hands the app's requests to Doorlatch"), !is_direct, "{config}");
    }
}

#[tokio::test]
async fn an_app_is_handed_over_only_for_what_a_proxy_cannot_do_and_the_note_says_why() {
    for (route, reason) in [
        ("upstream = 'https://wiki.lan'\nhost = 'a.test'\npath = '/a'\nstrip_prefix = true", None),
        ("upstream = 'wiki.lan:1'\npreserve_host = false\nheaders = { X-User = '{user}:{role}' }", None),
        ("upstream = 'wiki.lan:1'\nheaders = { X-Token = 'hush' }", Some("X-Token may hold a secret")),
        ("upstream = 'wiki.lan:1'\nheaders = { A = '{env:NOT_SET}{file:missing}' }", Some("A may hold a secret")),
        ("upstream = 'wiki.lan:1'\nheaders = { 'X$`User' = '{user}' }", Some("set its header X$`User")),
        ("upstream = 'wiki.lan:1'\nheaders = { Latch-Target = '{user}' }", Some("set its header Latch-Target")),
        ("upstream = 'unix:/run/wiki.lan'", Some("unix socket")),
        ("upstream = 'http://wiki.lan/base'", Some("base path")),
        ("upstream = 'h2c://wiki.lan:1'", Some("h2c")),
        ("upstream = 'wiki.lan:1'\npreserve_host = false\nrewrite_origin = true", Some("rewrite_origin")),
        ("upstream = 'https://wiki.lan'\nca_file = '$missing.pem'", Some("ca_file")),
    ] {
        let launch = launch().await.config(format!("[[route]]\nname = 'my \"app\"; }}'\n{route}"));
        for proxy in PROXIES {
            let printed = launch.cli(&["snippet", &format!("{proxy:?}").to_lowercase()]).await.ok();
            let note = printed.stderr.lines().find(|line| line.contains(r#"requests for "my \"app\"; }""#));
            assert_eq!(note.is_some(), reason.is_some(), "{proxy:?} {route}: {}", printed.stderr);
            assert!(
                note.zip(reason).is_none_or(|(note, reason)| note.contains(reason) && note.contains("reach the app"))
            );
            assert_eq!(printed.stdout.contains("wiki.lan"), reason.is_none(), "{proxy:?} {route}");
            assert!(!["hush", "my \"", "X$"].iter().any(|text| printed.stdout.contains(text)), "{proxy:?} {route}");
            assert!(!printed.stderr.contains("hush"));
        }
    }
}

#[tokio::test]
async fn a_cdns_networks_can_be_given_as_it_publishes_them() {
    let launch = Launch::new().await;
    let print = async |list: &str| launch.cli(&["snippet", "nginx", "--proxy-behind", list]).await;
    let with_commas = print("192.0.2.0/24,198.51.100.0/24").await.ok().stdout;
    assert!(with_commas.contains("set_real_ip_from 198.51.100.0/24;"));
    assert_eq!(print("192.0.2.0/24\r\n198.51.100.0/24\r\n").await.ok().stdout, with_commas);
    print(" ").await.fails_with("is not an address or a network");
}
