//! An answer for one caller stays out of shared caches.

use axum::routing::get;

use super::*;

fn cacheable() -> axum::Router {
    let answer = get(async || [("cache-control", "public, max-age=600, s-maxage=900"), ("x-accel-expires", "900")]);
    axum::Router::new().route("/page", answer.clone()).route("/open/page", answer)
}

fn caching(reply: &Reply) -> (Vec<&str>, Option<&str>) {
    (reply.all("cache-control"), reply.header("x-accel-expires"))
}

#[tokio::test]
async fn an_answer_is_private_if_the_app_was_told_who_asked() {
    for way in both_ways_with(cacheable(), &[]).await {
        for target in ["/page", "/open/page"] {
            assert_eq!(caching(&way.owner.get(target).await), (vec!["private, max-age=600"], None));
        }
        assert_eq!(caching(&way.owner.get("/says-nothing").await), (vec!["private"], None));
        let for_anyone = way.stranger.get("/open/page").await;
        assert_eq!(caching(&for_anyone), (vec!["public, max-age=600, s-maxage=900"], Some("900")));
    }
}

#[tokio::test]
async fn a_setting_leaves_caching_to_the_app() {
    for way in both_ways_with(cacheable(), &[("cache.danger_allow_shared", "true")]).await {
        assert_eq!(caching(&way.owner.get("/page").await), (vec!["public, max-age=600, s-maxage=900"], Some("900")));
    }
}
