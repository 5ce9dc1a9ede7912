use crate::support::steps::*;

#[tokio::test]
async fn the_metrics_count_verdicts_by_code() {
    let (site, owner) = site().await;
    for _ in 0..3 {
        owner.get("/").await.is(200);
    }
    site.client().get("/").await.is(401);
    site.client().get("/_latch/metrics").await.is(401);
    site.client().try_login("owner", "wrong").await.is(401);
    let reply = owner.get("/_latch/metrics").await.is(200);
    assert!(reply.header("content-type").unwrap().starts_with("application/openmetrics-text"));
    let text = reply.text();
    for line in [
        "doorlatch_requests_allowed_total 3",
        r#"doorlatch_requests_refused_total{code="no_auth"} 2"#,
        r#"doorlatch_requests_refused_total{code="invalid_credentials"} 1"#,
        r#"doorlatch_requests_refused_total{code="rate_limited"} 0"#,
        "doorlatch_cached_credentials 1",
        "doorlatch_open_streams 0",
        "# EOF",
    ] {
        assert!(text.lines().any(|found| found == line), "no {line} in:\n{text}");
    }
}
