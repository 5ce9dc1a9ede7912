//! The limits on a request's headers. hyper enforces them for HTTP/1.1, but for HTTP/2 it counts only bytes.

use http::header::COOKIE;
use http::{HeaderMap, HeaderValue};

use crate::model::error::{Code, Result};

pub const MOST_HEADER_BYTES: usize = 64 * 1024;
const MOST_HEADER_LINES: usize = 100;

pub fn header_bytes(headers: &HeaderMap) -> usize {
    headers.iter().map(|(name, value)| name.as_str().len() + value.len()).sum()
}

/// Over HTTP/2 a browser sends each cookie as a field of its own (RFC 9113 §8.2.3). Together they count as one line,
/// and are made one where they would be too many.
pub fn fit_headers(headers: &mut HeaderMap) -> Result<()> {
    if header_bytes(headers) > MOST_HEADER_BYTES {
        return Err(Code::HeadersTooLarge.into());
    }
    if headers.len() <= MOST_HEADER_LINES {
        return Ok(());
    }
    let cookies: Vec<&[u8]> = headers.get_all(COOKIE).iter().map(HeaderValue::as_bytes).collect();
    if headers.len() - cookies.len().saturating_sub(1) > MOST_HEADER_LINES {
        return Err(Code::HeadersTooLarge.saying("The request has more than 100 header lines."));
    }
    let line = HeaderValue::from_bytes(&cookies.join(&b"; "[..])).map_err(|_| Code::Malformed)?;
    // A new map, because the old one would keep the room that the fields took.
    let others = headers.iter().filter(|(name, _)| *name != COOKIE).map(|(name, value)| (name.clone(), value.clone()));
    *headers = others.chain([(COOKIE, line)]).collect();
    Ok(())
}

#[cfg(test)]
mod tests {
    use http::header::ACCEPT;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn cookies_count_as_one_line_and_none_is_lost(others in 90..110usize, cookies in 0..30usize) {
            let sent: Vec<String> = (0..cookies).map(|number| format!("c{number}=1")).collect();
            let mut headers: HeaderMap = sent.iter().map(|cookie| (COOKIE, cookie.parse().unwrap())).collect();
            (0..others).for_each(|_| _ = headers.append(ACCEPT, HeaderValue::from_static("a")));
            let fits = fit_headers(&mut headers).is_ok();
            prop_assert_eq!(fits, others + cookies.min(1) <= 100);
            prop_assert!(!fits || headers.len() <= 100);
            let kept: Vec<&str> = headers.get_all(COOKIE).iter().map(|line| line.to_str().unwrap()).collect();
            prop_assert_eq!((kept.join("; "), headers.get_all(ACCEPT).iter().count()), (sent.join("; "), others));
        }
    }
}
