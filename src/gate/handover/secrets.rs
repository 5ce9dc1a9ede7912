//! Spotting Doorlatch's secrets wherever a client has put them, so that none reaches the app.
//!
//! Most have a prefix, and are known by their shape. The rest are known while they are in use: a session's token
//! anywhere, and a key that was imported or chosen in the places where credentials go.

use std::borrow::Cow;

use memchr::{memchr, memchr_iter, memchr2_iter};
use percent_encoding::percent_decode;

use crate::engine::{JWT_START, OWN_PREFIXES, is_own_token};
use crate::gate::credentials::Place;
use crate::gate::credentials::authorization::{after_scheme, decode_base64, text};
use crate::gate::{Admission, Gate};
use crate::model::secret::{CHECKSUMMED_LETTERS, Digest, TokenFormat};

/// A session's token. Every other generated secret is longer.
const SHORTEST_GENERATED: usize = 43;

/// Each costs a hash. No client writes more into one credential.
const MOST_PIECES: usize = 32;

fn is_token_letter(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-')
}

/// The runs of letters that are long enough to hold a generated secret. It looks from where a run would end, and
/// so skips most of an ordinary header.
fn long_words(mut rest: &[u8]) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        while let Some(gap) = rest.get(..SHORTEST_GENERATED)?.iter().rposition(|byte| !is_token_letter(byte)) {
            rest = rest.get(gap + 1..)?;
        }
        let word = rest.split(|byte| !is_token_letter(byte)).next()?;
        rest = rest.get(word.len()..)?;
        std::str::from_utf8(word).ok()
    })
}

/// What follows each `Basic` in a value, decoded. A query writes the space after it as a plus.
fn in_basic_credentials(value: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let is_scheme = |start: &[u8]| matches!(start, [b'B' | b'b', rest @ .., b' ' | b'\t' | b'+'] if rest.eq_ignore_ascii_case(b"asic"));
    let halves = memchr2_iter(b'B', b'b', value).filter_map(|at| value.get(at..)?.split_at_checked("basic ".len()));
    halves.filter(move |(start, _)| is_scheme(start)).take(MOST_PIECES).map(|(_, rest)| decode_base64(rest))
}

/// The rest of `word` from each place where `prefix` stands. An empty one stands nowhere.
fn from_each<'w>(prefix: &'static str, word: &'w str) -> impl Iterator<Item = &'w str> {
    let starts = prefix.bytes().take(1).flat_map(|first| memchr_iter(first, word.as_bytes()));
    starts.filter_map(|at| word.get(at..)).filter(move |rest| rest.starts_with(prefix))
}

impl Gate {
    /// Whether a generated secret stands anywhere in `value`, plainly, percent-encoded or as Basic credentials.
    pub(in crate::gate) fn holds_secret(&self, value: &[u8], admission: &Admission<'_>) -> bool {
        if value.len() < SHORTEST_GENERATED {
            return false;
        }
        let is_ours = |word: &str| self.is_generated(word, admission);
        let holds = |value: &[u8]| {
            long_words(value).any(is_ours) || in_basic_credentials(value).any(|pair| long_words(&pair).any(is_ours))
        };
        holds(value) || (memchr(b'%', value).is_some() && holds(&Cow::from(percent_decode(value))))
    }

    fn is_generated(&self, word: &str, admission: &Admission<'_>) -> bool {
        let conventions = &self.engine.context.conventions;
        // A prefix may follow other letters, as in `token_latch_…`. A file's name that merely holds one is left alone.
        let from = |prefix| from_each(prefix, word);
        // A mistyped key gives away nearly all of the real one, so the right length is enough.
        let is_checksummed = |format: TokenFormat| {
            from(format.prefix).any(|rest| {
                let letters = rest.bytes().skip(format.prefix.len()).take_while(u8::is_ascii_alphanumeric).count();
                let exact = rest.get(..format.prefix.len() + CHECKSUMMED_LETTERS);
                letters == CHECKSUMMED_LETTERS || exact.is_some_and(|exact| format.fits(exact))
            })
        };
        let is_dialects = |format: TokenFormat| from(format.prefix).any(|rest| format.fits(rest));
        [TokenFormat::KEY, TokenFormat::ACCESS, TokenFormat::REFRESH].into_iter().any(is_checksummed)
            || word.contains(JWT_START)
            || [conventions.key_format, conventions.session_format].into_iter().any(is_dialects)
            || (conventions.session_format.fits(word) && self.is_in_use(word, admission))
    }

    fn is_in_use(&self, token: &str, admission: &Admission<'_>) -> bool {
        let digest = Digest::of(token);
        admission.recognised.is_some_and(|Place(known)| known == digest) || self.engine.verifier.has_in_use(&digest)
    }

    /// For a place where credentials go, whatever its syntax. There even a damaged secret is kept back.
    pub(in crate::gate) fn is_or_holds_secret(&self, value: &[u8], admission: &Admission<'_>) -> bool {
        // A dialect may show its session token in the login's body, and a client may then send it where it does not count.
        let shown =
            Some(self.engine.context.conventions.session_format).filter(|format| *format != TokenFormat::SESSION);
        let is_ours = |piece: &str| {
            is_own_token(piece) || shown.is_some_and(|format| format.fits(piece)) || self.is_in_use(piece, admission)
        };
        let holds = |bytes: &[u8]| {
            self.holds_secret(bytes, admission) || pieces(&text(bytes.to_vec())).take(MOST_PIECES).any(is_ours)
        };
        let starts_as_ours = |token: &[u8]| OWN_PREFIXES.iter().any(|prefix| token.starts_with(prefix.as_bytes()));
        // The usual case comes first, because it costs next to nothing.
        starts_as_ours(after_scheme(value, "bearer").unwrap_or(value))
            || holds(value)
            || value.split(|byte| *byte == b',').take(MOST_PIECES).any(|item| {
                holds(&decode_base64(after_scheme(item, "basic").or(after_scheme(item, "bearer")).unwrap_or(item)))
            })
    }
}

/// What could be a token: all of it, all that follows a scheme or a username, and each word.
fn pieces(text: &str) -> impl Iterator<Item = &str> {
    let rests = [' ', '\t', ':', '='].into_iter().filter_map(|separator| Some(text.split_once(separator)?.1));
    let words = text.split([' ', '\t', ':', '=', ',', ';', '"', '\'']).filter(|word| word.len() < text.len());
    std::iter::once(text).chain(rests).chain(words).map(str::trim).filter(|piece| !piece.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn every_basic_is_found_wherever_it_stands(text in "(b|B|asic|ASIC|[Bb]asic| |\\+|QQ){0,12}") {
            let is_scheme = |at: &usize| ["basic ", "basic+"].iter().any(|it| text[*at..].to_lowercase().starts_with(it));
            let plain = (0..text.len()).filter(is_scheme).map(|at| decode_base64(&text.as_bytes()[at + 6..]));
            prop_assert_eq!(in_basic_credentials(text.as_bytes()).collect::<Vec<_>>(), plain.collect::<Vec<_>>());
        }

        #[test]
        fn skipping_ahead_misses_no_long_word(text in "([a-z_-]{40,46}|[ =é]|[a-z]{0,9}){0,8}") {
            let plain = text.split([' ', '=', 'é']).filter(|word| word.len() >= SHORTEST_GENERATED);
            prop_assert_eq!(long_words(text.as_bytes()).collect::<Vec<_>>(), plain.collect::<Vec<_>>());
        }
    }
}
