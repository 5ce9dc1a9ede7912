//! Text files as editors and spreadsheets save them.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and ends every line with `\n`.
/// A file that is neither is read as Windows-1252, which is what Notepad and Excel call ANSI, if it looks the part.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    match line_in_another_code_page(bytes) {
        Some(line) => Err(format!("line {line} is in an unknown or a mixed encoding; save the file as UTF-8")),
        None => decode_as(bytes, unmarked_encoding(bytes)),
    }
}

/// As [`decode`], for a file whose encoding is known. A byte-order mark still wins.
pub fn decode_as(bytes: &[u8], unmarked: &'static Encoding) -> Result<String, String> {
    let (encoding, body) = match Encoding::for_bom(bytes) {
        Some((encoding, mark)) => (encoding, bytes.get(mark..).unwrap_or_default()),
        None => (unmarked, bytes),
    };
    let (text, damaged) = encoding.decode_without_bom_handling(body);
    let text = if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text.into_owned() };
    let unreadable = |c: char| c == '\0' || (damaged && c == char::REPLACEMENT_CHARACTER);
    match text.lines().position(|line| line.contains(unreadable)) {
        Some(index) => Err(format!("line {} is not {} text; save the file as UTF-8", index + 1, encoding.name())),
        None => Ok(text),
    }
}

pub fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}

/// In a file that is not Unicode, the first line that is unlikely to be Windows-1252. Western accents stand alone
/// or in pairs, where other scripts come in runs, and they seldom happen to form a UTF-8 character.
pub fn line_in_another_code_page(bytes: &[u8]) -> Option<usize> {
    if Encoding::for_bom(bytes).is_some() || unmarked_encoding(bytes) != WINDOWS_1252 {
        return None;
    }
    let is_foreign = |run: &[u8]| run.len() > 2 || (run.len() == 2 && std::str::from_utf8(run).is_ok());
    bytes.split(|byte| *byte == b'\n').position(|line| line.split(u8::is_ascii).any(is_foreign)).map(|index| index + 1)
}

/// The candidate closest to a misspelt `word`, if one is close.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let scored =
        candidates.into_iter().map(|candidate| (strsim::jaro_winkler(&word, &candidate.to_lowercase()), candidate));
    scored.filter(|(score, _)| *score > 0.7).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, candidate)| candidate)
}

/// `text` as one word of a shell's command line.
#[cfg(feature = "cli")]
pub fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "._-@+=".contains(c);
    if !text.is_empty() && text.chars().all(is_plain) {
        text.to_owned()
    } else {
        format!("'{}'", text.replace('\'', "'\\''"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn legacy_bytes_are_read_and_binary_is_refused_by_line() {
        assert_eq!(decode(b"caf\xe9").unwrap(), "café");
        assert!(decode(b"ab\ncd\0").unwrap_err().contains("line 2"));
    }

    #[test]
    fn other_scripts_and_mixed_encodings_do_not_pass_for_western_text() {
        assert_eq!(line_in_another_code_page(b"caf\xe9\nprodu\xe7\xe3o"), None);
        assert_eq!(line_in_another_code_page(b"name\n\xca\xeb\xfe\xf7"), Some(2));
        assert_eq!(line_in_another_code_page(b"caf\xe9\ncaf\xc3\xa9"), Some(2));
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn every_way_of_saving_reads_the_same(text in "[a-z][a-zé日 =\n]{0,20}", mark in "\u{feff}?", ending in "\r\n|\n|\r") {
            let saved = format!("{mark}{}", text.replace('\n', &ending));
            let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [saved.as_bytes(), &little, &big] {
                prop_assert_eq!(decode(bytes).unwrap(), text.clone());
            }
        }
    }
}
