use crate::console::forms::*;
use crate::support::*;

#[tokio::test]
async fn a_refused_invitation_keeps_what_was_typed() {
    let (_site, owner) = site().await;
    let admin = owner.add_user("ada", "admin").await;
    open(&admin, "/invite").await.omits("value=\"owner\"");
    for (username, email, role, status, field) in [
        ("OWNER", "a@example.com", "viewer", 409, "username"),
        ("<script>", "", "viewer", 400, "username"),
        ("new", "no at sign", "viewer", 400, "email"),
        ("new", "", "owner", 403, "role"),
    ] {
        let page = submit(&admin, "/invite", &[("username", username), ("email", email), ("role", role)]).await;
        let page = page.is(status).says(&format!("id=\"{field}-error\""));
        assert_eq!([page.input("username"), page.input("email")], [username, email]);
    }
}

#[tokio::test]
async fn each_step_on_a_user_holds_from_the_next_request() {
    let (site, owner) = site().await;
    let ada = owner.add_user("ada", "viewer").await;
    let step = async |name: &str| submit(&owner, &format!("/users/ada/{name}"), &[]).await;
    submit(&owner, "/users/ada", &[("role", "operator"), ("email", "ada@example.com")]).await.is(303);
    let seen = ada.get("/").await;
    assert_eq!(
        ["remote-role", "remote-email"].map(|name| seen.app_saw(name).unwrap()),
        ["operator", "ada@example.com"]
    );
    open(&owner, "/users?search=ada%40").await.says(">ada</a>").omits(">owner</a>");

    enrol(&site, &ada).await;
    step("reset-totp").await.is(303);
    ada.get("/").await.is(401);

    let ada = site.client().login("ada").await;
    open(&owner, "/sessions?search=ada").await.says(">ada</a>").omits(">owner</a>");
    step("sign-out").await.is(303);
    ada.get("/").await.is(401);

    step("disable").await.is(303);
    site.client().try_login("ada", PASSWORD).await.is(401);
    open(&owner, "/users/ada").await.says("Enable the account").omits("Disable the account");
    step("enable").await.is(303);
    let ada = site.client().login("ada").await;

    step("promote").await.is(404);
    step("remove").await.leads_to("/_latch/users?done=user-removed");
    ada.get("/").await.is(401);
    open(&owner, "/users/ada").await.is(404);
}

#[tokio::test]
async fn an_owner_is_safe_from_admins_and_the_last_one_from_themselves() {
    let (_site, owner) = site().await;
    let admin = owner.add_user("ada", "admin").await;
    open(&admin, "/users/owner").await.says("Only an owner can change an owner").omits("Remove the account");
    for step in ["", "/link", "/reset-totp", "/sign-out", "/disable", "/remove"] {
        submit(&admin, &format!("/users/owner{step}"), &[("role", "viewer")]).await.is(403).says("above your own");
    }
    submit(&owner, "/users/owner", &[("role", "admin")]).await.is(409).faults("role", "last owner");
    submit(&owner, "/users/owner/remove", &[]).await.is(409).says("last owner");
    submit(&admin, "/users/ada", &[("role", "viewer")]).await.leads_to("/_latch/?done=saved");
}

#[tokio::test]
async fn a_project_is_added_granted_withdrawn_and_removed() {
    let (_site, owner) = site().await;
    let ada = owner.add_user("ada", "none").await;
    let projects = async || ada.get("/_latch/api/me").await.json()["projects"].clone();
    open(&owner, "/projects").await.says("No projects yet");
    let refused = submit(&owner, "/projects", &[("id", "a b"), ("name", "Wiki")]).await.is(400);
    assert_eq!(refused.faults("id", "project id").input("name"), "Wiki");
    submit(&owner, "/projects", &[("id", "wiki")]).await.leads_to("/_latch/projects/wiki?done=project-added");

    let grant = async |user| submit(&owner, "/projects/wiki", &[("user", user), ("role", "operator")]).await;
    grant("nobody").await.is(404).faults("user", "no user");
    grant("ada").await.is(303);
    assert_eq!(projects().await, json!([{ "id": "wiki", "role": "operator" }]));
    open(&ada, "/").await.says("Project wiki");

    let withdraw = open(&owner, "/projects/wiki").await.link("Remove");
    submit(&owner, withdraw.strip_prefix("/_latch").unwrap(), &[]).await.is(303);
    assert_eq!(projects().await, json!([]));
    submit(&owner, "/projects/wiki/remove", &[]).await.is(303);
    open(&owner, "/projects/wiki").await.is(404);
}

#[tokio::test]
async fn a_locked_address_is_listed_and_unlocked() {
    let (site, owner) = site().await;
    open(&owner, "/lockouts").await.says("Nobody is locked out");
    let guesser = site.client().from(9);
    for _ in 0..5 {
        guesser.try_login("owner", "a wrong guess").await.is(401);
    }
    guesser.try_login("owner", PASSWORD).await.is(429);
    let address = open(&owner, "/lockouts").await.says("127.0.1.9").input("address");
    submit(&owner, "/lockouts", &[("address", &address)]).await.leads_to("/_latch/lockouts?done=unlocked");
    guesser.try_login("owner", PASSWORD).await.is(200);
    submit(&owner, "/lockouts", &[("address", &address)]).await.is(404).says("not locked out");
}

#[tokio::test]
async fn the_audit_log_is_filtered() {
    let (site, owner) = site().await;
    owner.add_key(json!({ "role": "viewer" })).await;
    site.client().from(9).try_login("owner", "a wrong guess").await.is(401);
    open(&owner, "/audit?action=key&actor=OWNER").await.says("key.create").omits("127.0.1.9");
    open(&owner, "/audit?outcome=failure").await.says("127.0.1.9").omits("key.create");
    open(&owner, "/audit?address=127.0.1.9&action=").await.says("127.0.1.9").omits("key.create");

    let today = &owner.get("/_latch/api/audit").await.json()["items"][0]["at"].as_str().unwrap()[..10].to_owned();
    open(&owner, &format!("/audit?since={today}&until={today}")).await.says("key.create");
    open(&owner, "/audit?until=2001-01-01").await.says("Nothing matches");
    let refused = open(&owner, "/audit?since=yesterday&actor=ada").await.is(400).faults("since", "A date looks like");
    assert_eq!(refused.input("actor"), "ada");
    open(&owner, "/audit.csv?since=yesterday").await.is(400);
}

#[tokio::test]
async fn the_export_has_every_matching_entry_and_no_formula() {
    let (_site, owner) = site().await;
    let names = ["=1+1", "@SUM(A1)", "-2,\"3\"", "+4"];
    // More than one batch of the export.
    for name in names.into_iter().chain(["plain"; 500]) {
        owner.add_key(json!({ "name": name, "role": "viewer" })).await;
    }
    let export = owner.get(&open(&owner, "/audit?action=key").await.link("Export CSV")).await.is(200);
    assert_eq!(export.header("content-type"), Some("text/csv; charset=utf-8"));
    let mut reader = csv::Reader::from_reader(&export.body[..]);
    let detail = reader.headers().unwrap().iter().position(|name| name == "detail").unwrap();
    let details: Vec<String> = reader.records().map(|row| row.unwrap()[detail].to_owned()).collect();
    assert_eq!(details.len(), 504);
    for (name, cell) in names.iter().zip(details.iter().rev()) {
        assert!(cell.starts_with(&format!("'{name}")), "{cell}");
    }
}
