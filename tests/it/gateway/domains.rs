//! What `--domain` refuses before any authority is asked. `e2e/https/` has the authority.

use crate::support::*;

#[tokio::test]
async fn settings_that_could_get_no_certificate_stop_the_start() {
    // The test's own port, though no connection should be tried.
    let unused = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let directory = format!("https://{}/dir", unused.local_addr().unwrap());
    let launch = Launch::new().await.env("DOORLATCH_ACME_DIRECTORY", &directory);
    let named = launch.clone().flags(&["--domain", "app.test"]);
    for (launch, cause) in [
        (launch.clone().flags(&["--domain", "*.app.test"]), "--domain: \"*.app.test\" is a wildcard"),
        (launch.clone().flags(&["--domain", "https://app.test"]), "no scheme, port or path"),
        (launch.clone().flags(&["--domain", ""]), "a value is required"),
        (launch.clone().flags(&["--http-listen", "0"]), "http_listen only redirects to https"),
        (named.clone().flags(&["--tls-cert", "a", "--tls-key", "b"]), "domain and tls.cert are both set"),
        (named.clone().flags(&["--public-url", "http://app.test"]), "public_url must start with https://"),
        (named.clone().flags(&["--listen", "8443", "--http-listen", "8443"]), "are the same address"),
        (named.clone().env("DOORLATCH_COOKIE_DOMAIN", "other.test"), "public_url https://app.test is outside"),
        (named.clone().env("DOORLATCH_ACME_EMAIL", "nobody"), "is not an email address"),
        (named.clone().env("DOORLATCH_ACME_DIRECTORY", "http://ca.test/dir"), "is not the https address"),
        (named.clone().env("DOORLATCH_ACME_CA_FILE", "missing.pem"), "cannot use acme.ca_file missing.pem"),
    ] {
        launch.refuses_to_start(cause).await;
    }
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port().to_string();
    named.flags(&["--http-listen", &port, "--upstream", &port]).refuses_to_start("is Doorlatch's own address").await;
    launch.clone().config("email = 'a@b.test'").refuses_to_start("did you mean \"acme.email\"").await;
    launch.cli(&["certificate", "list", "--data-dir", "typo", "--database-url", ""]).await.fails_with("no data folder");
    launch.cli(&["snippet", "nginx", "--domain", "app.test"]).await.fails_with("give --public-url instead");
    launch.cli(&["certificate", "renew", "app.test"]).await.fails_with("no server has ordered");
}

/// By a command that never orders, since these settings name the real authority.
#[tokio::test]
async fn a_private_name_is_refused_for_the_public_authority() {
    for name in ["localhost", "nas", "nas.local", "wiki.home.arpa"] {
        let explained = Launch::new().await.cli(&["explain", "GET", "/", "--domain", name]).await;
        explained.fails_with("Let's Encrypt certifies only names that the internet can reach");
    }
}

#[tokio::test]
async fn a_port_that_is_taken_or_not_ours_is_named_with_its_cure() {
    let (launch, taken) = (Launch::new().await, std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let address = taken.local_addr().unwrap().to_string();
    launch.clone().flags(&["--listen", &address]).refuses_to_start("stop the program that has it").await;
    let flags = ["--tls-cert", "a", "--tls-key", "b", "--http-listen", &address];
    launch.flags(&flags).refuses_to_start("do without it by --http-listen off").await;
}
