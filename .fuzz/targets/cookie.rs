//! A `Cookie` header, in which `id` is Doorlatch's cookie and `a` is the app's.

#![no_main]

use doorlatch_fuzz::model::cookies::{values, without};

libfuzzer_sys::fuzz_target!(|header: &[u8]| {
    let is_ours = |name: &[u8], _: &[u8]| name == b"id";
    assert!(values(header, "id").all(|value| !value.is_empty() && !value.contains(';')));
    let Some(rest) = without(header, is_ours) else {
        return assert_eq!(values(header, "id").count(), 0, "a credential would reach the app");
    };
    assert_eq!(values(&rest, "id").count(), 0, "a credential would reach the app");
    assert_eq!(without(&rest, is_ours), None);
    assert!(header.contains(&b',') || values(&rest, "a").eq(values(header, "a")), "the app's cookie changed");
    assert!(http::HeaderValue::from_bytes(header).is_err() || http::HeaderValue::from_bytes(&rest).is_ok());
});
