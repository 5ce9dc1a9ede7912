//! API keys from a CSV file.

use std::collections::BTreeSet;

use super::date::{self, DateOrder, Reading};
use super::sheet::Sheet;
use super::{Batch, Faults, ImportedKey, Material, Place, bare, hex_digest, note_lines, one_line, seems_to_limit};
use crate::model::name::printable;
use crate::model::role::Role;
use crate::model::secret::Secret;
use crate::model::time::Timestamp;

const KEY_BYTES: std::ops::RangeInclusive<usize> = 8..=1024;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Column {
    Name,
    Role,
    Key,
    KeySha256,
    User,
    Project,
    ExpiresAt,
}

/// Each column's name, and the [`bare`] headings that stand for it.
const COLUMNS: [(Column, &str, &[&str]); 7] = [
    (Column::Name, "name", &["name", "keyname"]),
    (Column::Role, "role", &["role"]),
    (Column::Key, "key", &["key", "apikey"]),
    (Column::KeySha256, "key_sha256", &["keysha256", "sha256"]),
    (Column::User, "user", &["user", "username"]),
    (Column::Project, "project", &["project", "projectid"]),
    (Column::ExpiresAt, "expires_at", &["expiresat", "expires", "expireson", "expiry", "expirydate", "expiration"]),
];

fn column_of(heading: &str) -> Option<Column> {
    let heading = bare(heading);
    COLUMNS.iter().find(|(_, _, spellings)| spellings.contains(&heading.as_str())).map(|(column, ..)| *column)
}

/// `order` says how to read a date like `01/02/2027`. Without it, the file's other dates must show.
pub fn parse(text: &str, order: Option<DateOrder>) -> Result<Batch, String> {
    let is_header = |cells: &[String]| cells.iter().filter_map(|cell| column_of(cell)).count() >= 2;
    let sheet = Sheet::find(text, is_header)
        .ok_or("There is no header. Start the file with a line like name,role,key or name,role,key_sha256.")?;
    let mut batch = Batch::default();
    let columns = read_header(&sheet.header, &mut batch.notes)
        .map_err(|why| format!("{}: {why}", Place::Line(sheet.header_line)))?;
    let (mut faults, mut dates) = (Faults::default(), Dates { stated: order, ..Dates::default() });
    let mut unheaded = BTreeSet::new();
    sheet.each_row(|place, cells| {
        let key = cells.and_then(|cells| {
            let headed = (1..).zip(sheet.header.iter().zip(cells));
            unheaded.extend(headed.filter(|(_, (head, cell))| head.is_empty() && !cell.is_empty()).map(|(at, _)| at));
            let cell = |wanted| {
                let found = columns.iter().zip(cells).find(|(column, _)| **column == Some(wanted));
                found.map_or("", |(_, cell)| *cell)
            };
            let key = read_key(place, cell)?;
            Ok(ImportedKey { expires_at: dates.read(batch.keys.len(), cell(Column::ExpiresAt))?, ..key })
        });
        batch.keys.extend(faults.keep(place, key));
    });
    dates.settle(&mut batch.keys, &mut faults);
    batch.notes.extend(unheaded.iter().map(|at: &usize| format!("Column {at} has no heading, and is not imported.")));
    batch.notes.extend(note_lines(
        sheet.comments_like_rows(),
        "What starts with # is taken for a comment. If it is a key, put its first cell in quotes.",
    ));
    batch.notes.extend(note_lines(sheet.titles, "What stands above the header is not imported."));
    batch.checked(&[], faults)
}

fn read_header(header: &[String], notes: &mut Vec<String>) -> Result<Vec<Option<Column>>, String> {
    let columns: Vec<Option<Column>> = header.iter().map(|heading| column_of(heading)).collect();
    let count = |wanted| columns.iter().filter(|column| **column == Some(wanted)).count();
    if let Some((_, name, _)) = COLUMNS.iter().find(|(column, ..)| count(*column) > 1) {
        return Err(format!("Two columns stand for {name}. Keep one."));
    }
    for (heading, _) in header.iter().zip(&columns).filter(|(heading, column)| column.is_none() && !heading.is_empty())
    {
        let (word, heading) = (bare(heading), printable(heading, 24));
        let is_close = |spelling: &&str| strsim::osa_distance(&word, spelling) <= 1 + spelling.len() / 7;
        match COLUMNS.iter().find(|(column, _, spellings)| count(*column) == 0 && spellings.iter().any(is_close)) {
            Some((_, name, _)) => return Err(format!("There is no column {heading:?}; did you mean {name}?")),
            None if seems_to_limit(&word) => {
                return Err(format!(
                    "The column {heading:?} seems to limit keys, and cannot be imported. \
                     Remove it, along with the rows that should not work."
                ));
            }
            None => notes.push(format!("The column {heading:?} is not imported.")),
        }
    }
    match (count(Column::Name), count(Column::Role), count(Column::Key) + count(Column::KeySha256)) {
        (0, _, _) => Err("The header has no column name.".into()),
        (_, 0, _) => Err("The header has no column role.".into()),
        (_, _, 0) => Err("The header has no column key or key_sha256.".into()),
        _ => Ok(columns),
    }
}

