//! Delimited text as spreadsheets and people save it: any common separator, below any title, among comments.

use csv::{ReaderBuilder, StringRecord};

use super::Place;

const SEPARATORS: [u8; 4] = *b",;\t|";

/// How far down the header is looked for, not counting comments and blank lines.
const MOST_TITLE_LINES: usize = 50;

pub struct Sheet<'a> {
    pub header: Vec<String>,
    pub header_line: usize,
    /// The lines above the header that hold something other than a comment or `sep=`.
    pub titles: Vec<usize>,
    separator: u8,
    /// All that follows the header.
    body: &'a str,
}

impl<'a> Sheet<'a> {
    /// The header is the first line that `is_header` accepts under some separator.
    pub fn find(text: &'a str, is_header: impl Fn(&[String]) -> bool) -> Option<Self> {
        let mut separators = SEPARATORS.to_vec();
        let (mut body, mut titles) = (text, Vec::new());
        for (line, header_line) in text.split_inclusive('\n').zip(1..) {
            body = body.get(line.len()..)?;
            if line.trim().is_empty() || is_comment(line) {
                continue;
            }
            if let [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', declared, ..] = line.trim_start_matches('"').as_bytes()
                && declared.is_ascii()
            {
                separators.insert(0, *declared);
                continue;
            }
            for &separator in &separators {
                let record = reader(line, separator).into_records().next().and_then(Result::ok).unwrap_or_default();
                let header: Vec<String> = record.iter().map(|cell| tidy(cell).to_owned()).collect();
                if is_header(&header) {
                    return Some(Self { header, header_line, titles, separator, body });
                }
            }
            titles.push(header_line);
            if titles.len() > MOST_TITLE_LINES {
                break;
            }
        }
        None
    }

    /// Calls `take` with the trimmed cells of each row that holds data.
    pub fn each_row(&self, mut take: impl FnMut(Place, Result<&[&str], String>)) {
        let (mut reader, mut record) = (reader(self.body, self.separator), StringRecord::new());
        let (mut start, mut line) = (0, self.header_line + 1);
        while let Ok(true) = reader.read_record(&mut record) {
            let end = reader.position().byte() as usize;
            let consumed = self.body.get(start..end).unwrap_or_default();
            let mut lines = consumed.split_inclusive('\n').peekable();
            while lines.next_if(|skipped| *skipped == "\n" || skipped.starts_with('#')).is_some() {
                line += 1;
            }
            let own: Vec<&str> = lines.collect();
            let place = Place::Line(line);
            (start, line) = (end, line + own.len());

            let cells: Vec<&str> = record.iter().map(tidy).collect();
            let is_blank = cells.iter().all(|cell| cell.is_empty());
            if own.len() > 1 && own.iter().map(|part| part.matches('"').count()).sum::<usize>() % 2 == 1 {
                take(place, Err("A quote opens here and never closes.".into()));
            } else if is_blank || own.first().is_some_and(|first| is_comment(first)) || cells == self.header {
                continue;
            } else if cells.iter().skip(self.header.len()).any(|cell| !cell.is_empty()) {
                take(place, Err("It has more cells than the header. Quote any value that holds the separator.".into()));
            } else {
                take(place, Ok(&cells));
            }
        }
    }

    /// The lines of the comments that could be rows whose first cell starts with `#`.
    pub fn comments_like_rows(&self) -> Vec<usize> {
        let is_full = |line: &str| line.split(char::from(self.separator)).count() >= self.header.len();
        let numbered = (self.header_line + 1..).zip(self.body.lines());
        numbered.filter(|(_, line)| is_comment(line) && is_full(line)).map(|(number, _)| number).collect()
    }
}

fn reader(text: &str, separator: u8) -> csv::Reader<&[u8]> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true).comment(Some(b'#')).from_reader(text.as_bytes())
}

fn is_comment(line: &str) -> bool {
    line.trim_start_matches(' ').starts_with('#')
}

/// Takes off spaces, invisible marks, and the quotes that stay after a space or in a spreadsheet's `="007"`.
pub fn tidy(cell: &str) -> &str {
    let is_padding = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}');
    let cell = cell.trim_matches(is_padding);
    let quoted = cell.strip_prefix('=').unwrap_or(cell).strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    quoted.filter(|inner| !inner.contains('"')).map_or(cell, str::trim)
}
