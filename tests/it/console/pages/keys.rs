use crate::console::forms::*;
use crate::support::*;

async fn newest_key(client: &Client) -> Value {
    client.get("/_latch/api/keys").await.json()["items"][0].clone()
}

#[tokio::test]
async fn a_key_gets_every_limit_of_the_form_and_is_shown_once() {
    let (site, owner) = site().await;
    submit(&owner, "/projects", &[("id", "wiki")]).await.is(303);
    let fields = [
        ("name", "=1+1"),
        ("role", "operator"),
        ("holder", "service"),
        ("project", "wiki"),
        ("paths", " /a/** \r\n\r\n/b"),
        ("expires_in", "7d"),
        ("rate_limit", "60"),
    ];
    let secret = submit(&owner, "/keys/new", &fields).await.is(200).element("key");
    let key = newest_key(&owner).await;
    assert_eq!(
        json!(["name", "role", "username", "project", "paths", "rate_limit"].map(|field| &key[field])),
        json!(["=1+1", "operator", null, "wiki", ["/a/**", "/b"], 60])
    );
    let route = format!("/keys/{}", key["id"].as_str().unwrap());
    open(&owner, &route).await.says("in 7 days").says(">never").omits(&secret);
    assert_eq!(site.client().bearer(&secret).get("/_latch/api/me").await.field("username"), "key:=1+1");
    open(&owner, &route).await.omits(">never");
    open(&owner, "/all-keys").await.says("=1+1").omits(&secret);
    open(&owner, "/keys").await.says("No keys yet");
}

#[tokio::test]
async fn the_curl_line_names_an_address_that_takes_the_key() {
    let (site, owner) = site().await;
    for (paths, target) in
        [("", "/"), ("/reports/**", "/reports/"), ("/a/*/b", "/_latch/api/me"), ("/it's", "/_latch/api/me")]
    {
        let page = submit(&owner, "/keys/new", &[("name", "n"), ("role", "viewer"), ("paths", paths)]).await.is(200);
        let key = page.element("key");
        assert_eq!(
            page.element("curl"),
            format!("curl -H 'Authorization: Bearer {key}' 'http://{}{target}'", site.address)
        );
        site.client().bearer(&key).get(target).await.is(200);
    }
}

#[tokio::test]
async fn a_refused_key_form_keeps_what_was_typed_and_marks_the_field() {
    let (_site, owner) = site().await;
    let user = owner.add_user("ada", "operator").await;
    open(&user, "/keys/new").await.omits("value=\"admin\"").omits("service key");
    let typed = [("name", "backup"), ("role", "operator"), ("expires_in", "30d"), ("paths", "/kept")];
    for (field, value, status, why) in [
        ("paths", "no slash", 400, "must start with a slash"),
        ("rate_limit", "-1", 400, "whole number"),
        ("rate_limit", "0", 400, "from 1"),
        ("project", "none", 404, "no project"),
        ("name", " ", 400, "1 to 128"),
        ("expires_in", "soon", 400, "not a duration"),
        ("role", "admin", 403, "above your own"),
    ] {
        let page = submit(&user, "/keys/new", &[&[(field, value)], &typed[..]].concat()).await.is(status);
        let page = page.faults(field, why);
        assert_eq!(page.input("name"), if field == "name" { value } else { "backup" });
        assert_eq!(page.element("paths"), if field == "paths" { value } else { "/kept" });
        page.says(if field == "role" { "value=\"30d\" selected" } else { "value=\"operator\" selected" });
    }
    submit(&user, "/keys/new", &[&[("holder", "service")], &typed[..]].concat()).await.is(403).says("admin role");
    assert_eq!(newest_key(&owner).await, Value::Null);
}

#[tokio::test]
async fn a_key_is_rotated_with_an_overlap_and_then_revoked() {
    let (site, owner) = site().await;
    let (id, old) = owner.add_key(json!({ "role": "viewer" })).await;
    let new = submit(&owner, &format!("/keys/{id}/rotate"), &[("overlap", "1h")]).await.is(200).element("key");
    let status = async |key: &str| site.client().bearer(key).get("/").await.status;
    assert_eq!([status(&old).await, status(&new).await], [200, 200]);
    site.advance(3601);
    assert_eq!([status(&old).await, status(&new).await], [401, 200]);

    let revoke = format!("/keys/{}/revoke", newest_key(&owner).await["id"].as_str().unwrap());
    submit(&owner, &revoke, &[]).await.leads_to("/_latch/keys?done=revoked");
    assert_eq!(status(&new).await, 401);
    open(&owner, "/keys").await.says("Expired").omits("Revoked");
    open(&owner, "/keys?show=all").await.says("Revoked");
}

#[tokio::test]
async fn a_search_is_kept_from_page_to_page() {
    let (_site, owner) = site().await;
    for name in ["a&b oldest", "other"].into_iter().chain(["a&b newer"; 50]) {
        owner.add_key(json!({ "name": name, "role": "viewer" })).await;
    }
    let first = open(&owner, "/all-keys?search=a%26b").await.omits("a&b oldest");
    let second = owner.browsing().get(&first.link("Older")).await.says("a&b oldest").omits(">other<").omits("Older");
    assert_eq!(second.link("Newest"), "/_latch/all-keys?search=a%26b");
    open(&owner, "/all-keys?search=absent").await.says("Nothing matches");
    open(&owner, "/all-keys?cursor=junk").await.is(400).says("cursor");
}

#[tokio::test]
async fn a_device_pairs_once_and_the_page_shows_it() {
    let (site, owner) = site().await;
    let page = submit(&owner, "/pair", &[("role", "viewer")]).await.is(200).says("<svg xmlns").says("10 minutes");
    let (code, outcome) = (page.element("pairing-code"), page.link("Has it paired?"));
    owner.browsing().get(&outcome).await.says("Still waiting");
    assert_eq!(open(&site.client(), &format!("/device?code={code}")).await.input("code"), code);

    let pair = async || submit(&site.client(), "/device", &[("code", &code), ("name", "tablet")]).await;
    let key = pair().await.is(200).element("key");
    assert_eq!(site.client().bearer(&key).get("/").await.app_saw("remote-role").unwrap(), "viewer");
    assert_eq!(pair().await.is(403).faults("code", "already used").input("name"), "tablet");
    owner.browsing().get(&outcome).await.says("Device paired").says("tablet");
    open(&owner, "/account").await.says("tablet");

    let unused = submit(&owner, "/pair", &[]).await.link("Has it paired?");
    site.advance(601);
    owner.browsing().get(&unused).await.says("The code has expired");
}
