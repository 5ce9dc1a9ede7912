//! The `Cookie` header, read as bytes.
//!
//! Apps set cookies that no RFC allows. A strict parser would drop or re-encode them, so this one only
//! finds the borders between pairs and leaves every byte inside them alone.

fn pairs(header: &[u8]) -> impl Iterator<Item = &[u8]> {
    header.split(|byte| *byte == b';').map(<[u8]>::trim_ascii).filter(|pair| !pair.is_empty())
}

fn split_pair(pair: &[u8]) -> (&[u8], &[u8]) {
    let mut halves = pair.splitn(2, |byte| *byte == b'=').map(<[u8]>::trim_ascii);
    (halves.next().unwrap_or_default(), halves.next().unwrap_or_default())
}

/// Every value of the cookie `name`. A browser sends several when their domains or paths differ.
pub fn values<'a>(header: &'a [u8], name: &str) -> impl Iterator<Item = &'a str> {
    pairs(header)
        .map(split_pair)
        .filter(move |(found, value)| *found == name.as_bytes() && !value.is_empty())
        .filter_map(|(_, value)| std::str::from_utf8(value).ok())
}

/// The header without the cookies that `is_ours` names, or `None` if it holds none of them.
pub fn without(header: &[u8], is_ours: impl Fn(&[u8]) -> bool) -> Option<Vec<u8>> {
    let ours = |pair: &&[u8]| is_ours(split_pair(pair).0);
    pairs(header).find(ours)?;
    Some(pairs(header).filter(|pair| !ours(pair)).collect::<Vec<_>>().join(&b"; "[..]))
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

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn removing_our_cookie_leaves_the_others_byte_for_byte(
            theirs in prop::collection::vec(r#"[a-n]{1,4}(=[a-z"{}=,%é]{0,6})?"#, 0..4), at in 0usize..4,
        ) {
            let mut all = theirs.clone();
            all.insert(at.min(theirs.len()), "ours=token".into());
            let is_ours = |name: &[u8]| name == b"ours";
            prop_assert_eq!(without(all.join("; ").as_bytes(), is_ours), Some(theirs.join("; ").into_bytes()));
            prop_assert_eq!(without(theirs.join("; ").as_bytes(), is_ours), None);
        }
    }
}
