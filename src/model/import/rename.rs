//! Usernames that a source allows and Doorlatch does not, and the `--rename` options that get past them.

use std::collections::HashSet;
use std::str::FromStr;

use super::{Faults, ImportedUser};
use crate::model::name::{self, canonical};
use crate::model::text::shell_word;

const LONGEST_STEM: usize = 56;

/// `OLD=NEW`.
#[derive(Clone, Debug)]
pub struct Rename {
    old: String,
    new: String,
}

impl Rename {
    pub fn leads_to(&self, username: &str) -> bool {
        canonical(&self.new) == canonical(username)
    }
}

impl FromStr for Rename {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // The old name may hold an equals sign, and the new one cannot.
        let (old, new) = text.rsplit_once('=').ok_or("write it as OLD=NEW")?;
        Ok(Self { old: old.to_owned(), new: name::username(new).map_err(|error| error.to_string())? })
    }
}

/// A name as it can be printed and typed: what does not show is written as `\u{…}`.
pub fn typed(name: &str) -> String {
    let spell = |c: char| match c.is_ascii_graphic() || c == ' ' || c.is_alphanumeric() {
        true => c.to_string(),
        false => c.escape_unicode().to_string(),
    };
    name.chars().map(spell).collect()
}

pub fn option(old: &str, new: &str) -> String {
    // A value that starts with a dash would be taken for another option.
    let gap = if old.starts_with('-') { '=' } else { ' ' };
    format!("--rename{gap}{}", shell_word(&format!("{}={new}", typed(old))))
}

/// The names that `old` could have instead, best first.
pub fn candidates(old: &str) -> impl Iterator<Item = String> {
    let dashed = old.split(|c: char| !c.is_ascii_alphanumeric() && !"._".contains(c)).filter(|word| !word.is_empty());
    let stem: String = dashed.collect::<Vec<_>>().join("-").chars().take(LONGEST_STEM).collect();
    let stem = if name::username(&stem).is_ok() { stem } else { "user".into() };
    (1..).map(move |count| if count == 1 { stem.clone() } else { format!("{stem}-{count}") })
}

/// Gives each user their username, drops exact repeats, and offers a new name to each who cannot have theirs.
pub(super) fn name_users(users: &mut Vec<ImportedUser>, renames: &[Rename], faults: &mut Faults) {
    let is_for =
        |rename: &Rename, user: &ImportedUser| rename.old == user.source_name || rename.old == typed(&user.source_name);
    for (position, rename) in renames.iter().enumerate() {
        if renames.iter().take(position).any(|earlier| earlier.old == rename.old) {
            faults.add("--rename", &format!("{} is renamed twice.", typed(&rename.old)));
        } else if !users.iter().any(|user| is_for(rename, user)) {
            faults.add("--rename", &format!("The source has no user {}. Letter case counts here.", typed(&rename.old)));
        }
    }
    let named = |user: &ImportedUser| match renames.iter().find(|rename| is_for(rename, user)) {
        Some(rename) => Ok(rename.new.clone()),
        None => name::username(&user.source_name),
    };
    let mut taken: HashSet<String> =
        users.iter().filter_map(|user| named(user).ok()).map(|name| canonical(&name)).collect();
    let mut offer = |faults: &mut Faults, user: &ImportedUser, why: &str| {
        let new = candidates(&user.source_name).find(|name| taken.insert(canonical(name))).unwrap_or_default();
        faults.add_with_rename(user.place, why, option(&user.source_name, &new));
    };
    users.retain_mut(|user| match named(user) {
        Ok(username) => {
            (user.is_renamed, user.username) = (renames.iter().any(|rename| is_for(rename, user)), username);
            true
        }
        Err(error) => {
            offer(faults, user, &error.to_string());
            false
        }
    });
    super::drop_repeats(
        users,
        |user| canonical(&user.username),
        |first, again| {
            let same_name = |other: &ImportedUser| {
                format!("{} has the same username, and letter case does not count.", other.place)
            };
            if first.password_hash.is_some() && first.password_hash == again.password_hash {
                if first.totp_seed != again.totp_seed {
                    let why = format!("{} has the same user with another TOTP seed, or with none.", first.place);
                    faults.add(again.place, &why);
                }
            } else if first.source_name == again.source_name {
                faults.add(again.place, &same_name(first));
            } else {
                let (yielding, other) = if first.is_renamed { (first, again) } else { (again, first) };
                offer(faults, yielding, &same_name(other));
            }
        },
    );
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::import::Place;
    use crate::model::role::Role;
    use proptest::prelude::*;

    fn users(names: &[String]) -> Vec<ImportedUser> {
        names.iter().enumerate().map(|(line, name)| ImportedUser::new(Place::Line(line), name, Role::Viewer)).collect()
    }

    /// As a shell and the command line read an option.
    fn read(option: &str) -> Rename {
        let word = &option["--rename ".len()..];
        let unquoted = word.strip_prefix('\'').and_then(|word| word.strip_suffix('\''));
        unquoted.map_or(word.to_owned(), |inner| inner.replace("'\\''", "'")).parse().unwrap()
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn the_offered_options_let_everyone_in(
            names in prop::collection::btree_set("[aAｂ#=' \n\u{200b}é-]{0,3}|a-2|user|x{65}", 1..12),
        ) {
            let names: Vec<String> = names.into_iter().collect();
            let (mut refused, mut faults) = (Faults::default(), Faults::default());
            name_users(&mut users(&names), &[], &mut refused);
            let renames: Vec<Rename> = refused.renames.iter().map(|option| read(option)).collect();
            let mut renamed = users(&names);
            name_users(&mut renamed, &renames, &mut faults);
            prop_assert_eq!(faults.into_result(), Ok(()));
            prop_assert_eq!(renamed.len(), names.len());
        }
    }
}
