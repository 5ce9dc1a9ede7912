//! Users from an Apache or nginx password file.

use super::sheet::tidy;
use super::{Batch, Faults, ImportedUser, Place, password_hash};
use crate::model::role::Role;

pub fn parse(text: &str, role: Role) -> Result<Batch, String> {
    let mut faults = Faults::default();
    let lines = text.lines().map(tidy).zip(1..).filter(|(line, _)| !line.is_empty() && !line.starts_with('#'));
    let users = lines
        .filter_map(|(line, number)| faults.keep(Place::Line(number), read_user(Place::Line(number), line, role)))
        .collect();
    Batch { users, ..Batch::default() }.checked(faults)
}

fn read_user(place: Place, line: &str, role: Role) -> Result<ImportedUser, String> {
    let (username, rest) = line.split_once(':').ok_or("It is not of the form name:hash.")?;
    // nginx allows a comment as a third field.
    let hash = rest.split([':', '#']).next().unwrap_or_default().trim();
    password_hash::check(hash)?;
    Ok(ImportedUser { password_hash: Some(hash.to_owned()), ..ImportedUser::new(place, username, role)? })
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    const HASH: &str = "{SHA}AAAAAAAAAAAAAAAAAAAAAAAAAAA=";

    #[test]
    fn every_bad_line_is_named_and_no_password_is_quoted() {
        let other = HASH.replacen("AA", "BB", 1);
        let text = format!("joe:{HASH}\n\nann:hunter2\nhunter2\na/b:{HASH}\nJoe:{other}\n");
        let message = parse(&text, Role::Viewer).unwrap_err();
        let places: Vec<&str> = message.lines().map(|line| &line[..6]).collect();
        assert_eq!(places, ["line 3", "line 4", "line 5", "line 6"]);
        assert!(!message.contains("hunter2"), "{message}");
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn spaces_and_comments_change_nothing(name in "[a-zé]{1,9}", pad in "[ \t]{0,2}", tail in "(:Ann| # old)?") {
            let batch = parse(&format!("{pad}# users\n\n{pad}{name}{pad}:{pad}{HASH}{tail}{pad}"), Role::Viewer).unwrap();
            let users: Vec<_> = batch.users.iter().map(|user| (&user.username, user.password_hash.as_deref())).collect();
            prop_assert_eq!(users, [(&name, Some(HASH))]);
        }
    }
}
