//! Claims and waits, on the injected clock.

use super::*;
use crate::engine::fixture::engine;

const NAME: &str = "app.test";

#[tokio::test]
async fn another_node_takes_over_an_order_that_was_cut_short_but_only_after_the_wait() {
    let (engine, _folder) = engine().await;
    let (certificates, clock) = (&engine.certificates, &engine.context.clock);
    let record = async || certificates.all().await.unwrap().remove(0);
    let first = certificates.claim(NAME).await.unwrap().unwrap();
    for _ in 0..4 {
        clock.advance(OrderClaim::LASTS * 2 / 3);
        assert!(certificates.claim(NAME).await.unwrap().is_none());
        certificates.keep(&first, Some("first")).await.unwrap();
    }
    clock.advance(OrderClaim::LASTS);
    assert!(record().await.status(engine.now()).error.unwrap().contains("stopped in the middle"));
    let second = certificates.claim(NAME).await.unwrap().unwrap();
    assert!(certificates.keep(&first, Some("late")).await.is_err());
    certificates.fail(&first, "late", 1, Duration::ZERO).await.unwrap();
    assert_eq!((record().await.claim, record().await.challenge), (Some(second.id), None));

    clock.advance(back_off(2) - Duration::from_secs(1));
    assert!(certificates.claim(NAME).await.unwrap().is_none());
    clock.advance(Duration::from_secs(1));
    assert!(certificates.claim(NAME).await.unwrap().is_some());
}

#[tokio::test]
async fn neither_the_authority_nor_a_wrong_clock_can_stop_orders_for_good() {
    let (engine, _folder) = engine().await;
    let (certificates, clock, year) = (&engine.certificates, &engine.context.clock, LONGEST_WAIT * 52);
    let claim = certificates.claim(NAME).await.unwrap().unwrap();
    assert_eq!(certificates.fail(&claim, "limit", 0, year).await.unwrap(), engine.now() + LONGEST_WAIT);
    clock.advance(year);
    certificates.claim(NAME).await.unwrap().unwrap();
    clock.set_back(year);
    assert!(certificates.claim(NAME).await.unwrap().is_some());
}

#[tokio::test]
async fn a_certificate_is_swept_only_a_month_after_it_has_expired() {
    let (engine, _folder) = engine().await;
    let (certificates, day) = (&engine.certificates, HOUR * 24);
    let life = Life { starts_at: engine.now(), expires_at: engine.now() + day * 90 };
    let issued = Issued { chain: String::new(), key: Vec::new().into(), life };
    certificates.finish(&certificates.claim(NAME).await.unwrap().unwrap(), &issued).await.unwrap();
    for (days, left) in [(119, 1), (120, 0)] {
        let mut tx = engine.store.write().await.unwrap();
        tx.sweep(engine.now() + day * days, Timestamp(0), Timestamp(0)).await.unwrap();
        assert_eq!(tx.certificates().await.unwrap().len(), left);
        tx.commit().await.unwrap();
    }
}
