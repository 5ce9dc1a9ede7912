use crate::support::steps::*;
use crate::support::*;

const LISTED: &str = "https://ui.example.com";

async fn preflight(site: &Embedded, origin: &str, path: &str) -> Reply {
    let asking = site.client().header("origin", origin).header("access-control-request-method", "DELETE");
    asking.header("access-control-request-headers", "authorization, x-custom").send("OPTIONS", path, "").await
}

fn allowed_origin(reply: &Reply) -> Option<&str> {
    reply.header("access-control-allow-origin")
}

#[tokio::test]
async fn cors_is_off_until_an_origin_is_listed() {
    let (site, owner) = site().await;
    assert_eq!(allowed_origin(&preflight(&site, LISTED, "/data").await.is(401)), None);
    assert_eq!(allowed_origin(&owner.header("origin", LISTED).get("/_latch/api/me").await), None);
}

#[tokio::test]
async fn a_listed_origin_gets_its_preflight_without_a_credential_and_no_other_does() {
    let site = Embedded::start(with_projects().set("cors.allowed_origins", "https://UI.example.com:443")).await;
    for path in ["/data", "/_latch/api/keys/some"] {
        let reply = preflight(&site, LISTED, path).await.is(204);
        assert_eq!(allowed_origin(&reply), Some(LISTED));
        assert_eq!(reply.header("access-control-allow-credentials"), Some("true"));
        assert_eq!(reply.header("access-control-allow-headers"), Some("authorization, x-custom"));
        assert!(reply.header("access-control-allow-methods").unwrap().contains("DELETE"));
        assert!(reply.all("vary").contains(&"Origin"));
        for other in
            ["http://ui.example.com", "https://ui.example.com.evil.test", "https://ui.example.com:8443", "null"]
        {
            let refused = preflight(&site, other, path).await;
            assert!(refused.status >= 400 && allowed_origin(&refused).is_none(), "{other}: {refused:?}");
        }
    }
    // Without `Access-Control-Request-Method` it is an ordinary request, which the rules decide.
    site.client().header("origin", LISTED).send("OPTIONS", "/data", "").await.is(401);
}

#[tokio::test]
async fn a_listed_origin_can_read_answers_and_refusals() {
    let (site, owner) = site_with(with_projects().set("cors.allowed_origins", LISTED)).await;
    let key = key_holder(&owner, json!({ "role": "viewer", "rate_limit": 1 })).await.0.header("origin", LISTED);
    for reply in [
        key.get("/data").await.is(200),
        key.get("/data").await.is(429),
        site.client().header("origin", LISTED).get("/_latch/api/me").await.is(401),
        owner.header("origin", LISTED).post("/_latch/api/pairings", json!({})).await.is(201),
    ] {
        assert_eq!(allowed_origin(&reply), Some(LISTED));
        assert_eq!(reply.header("access-control-expose-headers"), Some("Retry-After"));
    }
    assert_eq!(owner.get("/data").await.all("vary"), ["Origin"]);
}
