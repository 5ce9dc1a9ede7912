//! Finding the users in a password file, or in the config file of a tool that keeps such lines.
//!
//! In a plain password file every line must be a user. A file that has a setting for users may hold other
//! settings too. Those are passed over, unless they could be a user.

use super::entry::{is_hash, unquote};
use crate::model::import::sheet::tidy;

/// How the names of Tinyauth's and Traefik's settings end, in lower case.
const USER_SETTINGS: [&str; 5] =
    ["tinyauth_users", "_auth_users", ".basicauth.users", ".auth.basic.users", ".auth.basic"];

/// What shells, Dockerfiles and systemd units put before a setting.
const LEAD_INS: [&str; 8] = ["export ", "ENV ", "Environment=", "Label=", "-e ", "--env ", "-l ", "--label "];

#[derive(Debug, PartialEq, Eq)]
pub enum Line<'a> {
    /// Any number of them, between commas.
    Users(&'a str),
    /// Another setting.
    Other,
    /// Another setting, which holds a password hash.
    StrayHash,
}

/// A list of users that goes on over the following lines.
#[derive(Clone, Copy)]
enum List {
    /// YAML's: it ends at the first line that is neither further in than its key nor an item beside it.
    Indented(usize),
    Until(char),
}

/// Each line that is not blank or a comment, with its number.
pub fn lines(text: &str) -> Vec<(usize, Line<'_>)> {
    let filled = || {
        let numbered = (1..).zip(text.lines());
        let indented = numbered.map(|(number, line)| (number, line.len() - line.trim_start().len(), bare_line(line)));
        indented.filter(|(.., line)| !line.is_empty())
    };
    let is_config = filled().any(|(.., line)| users_setting(line).is_some() || opens_caddy_block(line));
    let mut list = None;
    let mut read = |indent: usize, line| {
        let text: &str = line;
        list = list.filter(|list| match *list {
            List::Indented(key) => indent > key || (indent == key && text.starts_with('-')),
            List::Until(_) => true,
        });
        if let Some(value) = users_setting(line) {
            list = match value {
                "" | "|" | "|-" | ">" | ">-" => Some(List::Indented(indent)),
                _ => (value.starts_with('[') && !value.contains(']')).then_some(List::Until(']')),
            };
            return Line::Users(value.trim_start_matches(['|', '>', '-']));
        }
        if opens_caddy_block(line) {
            list = Some(List::Until('}'));
            return Line::Users("");
        }
        match list {
            Some(List::Until(end)) if text.trim_end_matches(',').ends_with(end) => {
                list = None;
                Line::Users(text.trim_end_matches([',', end]))
            }
            None if is_config => outside_a_list(line),
            _ => Line::Users(without_dash(line)),
        }
    };
    filled().map(|(number, indent, line)| (number, read(indent, line))).collect()
}

/// Without its comment, and the backslash that continues a shell command. No name or hash holds a `#`.
fn bare_line(line: &str) -> &str {
    let line = line.split('#').next().unwrap_or_default();
    tidy(line.trim_end().trim_end_matches('\\'))
}

fn without_dash(line: &str) -> &str {
    line.strip_prefix('-').filter(|item| item.starts_with([' ', '\t'])).map_or(line, str::trim_start)
}

fn opens_caddy_block(line: &str) -> bool {
    matches!(line.split_whitespace().next(), Some("basicauth" | "basic_auth")) && line.ends_with('{')
}

/// The name and value of `NAME=value`, `name = value`, `name: value` or `"name": value`.
fn setting(line: &str) -> Option<(&str, &str)> {
    let line = without_dash(line);
    let line = LEAD_INS.iter().find_map(|lead_in| line.strip_prefix(lead_in)).unwrap_or(line);
    let (name, rest) = line.split_at(line.find(['=', ':'])?);
    let (mark, value) = rest.split_at(1);
    let is_setting = mark == "=" || value.is_empty() || value.starts_with([' ', '\t', '"', '[']);
    let name = name.trim().trim_matches(['"', '\'']);
    (is_setting && !name.contains(char::is_whitespace)).then_some((name, value.trim()))
}

/// The value of a setting that lists users. People also keep the list in a variable of their own naming.
fn users_setting(line: &str) -> Option<&str> {
    let (name, value) = setting(line)?;
    let name = name.trim_start_matches('-').to_ascii_lowercase();
    let is_known =
        matches!(&*name, "users" | "auth.users") || USER_SETTINGS.iter().any(|ending| name.ends_with(ending));
    let holds_a_user = value.split(':').skip(1).any(is_hash);
    (!is_hash(value) && (is_known || holds_a_user)).then_some(value)
}

fn outside_a_list(line: &str) -> Line<'_> {
    let item = without_dash(line);
    let holds_a_hash = item.split([':', '=', ' ', '\t']).any(is_hash);
    // A Caddy site's address ends in a port.
    let is_address = line.rsplit(':').next().is_some_and(|port| port.parse::<u16>().is_ok());
    let is_word_pair = !line.contains([' ', '\t']) && unquote(line).trim_matches(':').contains(':') && !is_address;
    match setting(line) {
        Some(_) if holds_a_hash => Line::StrayHash,
        None if holds_a_hash || is_word_pair => Line::Users(item),
        _ => Line::Other,
    }
}
