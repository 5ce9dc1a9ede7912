//! The source keeps the shape that `docs/architecture.md` describes.

mod imports;
mod layers;
mod subjects;

use crate::support::repository::read;

/// The names in the first column of the table with this heading, from top to bottom.
fn first_column(heading: &str) -> Vec<&'static str> {
    let lines = include_str!("../../../docs/architecture.md").lines();
    let table = lines.skip_while(|line| !line.starts_with(&format!("| {heading} |"))).skip(2);
    let rows = table.take_while(|line| line.starts_with('|'));
    let names = rows.flat_map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2));
    names.map(|name| name.trim_end_matches('/').trim_end_matches(".rs")).collect()
}

fn declared_modules(file: &str) -> Vec<String> {
    let name = |line: &str| Some(line.trim_start_matches("pub ").strip_prefix("mod ")?.strip_suffix(';')?.to_owned());
    read(file).lines().filter_map(name).collect()
}
