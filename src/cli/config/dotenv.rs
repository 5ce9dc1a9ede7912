//! Single values from an app's `.env` file. Only the lines that set the name asked for are parsed;
//! the rest is the app's, in whatever syntax it takes.

/// The last value given to `name`. An empty one counts as not set.
pub fn value(dotenv: &str, name: &str) -> Result<Option<String>, String> {
    let assigned = |(line, number): (_, usize)| {
        let (left, right) = str::split_once(line, '=')?;
        let words: Vec<&str> = left.split_whitespace().collect();
        matches!(words[..], [found] | ["export", found] if found.eq_ignore_ascii_case(name)).then_some((number, right))
    };
    let Some((number, text)) = dotenv.lines().zip(1..).filter_map(assigned).last() else { return Ok(None) };
    let value = parse(text).map_err(|why| format!(".env, line {number}: the value of {name} {why}"))?;
    Ok(Some(value).filter(|value| !value.is_empty()))
}

fn parse(text: &str) -> Result<String, &'static str> {
    let (value, is_literal) = match text.trim_start().chars().next() {
        Some(quote @ ('"' | '\'')) => (quoted(text.trim_start().chars().skip(1), quote)?, quote == '\''),
        _ => {
            let comment = text
                .match_indices('#')
                .map(|(at, _)| text.split_at(at).0)
                .find(|before| before.ends_with(char::is_whitespace));
            (comment.unwrap_or(text).trim().to_owned(), false)
        }
    };
    // Taking `${SECRET}` at its word would make that very text the secret.
    if !is_literal && value.contains("${") {
        return Err("refers to another variable; write the value itself, or set it in the environment");
    }
    Ok(value)
}

fn quoted(mut rest: impl Iterator<Item = char>, quote: char) -> Result<String, &'static str> {
    let mut value = String::new();
    loop {
        match rest.next().ok_or("has no closing quote on its line")? {
            '\\' => value.push(
                rest.next()
                    .filter(|next| *next == quote || *next == '\\')
                    .ok_or("has a backslash in quotes; write \\\\ for one")?,
            ),
            end if end == quote => break,
            other => value.push(other),
        }
    }
    if rest.find(|c| !c.is_whitespace()).is_some_and(|next| next != '#') {
        Err("has text after its closing quote")
    } else {
        Ok(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn comments_quotes_and_export_read_as_dotenv_reads_them() {
        for (line, expected) in [
            ("KEY=a#b$c", Some("a#b$c")),
            ("export\tkey = a b\t# comment", Some("a b")),
            ("KEY='${a}' # don't share", Some("${a}")),
            ("KEY=first\nOTHER='unclosed\nKEY=last", Some("last")),
            ("KEY= # fill this in", None),
            ("# KEY=a\nMY_KEY=b", None),
        ] {
            assert_eq!(value(line, "KEY").unwrap().as_deref(), expected, "{line}");
        }
    }

    #[test]
    fn a_value_that_could_be_misread_is_refused_by_line() {
        for text in ["${OTHER}", "\"${OTHER}\"", "'unclosed", "'a'b", r#""a\nb""#] {
            assert!(value(&format!("\nKEY={text}"), "KEY").unwrap_err().starts_with(".env, line 2"), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn any_value_survives_single_quotes(secret in "[ -~]{1,12}") {
            let escaped = secret.replace('\\', "\\\\").replace('\'', "\\'");
            prop_assert_eq!(value(&format!("KEY='{escaped}' # note"), "KEY"), Ok(Some(secret)));
        }
    }
}