/// What exports put in a cell that has no value.
fn filled(cell: &str) -> Option<&str> {
    let is_blank = ["", "-", "null", "n/a", "#n/a", "\\n"].iter().any(|blank| blank.eq_ignore_ascii_case(cell));
    (!is_blank).then_some(cell)
}

fn read_key<'a>(place: Place, cell: impl Fn(Column) -> &'a str) -> Result<ImportedKey, String> {
    let role = cell(Column::Role).parse().or_else(|_| bare(cell(Column::Role)).parse());
    let role = role.ok().filter(|role| (Role::Viewer..=Role::Admin).contains(role));
    let role = role.ok_or("The role is not viewer, operator or admin.")?;
    let digest = filled(cell(Column::KeySha256)).map(|hex| hex_digest("key_sha256", hex)).transpose()?;
    let material = match (filled(cell(Column::Key)).map(plain_key).transpose()?, digest) {
        (Some(key), Some(digest)) if key.digest() != digest => {
            return Err("The key_sha256 is not the SHA-256 of the key beside it.".into());
        }
        (Some(key), _) => Material::Plain(key),
        (None, Some(digest)) if digest == Secret::default().digest() => {
            return Err("The key_sha256 is that of an empty key.".into());
        }
        (None, Some(digest)) => Material::Sha256(digest),
        (None, None) => return Err("It has no key and no key_sha256.".into()),
    };
    Ok(ImportedKey {
        user: filled(cell(Column::User)).map(str::to_owned),
        project: filled(cell(Column::Project)).map(str::to_owned),
        ..ImportedKey::new(place, &one_line(cell(Column::Name)), role, material)?
    })
}

fn plain_key(key: &str) -> Result<Secret, String> {
    if !KEY_BYTES.contains(&key.len()) || key.contains(char::is_control) {
        return Err("A key has 8 to 1,024 bytes and no control characters.".into());
    }
    if key.contains("E+") && key.replace(',', ".").parse::<f64>().is_ok() {
        return Err("A spreadsheet has rounded the key as if it were a number. Export the column as text.".into());
    }
    Ok(Secret::new(key))
}

/// Holds back the dates that read two ways, until the whole file has had its say.
#[derive(Default)]
struct Dates {
    stated: Option<DateOrder>,
    seen: Vec<DateOrder>,
    /// A key's index, with its expiry if the day is first and if the month is.
    open: Vec<(usize, Timestamp, Timestamp)>,
}

impl Dates {
    fn read(&mut self, index: usize, cell: &str) -> Result<Option<Timestamp>, String> {
        let is_never = |cell: &&str| ["never", "none"].iter().any(|word| word.eq_ignore_ascii_case(cell));
        let Some(cell) = filled(cell).filter(|cell| !is_never(cell)) else { return Ok(None) };
        match date::read(cell).ok_or_else(|| format!("The expires_at is not a date; {}", date::ADVICE))? {
            Reading::Certain(time) => Ok(Some(time)),
            Reading::Only(order, _) if self.stated.is_some_and(|stated| stated != order) => {
                Err("The expires_at is not a date in the order that --date-order gives.".into())
            }
            Reading::Only(order, time) => {
                if !self.seen.contains(&order) {
                    self.seen.push(order);
                }
                Ok(Some(time))
            }
            Reading::Either { day_first, month_first } => {
                self.open.push((index, day_first, month_first));
                Ok(None)
            }
        }
    }

