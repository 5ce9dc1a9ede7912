use doorlatch::Doorlatch;
use futures_util::future::join_all;

use crate::support::site::Site;
use crate::support::*;

async fn fail(client: &Client, username: &str, times: usize) {
    for _ in 0..times {
        client.try_login(username, "not the password").await.refuses(401, "invalid_credentials");
    }
}

#[tokio::test]
async fn five_failures_lock_an_address_out_for_300_seconds() {
    let site = Embedded::start(Doorlatch::builder()).await;
    let owner = site.owner().await;
    fail(&site.client(), "owner", 5).await;
    site.advance(100);
    let locked = site.client().try_login("owner", PASSWORD).await.refuses(429, "auth_rate_limited");
    assert_eq!(locked.header("retry-after"), Some("200"));
    owner.get("/").await.is(200);
    site.advance(200);
    site.client().login("owner").await;
}

#[tokio::test]
async fn strangers_slow_an_account_down_but_cannot_lock_its_owner_out() {
    let site = Embedded::start(Doorlatch::builder()).await;
    site.owner().await;
    for number in 1..=3 {
        fail(&site.client().from(number), "owner", 3).await;
    }
    let start = std::time::Instant::now();
    site.client().login("owner").await;
    assert!(start.elapsed().as_millis() >= 1600, "nine failures delay by 1.6 s");
}

#[tokio::test]
async fn guesses_sent_together_get_no_more_tries() {
    let site = Embedded::start(Doorlatch::builder()).await;
    site.owner().await;
    let client = site.client();
    let replies = join_all((0..32).map(|_| client.try_login("owner", "not the password"))).await;
    let count = |status| replies.iter().filter(|reply| reply.status == status).count();
    assert_eq!((count(401), count(429)), (5, 27));
}

#[tokio::test]
async fn a_login_clears_the_count_for_its_own_account_only() {
    let site = Embedded::start(Doorlatch::builder()).await;
    site.owner().await.add_user("eve", "viewer").await;
    let client = site.client();
    fail(&client, "eve", 4).await;
    client.login("eve").await;
    fail(&client, "owner", 4).await;
    client.login("eve").await;
    fail(&client, "owner", 1).await;
    client.try_login("owner", PASSWORD).await.is(429);
}

#[tokio::test]
async fn an_unknown_user_gets_the_same_answer_as_a_wrong_password() {
    let site = Embedded::start(Doorlatch::builder()).await;
    site.owner().await;
    let client = site.client();
    assert_eq!(
        client.try_login("nobody", PASSWORD).await.is(401).text(),
        client.try_login("owner", "wrong").await.text()
    );
}

#[tokio::test]
async fn a_forged_address_does_not_dodge_the_lockout() {
    let site = Embedded::start(Doorlatch::builder().set("trusted_proxy", "127.0.1.9")).await;
    site.owner().await;
    for (client, appended) in [(site.client(), ""), (site.client().from(9), ", 192.0.2.1")] {
        for number in 0..6 {
            let forged = client.header("x-forwarded-for", &format!("198.51.100.{number}{appended}"));
            forged.try_login("nobody", "wrong").await.is(if number < 5 { 401 } else { 429 });
        }
    }
    site.client().from(9).header("x-forwarded-for", "192.0.2.2").login("owner").await;
}

#[tokio::test]
async fn ipv6_clients_are_counted_by_their_64_bit_network() {
    let site = Embedded::start(Doorlatch::builder().set("trusted_proxy", "127.0.0.1")).await;
    let from = |address: &str| site.client().header("x-forwarded-for", address);
    for number in 1..=5 {
        fail(&from(&format!("2001:db8:0:1::{number}")), "nobody", 1).await;
    }
    from("2001:db8:0:1:ffff::1").try_login("nobody", "wrong").await.is(429);
    fail(&from("2001:db8:0:2::1"), "nobody", 1).await;
}

#[tokio::test]
async fn zero_attempts_turns_the_lockout_off() {
    let site = Embedded::start(Doorlatch::builder().set("login.max_attempts", "0")).await;
    site.owner().await;
    fail(&site.client(), "owner", 7).await;
    site.client().login("owner").await;
}

#[tokio::test]
async fn a_lockout_survives_a_restart_and_is_lifted_from_the_command_line() {
    let Site { server, .. } = Site::start().await;
    server.owner().await;
    fail(&server.client(), "owner", 5).await;
    let server = server.restart().await;
    server.client().try_login("owner", PASSWORD).await.is(429);
    server.launch.cli(&["lockout", "clear", "127.0.0.1"]).await.ok();
    server.client().login("owner").await;
}
