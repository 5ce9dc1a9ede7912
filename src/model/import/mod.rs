//! Reads other products' files into a [`Batch`] of users and keys.
//!
//! No message quotes a cell, but for the name of a user whose other cells are sound. In a file whose columns have slipped, any cell may hold a key.

pub mod date;
pub mod docsfy;
pub mod htpasswd;
pub mod keys;
pub mod mallard;
pub mod password_hash;
pub mod rename;
mod sheet;
pub mod snippbot;

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fmt;

use zeroize::Zeroizing;

use super::name;
use super::record::KeyKind;
use super::role::Role;
use super::secret::{Digest, Secret};
use super::time::Timestamp;
use rename::Rename;

/// Where in its source a record stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Line(usize),
    Row { table: &'static str, number: i64 },
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(number) => write!(f, "line {number}"),
            Self::Row { table, number } => write!(f, "row {number} of {table}"),
        }
    }
}

/// A table in another product's SQLite file.
pub struct Table<const N: usize> {
    pub name: &'static str,
    pub columns: [&'static str; N],
}

/// The rows of a [`Table`] as text, in which NULL is empty.
pub type Rows<const N: usize> = Vec<(Place, [String; N])>;

#[derive(Debug, Default)]
pub struct Batch {
    pub users: Vec<ImportedUser>,
    pub keys: Vec<ImportedKey>,
    /// What every [`Material::Hmac`] was keyed with.
    pub hmac_key: Option<Secret>,
    /// What was passed over, and should not be passed over in silence.
    pub notes: Vec<String>,
}

#[derive(Debug)]
pub struct ImportedUser {
    pub place: Place,
    pub id: Option<String>,
    /// As the source spells it.
    pub source_name: String,
    pub username: String,
    pub is_renamed: bool,
    /// The product goes on keeping an account for them, under the source's name.
    pub keeps_account: bool,
    pub role: Role,
    pub owner_if_there_is_none: bool,
    pub password_hash: Option<String>,
    pub totp_seed: Option<Seed>,
    pub login_key: Option<ImportedKey>,
    pub created_at: Option<Timestamp>,
    pub last_login_at: Option<Timestamp>,
}

impl ImportedUser {
    /// The username is set when the batch is [checked](Batch::checked).
    fn new(place: Place, source_name: &str, role: Role) -> Self {
        Self {
            place,
            id: None,
            source_name: source_name.to_owned(),
            username: String::new(),
            is_renamed: false,
            keeps_account: false,
            role,
            owner_if_there_is_none: false,
            password_hash: None,
            totp_seed: None,
            login_key: None,
            created_at: None,
            last_login_at: None,
        }
    }
}

/// What an authenticator makes its codes from.
#[derive(PartialEq, Eq)]
pub struct Seed(pub Zeroizing<Vec<u8>>);

impl fmt::Debug for Seed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<seed>")
    }
}

/// The form in which a source holds a key.
#[derive(Debug)]
pub enum Material {
    Plain(Secret),
    Sha256(Digest),
    Hmac(Digest),
}

impl Material {
    /// The same for two records of one key.
    pub fn digest(&self) -> Digest {
        match self {
            Self::Plain(key) => key.digest(),
            Self::Sha256(digest) | Self::Hmac(digest) => *digest,
        }
    }
}

#[derive(Debug)]
pub struct ImportedKey {
    pub place: Place,
    pub id: Option<String>,
    pub name: String,
    pub prefix: String,
    pub material: Material,
    pub kind: KeyKind,
    pub role: Role,
    /// A username, email or id.
    pub user: Option<String>,
    pub project: Option<String>,
    pub created_at: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
    pub last_used_at: Option<Timestamp>,
    pub revoked: bool,
    pub revoked_at: Option<Timestamp>,
}

impl ImportedKey {
    fn new(place: Place, name: &str, role: Role, material: Material) -> Result<Self, String> {
        Ok(Self {
            place,
            id: None,
            name: name::label("name", name).map_err(|error| error.to_string())?,
            prefix: String::new(),
            material,
            kind: KeyKind::Api,
            role,
            user: None,
            project: None,
            created_at: None,
            expires_at: None,
            last_used_at: None,
            revoked: false,
            revoked_at: None,
        })
    }

    fn terms(&self) -> impl PartialEq {
        (&self.name, self.role, &self.user, &self.project, self.expires_at, self.revoked)
    }
}

/// Gathers what is wrong with a source, so that one run names more than the first fault.
#[derive(Default)]
pub struct Faults {
    shown: Vec<String>,
    more: usize,
    /// The options that would get past some of them.
    renames: Vec<String>,
}

impl Faults {
    const MOST_SHOWN: usize = 20;

    pub fn keep<T>(&mut self, place: Place, outcome: Result<T, String>) -> Option<T> {
        outcome.map_err(|why| self.add(place, &why)).ok()
    }

