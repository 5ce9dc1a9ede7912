//! Keys from Mallard's `api_keys.json`.

use std::collections::BTreeSet;

use serde_json::{Deserializer, Map, Value};

use super::{
    Batch, Faults, ImportedKey, Material, Place, bare, date, fitted_name, hex_digest, seems_to_limit, yes_or_no,
};
use crate::model::name::printable;
use crate::model::role::Role;

const FIELDS: [&str; 5] = ["key_hash", "name", "scope", "created_at", "revoked"];

/// The list is walked here, and each entry left to `serde_json`, so that a fault has a line and a hand-edited file
/// may hold comments between entries and a comma after the last.
pub fn parse(text: &str) -> Result<Batch, String> {
    let text = without_comments(text);
    let mut cursor = Cursor { rest: &text, line: 1 };
    if !cursor.take('[') {
        return Err(format!("{}: Mallard's api_keys.json is a JSON list, which starts with [.", cursor.place()));
    }
    let (mut faults, mut keys, mut unused) = (Faults::default(), Vec::new(), BTreeSet::new());
    while !cursor.take(']') {
        let place = cursor.place();
        keys.extend(faults.keep(place, read_key(place, &cursor.value()?, &mut unused)));
        if !cursor.take(',') && !cursor.rest.starts_with(']') {
            return Err(format!("{}: The JSON list needs a comma or its closing ] here.", cursor.place()));
        }
    }
    cursor.skip_space();
    if !cursor.rest.is_empty() {
        faults.add(cursor.place(), "There is more after the end of the JSON list.");
    }
    let notes = unused.iter().map(|name| format!("The field {name:?} is not imported.")).collect();
    Batch { keys, notes, ..Batch::default() }.checked(&[], faults)
}

/// Empties the lines that are comments. No JSON string spans lines, so none is touched.
fn without_comments(text: &str) -> String {
    let is_comment = |line: &str| line.starts_with("//") || line.starts_with('#');
    text.lines().flat_map(|line| [if is_comment(line.trim_start()) { "" } else { line }, "\n"]).collect()
}

struct Cursor<'a> {
    rest: &'a str,
    line: usize,
}

impl Cursor<'_> {
    fn place(&self) -> Place {
        Place::Line(self.line)
    }

    fn advance(&mut self, bytes: usize) {
        let (passed, rest) = self.rest.split_at_checked(bytes).unwrap_or((self.rest, ""));
        self.line += passed.matches('\n').count();
        self.rest = rest;
    }

    fn skip_space(&mut self) {
        self.advance(self.rest.len() - self.rest.trim_start().len());
    }

    fn take(&mut self, mark: char) -> bool {
        self.skip_space();
        let found = self.rest.starts_with(mark);
        self.advance(usize::from(found));
        found
    }

    fn value(&mut self) -> Result<Value, String> {
        let mut values = Deserializer::from_str(self.rest).into_iter::<Value>();
        match values.next() {
            Some(Ok(value)) => {
                self.advance(values.byte_offset());
                Ok(value)
            }
            Some(Err(cause)) if !cause.is_eof() => {
                let message = cause.to_string();
                let why = message.split(" at line ").next().unwrap_or_default();
                Err(format!("{}: This is not valid JSON: {why}.", Place::Line(self.line + cause.line().max(1) - 1)))
            }
            _ => Err(format!("{}: The file ends in the middle of the JSON list.", self.place())),
        }
    }
}

fn field(entry: &Map<String, Value>, name: &str) -> String {
    match entry.iter().find(|(field, _)| bare(field) == bare(name)).map(|(_, value)| value) {
        Some(Value::String(text)) => text.clone(),
        Some(Value::Null) | None => String::new(),
        Some(other) => other.to_string(),
    }
}

fn read_key(place: Place, entry: &Value, unused: &mut BTreeSet<String>) -> Result<ImportedKey, String> {
    let entry = entry.as_object().ok_or("The entry is not a JSON object.")?;
    let is_known = |name: &str| FIELDS.iter().any(|known| bare(known) == bare(name));
    for (name, _) in entry.iter().filter(|(name, value)| !is_known(name) && !value.is_null()) {
        let name = printable(name, 24);
        if seems_to_limit(&name) {
            return Err(format!(
                "The field {name:?} seems to limit the key, and cannot be imported. Remove it, or the whole entry."
            ));
        }
        unused.insert(name);
    }
    let material = Material::Sha256(hex_digest("key_hash", &field(entry, "key_hash"))?);
    let role = match bare(&field(entry, "scope")).as_str() {
        "readonly" => Role::Viewer,
        "admin" => Role::Admin,
        _ => return Err("The scope is not ReadOnly or Admin.".into()),
    };
    Ok(ImportedKey {
        created_at: date::optional("created_at", &field(entry, "created_at"))?,
        revoked: yes_or_no("revoked", &field(entry, "revoked"))?,
        ..ImportedKey::new(place, &fitted_name(&field(entry, "name")), role, material)?
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use serde_json::json;

    fn entry(name: &str) -> Value {
        json!({ "key_hash": "ab".repeat(32), "name": name, "scope": "ReadOnly", "revoked": false })
    }

    #[test]
    fn faults_are_named_by_line() {
        let good = entry("a").to_string();
        for (second, expected) in [
            (good.replace("ReadOnly", "Root") + "]", "line 4: The scope"),
            (good.replace("false", "null") + "]", "line 4: The value of revoked"),
            (good.replace("false", "true") + "]", "line 4: line 3 has the same key"),
            ("{\n\"name\" 1}]".into(), "line 5: This is not valid JSON"),
            ("{\"name\":".into(), "line 4: The file ends"),
            (good.replace("\"name\"", "\"expires_at\"") + "]", "line 4: The field \"expires_at\" seems to limit"),
            ("] []".into(), "line 4: There is more"),
        ] {
            let message = parse(&format!("// keys\n[\n{good},\n{second}")).unwrap_err();
            assert!(message.starts_with(expected), "{message}");
        }
    }

    #[test]
    fn an_unknown_field_is_noted_by_its_name() {
        let mut entry = entry("a");
        (entry["memo"], entry["expires_at"]) = (json!("hunter2"), Value::Null);
        assert_eq!(parse(&format!("[{entry}]")).unwrap().notes, ["The field \"memo\" is not imported."]);
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn any_name_survives_any_layout(name in "[a-z#/\\]\"][a-z ,é\\]]{0,9}[a-z]", comma in ",?") {
            for text in [format!("[{}{comma}]", entry(&name)), format!("{:#}", json!([entry(&name)]))] {
                prop_assert_eq!(&parse(&text).unwrap().keys[0].name, &name);
            }
        }
    }
}
