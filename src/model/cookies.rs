//! The `Cookie` header, read as bytes.
//!
//! Apps set cookies that no RFC allows. A strict parser would drop or re-encode them, so this one only
//! finds the borders between pairs and leaves every byte inside them alone.

use memchr::memchr;

/// As `split` does, but many bytes at a time, since this is often the longest header.
fn split(bytes: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(bytes);
    std::iter::from_fn(move || {
        let (piece, after) = cut(rest?, separator);
        rest = after;
        Some(piece)
    })
}

fn cut(bytes: &[u8], separator: u8) -> (&[u8], Option<&[u8]>) {
    let (before, rest) = bytes.split_at(memchr(separator, bytes).unwrap_or(bytes.len()));
    (before, rest.get(1..))
}

fn pairs(header: &[u8]) -> impl Iterator<Item = &[u8]> {
    split(header, b';').map(<[u8]>::trim_ascii).filter(|pair| !pair.is_empty())
}

fn split_pair(pair: &[u8]) -> (&[u8], &[u8]) {
    let (name, value) = cut(pair, b'=');
    (name.trim_ascii(), value.unwrap_or_default().trim_ascii())
}

/// Each cookie's name, and how many bytes the whole pair takes.
pub fn sizes(header: &[u8]) -> impl Iterator<Item = (&[u8], usize)> {
    pairs(header).map(|pair| (split_pair(pair).0, pair.len()))
}

pub fn names(header: &[u8]) -> impl Iterator<Item = &[u8]> {
    pairs(header).map(|pair| split_pair(pair).0)
}

/// Every value of the cookie `name`. A browser sends several when their domains or paths differ.
pub fn values<'a>(header: &'a [u8], name: &str) -> impl Iterator<Item = &'a str> {
    pairs(header)
        .filter(move |pair| pair.starts_with(name.as_bytes()))
        .map(split_pair)
        .filter(move |(found, _)| *found == name.as_bytes())
        .filter_map(|(_, value)| std::str::from_utf8(value).ok())
        // RFC 6265 §4.1.1 allows quotes, and some proxies join two lines with a comma.
        .filter_map(|value| value.split(',').next().map(|value| value.trim_matches('"')))
        .filter(|value| !value.is_empty())
}

/// The header without the cookies for whose name and value `is_ours` holds, or `None` if it holds none of them.
/// A cookie that was joined to one of ours by a comma goes too.
pub fn without(header: &[u8], is_ours: impl Fn(&[u8], &[u8]) -> bool) -> Option<Vec<u8>> {
    let (mut kept, mut found_ours) = (Vec::with_capacity(header.len()), false);
    for pair in pairs(header) {
        if split(pair, b',').map(split_pair).any(|(name, value)| is_ours(name, value)) {
            found_ours = true;
        } else {
            kept.extend_from_slice(if kept.is_empty() { b"" } else { b"; " });
            kept.extend_from_slice(pair);
        }
    }
    found_ours.then_some(kept)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn only_the_exact_name_counts() {
        let header = b"xours=1; ours=2;theirs=ours=3; ours = 4; ours=; \xff=\xfe";
        assert_eq!(values(header, "ours").collect::<Vec<_>>(), ["2", "4"]);
    }

    #[test]
    fn quotes_and_a_joining_comma_are_not_part_of_our_value() {
        assert_eq!(values(br#"ours="1"; ours=2, a=b; c=d, ours=3"#, "ours").collect::<Vec<_>>(), ["1", "2"]);
        assert_eq!(without(b"a=1,2; c=d, ours=3", |name, _| name == b"ours"), Some(b"a=1,2".to_vec()));
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn removing_our_cookie_leaves_the_others_byte_for_byte(
            theirs in prop::collection::vec(r#"[a-n]{1,4}(=[a-z"{}=,%é]{0,6})?"#, 0..4), at in 0usize..4,
        ) {
            let mut all = theirs.clone();
            all.insert(at.min(theirs.len()), "ours=token".into());
            let is_ours = |name: &[u8], _: &[u8]| name == b"ours";
            prop_assert_eq!(without(all.join("; ").as_bytes(), is_ours), Some(theirs.join("; ").into_bytes()));
            prop_assert_eq!(without(theirs.join("; ").as_bytes(), is_ours), None);
        }
    }
}