    pub fn add(&mut self, place: impl fmt::Display, why: &str) {
        if self.shown.len() < Self::MOST_SHOWN {
            self.shown.push(format!("{place}: {why}"));
        } else {
            self.more += 1;
        }
    }

    pub fn add_with_rename(&mut self, place: Place, why: &str, option: String) {
        self.add(place, why);
        self.renames.push(option);
    }

    pub fn is_empty(&self) -> bool {
        self.shown.is_empty()
    }

    pub fn into_result(mut self) -> Result<(), String> {
        self.shown.extend((self.more > 0).then(|| format!("and {} more", self.more)));
        let offer =
            || format!("To import them under other names, run the command again with:\n  {}", self.renames.join(" "));
        self.shown.extend((!self.renames.is_empty()).then(offer));
        if self.is_empty() { Ok(()) } else { Err(self.shown.join("\n")) }
    }
}

impl Batch {
    /// Drops exact repeats, and refuses records that contradict each other.
    fn checked(mut self, renames: &[Rename], mut faults: Faults) -> Result<Self, String> {
        rename::name_users(&mut self.users, renames, &mut faults);
        drop_repeats(
            &mut self.keys,
            |key| key.material.digest(),
            |first, again| {
                if first.terms() != again.terms() {
                    faults.add(again.place, &format!("{} has the same key with other values.", first.place));
                }
            },
        );
        let mut login_keys = HashMap::new();
        for key in self.users.iter().filter_map(|user| user.login_key.as_ref()) {
            if let Some(first) = login_keys.insert(key.material.digest(), key.place) {
                faults.add(key.place, &format!("{first} has the same key."));
            }
        }
        faults.into_result().map(|()| self)
    }
}

fn drop_repeats<T, K: std::hash::Hash + Eq>(
    records: &mut Vec<T>,
    identity: impl Fn(&T) -> K,
    mut compare: impl FnMut(&T, &T),
) {
    let mut seen = HashMap::with_capacity(records.len());
    let is_first = |record| match seen.entry(identity(record)) {
        Entry::Occupied(first) => {
            compare(*first.get(), record);
            false
        }
        Entry::Vacant(slot) => {
            slot.insert(record);
            true
        }
    };
    let mut firsts = records.iter().map(is_first).collect::<Vec<bool>>().into_iter();
    records.retain(|_| firsts.next().unwrap_or(true));
}

/// One note for all the lines that it concerns, which come in order: `lines 1-5, 7: …`.
fn note_lines(numbers: impl IntoIterator<Item = usize>, text: &str) -> Option<String> {
    let mut runs: Vec<(usize, usize)> = Vec::new();
    for number in numbers {
        let first = runs.pop_if(|(_, last)| number <= *last + 1).map_or(number, |(first, _)| first);
        runs.push((first, number));
    }
    let noun = if matches!(runs.as_slice(), [(first, last)] if first == last) { "line" } else { "lines" };
    let spell =
        |(first, last): &(usize, usize)| if first == last { first.to_string() } else { format!("{first}-{last}") };
    let shown: Vec<String> = runs.iter().take(Faults::MOST_SHOWN).map(spell).collect();
    let more = if runs.len() > shown.len() { " and more" } else { "" };
    (!runs.is_empty()).then(|| format!("{noun} {}{more}: {text}", shown.join(", ")))
}

/// Whether to pass over a column or field of this name could give a key more than its source does.
fn seems_to_limit(name: &str) -> bool {
    const LIMITING: [&str; 10] =
        ["revoked", "active", "enabled", "disabled", "status", "scope", "path", "ratelimit", "expir", "validuntil"];
    LIMITING.iter().any(|limit| bare(name).contains(limit))
}

/// A word without its letter case, spaces and punctuation: `Key SHA-256` and `key_sha256` are one word.
fn bare(word: &str) -> String {
    name::canonical(word).replace(|c: char| !c.is_alphanumeric(), "")
}

/// A name that was wrapped in its cell, or padded, on one line.
fn one_line(name: &str) -> String {
    name.replace(['\n', '\r', '\t', '\0', '\u{a0}'], " ")
}

fn hex_digest(column: &str, cell: &str) -> Result<Digest, String> {
    Digest::from_hex(cell.trim()).ok_or_else(|| format!("The {column} is not 64 hex digits."))
}

fn yes_or_no(column: &str, cell: &str) -> Result<bool, String> {
    match cell.trim().to_ascii_lowercase().as_str() {
        "1" | "true" | "yes" => Ok(true),
        "0" | "false" | "no" => Ok(false),
        _ => Err(format!("The value of {column} is neither true nor false.")),
    }
}

/// A key's name in a product that checked none, made to fit. It is only a label, so it stops no import.
fn fitted_name(name: &str) -> String {
    Some(name::printable(one_line(name).trim(), 128))
        .filter(|name| !name.is_empty())
        .unwrap_or_else(|| "Imported key".into())
}
