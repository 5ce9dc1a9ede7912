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