    fn settle(self, keys: &mut [ImportedKey], faults: &mut Faults) {
        let order = self.stated.or(self.seen.first().copied().filter(|_| self.seen.len() == 1));
        for (index, day_first, month_first) in self.open {
            let Some(key) = keys.get_mut(index) else { continue };
            match order {
                Some(DateOrder::DayFirst) => key.expires_at = Some(day_first),
                Some(DateOrder::MonthFirst) => key.expires_at = Some(month_first),
                None => {
                    let [one, other] = [day_first, month_first].map(|time| time.format("%-d %B %Y"));
                    let why = format!(
                        "The expires_at could be {one} or {other}. \
                         Add --date-order day-first or --date-order month-first."
                    );
                    return faults.add(key.place, &why);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn expiries(dates: &[&str], order: Option<DateOrder>) -> Result<Vec<String>, String> {
        let rows = dates.iter().enumerate().map(|(number, date)| format!("k,viewer,the-key-{number},{date}\n"));
        let batch = parse(&format!("name,role,key,expires_at\n{}", rows.collect::<String>()), order)?;
        Ok(batch.keys.iter().map(|key| key.expires_at.unwrap().format("%F")).collect())
    }

    #[test]
    fn a_later_row_or_the_flag_settles_a_date_and_nothing_else_does() {
        assert_eq!(expiries(&["01/02/2027", "25/02/2027"], None).unwrap(), ["2027-02-01", "2027-02-25"]);
        assert_eq!(expiries(&["01/02/2027", "02/25/2027"], None).unwrap(), ["2027-01-02", "2027-02-25"]);
        assert_eq!(expiries(&["01/02/2027"], Some(DateOrder::MonthFirst)).unwrap(), ["2027-01-02"]);
        for unsettled in [&["01/02/2027"][..], &["01/02/2027", "25/02/2027", "02/25/2027"]] {
            let message = expiries(unsettled, None).unwrap_err();
            assert!(message.starts_with("line 2: The expires_at could be 1 February 2027 or 2 January"), "{message}");
        }
        assert!(expiries(&["25/02/2027"], Some(DateOrder::MonthFirst)).unwrap_err().contains("--date-order"));
    }

    #[test]
    fn each_fault_is_named_by_its_line_and_quotes_no_key() {
        for (row, cause) in [
            ("a,owner,hunter2hunter2", "role is not"),
            ("a,hunter2hunter2,viewer", "role is not"),
            (",viewer,hunter2hunter2", "name has 1 to 128"),
            ("a,viewer,hunter2", "8 to 1,024"),
            ("a,viewer,1.23457E+31", "rounded"),
            ("a,viewer,", "no key"),
            ("a,viewer,,hunter2hunter2", "64 hex"),
            (&format!("a,viewer,hunter2hunter2,{}", "0".repeat(64)), "not the SHA-256"),
            (&format!("a,viewer,,{}", Secret::default().digest().to_hex()), "empty key"),
            ("a,viewer,hunter2hunter2,,hunter2", "not a date"),
            ("a,viewer,hunter2hunter2,,,,more", "more cells"),
            ("a,viewer,hunter2hunter2,,,\"open\nb,viewer,another-key", "never closes"),
            ("a,admin,the-first-key", "line 3 has the same key"),
        ] {
            let head = "Our keys\nname,role,key,key_sha256,expires_at,memo\na,viewer,the-first-key,,,\"x\ny\"\n\n# c\n";
            let message = parse(&format!("{head}{row}\n"), None).unwrap_err();
            assert!(message.starts_with("line 7: ") && message.contains(cause), "{row}: {message}");
            assert!(!message.contains("hunter2"), "{message}");
        }
    }

    #[test]
    fn a_header_that_could_widen_a_key_is_refused() {
        for (header, cause) in [
            ("name,role,key,projet", "did you mean project?"),
            ("name,role,key,Revoked At", "seems to limit"),
            ("name,role,key,user,username", "Two columns"),
            ("name,key", "no column role"),
            ("ci,viewer,hunter2hunter2", "no header"),
        ] {
            assert!(parse(header, None).unwrap_err().contains(cause), "{header}");
        }
    }

    #[test]
    fn what_is_passed_over_is_noted() {
        let batch = parse("name,role,key,memo\n#1,viewer,the-first-key,\n\"#2\",viewer,the-other-key,", None).unwrap();
        assert_eq!(batch.keys.iter().map(|key| key.name.as_str()).collect::<Vec<_>>(), ["#2"]);
        assert!(batch.notes[0].contains("\"memo\"") && batch.notes[1].starts_with("line 2"), "{:?}", batch.notes);

        let text = "a,viewer,the-first-key\nname,role,,key\nb,viewer,x,the-other-key\n#c,,,\n#d,,,";
        let notes = parse(text, None).unwrap().notes;
        let starts = ["Column 3 has no heading", "lines 4-5: What starts with #", "line 1: What stands above"];
        assert!(notes.len() == 3 && notes.iter().zip(starts).all(|(note, start)| note.starts_with(start)), "{notes:?}");
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn any_layout_gives_the_same_key(
            name in "[a-z][a-z ,;|é]{0,9}[a-z]", separator in "[,;\t|]", pad in " ?",
            title in "(Keys, 2027\n|sep=;\n|# name,role,key\n|\n)?", gap in "(\n|  \n|# a \"note\n)?",
        ) {
            let header = ["Name", "ROLE", "API Key"].map(|cell| format!("{pad}{cell}{pad}")).join(&separator);
            let row = [format!("\"{name}\""), format!("{pad}Admin"), format!("the-first-key{pad}")].join(&separator);
            let batch = parse(&format!("{title}{header}\n{gap}{row}\n{separator}\n{row}"), None).unwrap();
            prop_assert_eq!(batch.keys.len(), 1);
            let key = &batch.keys[0];
            prop_assert_eq!((&key.name, key.role), (&name, Role::Admin));
            prop_assert_eq!(key.material.digest(), Secret::new("the-first-key").digest());
        }
    }
}
