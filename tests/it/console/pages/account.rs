use crate::console::forms::*;
use crate::support::*;

#[tokio::test]
async fn changing_the_password_ends_the_other_sessions() {
    let (site, owner) = site().await;
    let other = site.client().login("owner").await;
    let change = async |current, new| {
        submit(&owner, "/account/password", &[("current_password", current), ("new_password", new)]).await
    };
    change("a wrong guess", " new password ").await.is(401).faults("current_password", "wrong");
    change(PASSWORD, "tiny").await.is(400).faults("new_password", "at least 8").omits(PASSWORD);
    change(PASSWORD, " new password ").await.leads_to("/_latch/account?done=password-changed");
    open(&owner, "/account?done=password-changed").await.is(200).says("Your password is changed");
    other.get("/").await.is(401);
    site.client().try_login("owner", " new password ").await.is(200);
}

#[tokio::test]
async fn the_profile_is_saved_and_a_refused_one_keeps_what_was_typed() {
    let (_site, owner) = site().await;
    open(&owner, "/account/profile").await.says("name=\"notify.email\" checked");
    let page = submit(&owner, "/account/profile", &[("timezone", "Europe/Oslo"), ("language", "?")]).await.is(400);
    assert_eq!(page.faults("language", "a tag like").omits(" checked").input("timezone"), "Europe/Oslo");
    submit(&owner, "/account/profile", &[("timezone", "Europe/Oslo"), ("language", "nb")]).await.is(303);
    let saved = json!({ "timezone": "Europe/Oslo", "language": "nb", "notifications": { "email": false } });
    assert_eq!(owner.get("/_latch/api/me/profile").await.json(), saved);
}

#[tokio::test]
async fn replacing_recovery_codes_and_turning_totp_off_take_both_factors() {
    let (site, owner) = site().await;
    let (_, old) = enrol(&site, &owner).await;
    let send = async |route, password, otp: &str| submit(&owner, route, &[("password", password), ("otp", otp)]).await;
    let (renew, turn_off) = ("/account/recovery-codes", "/account/two-step-off");
    for route in [renew, turn_off] {
        send(route, "a wrong guess", &old[0]).await.is(401).faults("password", "wrong");
        send(route, PASSWORD, "").await.is(401).says("Enter a code");
    }
    let new = send(renew, PASSWORD, &old[0]).await.is(200).recovery_codes();
    open(&owner, "/account").await.says("10 left");
    send(turn_off, PASSWORD, &old[1]).await.is(401).faults("otp", "wrong");
    send(turn_off, PASSWORD, &new[0]).await.leads_to("/_latch/account?done=two-step-off");
    log_in(&site.client(), "owner", "").await.leads_to("/");
}

#[tokio::test]
async fn a_session_is_signed_out_from_another() {
    let (site, owner) = site().await;
    let firefox = "Mozilla/5.0 (Windows NT 10.0; rv:140.0) Gecko/20100101 Firefox/140.0";
    let other = site.client().header("user-agent", firefox).login("owner").await;
    let route = format!("/sessions/{}/end", other.get("/_latch/api/me").await.field("credential_id"));
    open(&owner, "/account").await.says("Firefox on Windows").says(&route);
    open(&owner, &route).await.says("Firefox on Windows, signed in as owner from 127.0.0.1");
    submit(&owner, &route, &[]).await.leads_to("/_latch/account?done=session-ended");
    other.get("/").await.is(401);
}

#[tokio::test]
async fn signing_out_everywhere_else_spares_this_browser() {
    let (site, owner) = site().await;
    let other = site.client().login("owner").await;
    submit(&owner, "/account/sign-out-others", &[]).await.is(303);
    other.get("/").await.is(401);
    owner.get("/").await.is(200);
}
