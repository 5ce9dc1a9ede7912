//! Keeps an answer that was meant for one caller out of the caches that serve everyone (RFC 9111 §3.5).
//!
//! The app knows nothing of the login, so it may well call a page cacheable. Browsers can still keep it.

use http::header::CACHE_CONTROL;
use http::{HeaderMap, HeaderValue};

use super::headers;

/// Shared caches obey these before `Cache-Control`, and no browser reads them.
pub const FOR_SHARED_CACHES: [&str; 7] = [
    "akamai-cache-control",
    "cdn-cache-control",
    "cloudflare-cdn-cache-control",
    "edge-control",
    "surrogate-control",
    "vercel-cdn-cache-control",
    "x-accel-expires",
];

/// `private="field"` is among them because it lets a shared cache keep the rest (RFC 9111 §5.2.2.7).
const REPLACED_DIRECTIVES: [&str; 3] = ["private", "public", "s-maxage"];

pub fn make_private(answer: &mut HeaderMap) {
    if answer.keys().any(|name| FOR_SHARED_CACHES.contains(&name.as_str())) {
        FOR_SHARED_CACHES.into_iter().for_each(|name| drop(answer.remove(name)));
    }
    let is_kept = |directive: &&[u8]| {
        let name = directive.split(|byte| *byte == b'=').next().unwrap_or_default().trim_ascii();
        !name.is_empty() && !REPLACED_DIRECTIVES.iter().any(|replaced| name.eq_ignore_ascii_case(replaced.as_bytes()))
    };
    let lines = answer.get_all(CACHE_CONTROL);
    let kept: Vec<&[u8]> = lines.iter().flat_map(|line| directives(line.as_bytes())).filter(is_kept).collect();
    let private = match kept.as_slice() {
        [] => HeaderValue::from_static("private"),
        kept => headers::value([&[&b"private"[..]], kept].concat().join(&b", "[..])),
    };
    answer.insert(CACHE_CONTROL, private);
}

/// Splits at the commas that stand outside quotes.
fn directives(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut is_quoted = false;
    let separates = move |byte: &u8| {
        is_quoted ^= *byte == b'"';
        *byte == b',' && !is_quoted
    };
    line.split(separates).map(<[u8]>::trim_ascii)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn what_is_for_browsers_stays_and_what_is_for_shared_caches_goes(
            lines in prop::collection::vec((
                r#"([Pp]ublic|S-Maxage=9|s-maxage ="9"|private|private="a, b")?"#,
                r#"max-age=600|no-store|immutable|no-cache="a, public""#,
            ), 0..3),
        ) {
            let mut answer = HeaderMap::new();
            for (shared, own) in &lines {
                answer.append(CACHE_CONTROL, format!("{shared} ,{own}").parse().unwrap());
            }
            answer.insert("x-accel-expires", 600.into());
            make_private(&mut answer);
            let expected: Vec<&str> = ["private"].into_iter().chain(lines.iter().map(|(_, own)| own.as_str())).collect();
            prop_assert_eq!(answer, HeaderMap::from_iter([(CACHE_CONTROL, expected.join(", ").parse().unwrap())]));
        }
    }
}
