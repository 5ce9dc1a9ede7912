//! The least role for each tool. The first match wins.

use std::sync::Arc;

use crate::model::name::canonical;
use crate::model::role::Role;

const BY_DEFAULT: Role = Role::Operator;

#[derive(Clone, Debug, PartialEq)]
pub struct ToolRule {
    name: String,
    folded: String,
    role: Role,
}

impl ToolRule {
    /// In `name`, each `*` stands for any run of characters.
    pub fn new(name: &str, role: Role) -> Result<Self, String> {
        if name.is_empty() || name.contains(char::is_control) {
            return Err("name: give a tool's name, or a pattern like \"read_*\"".into());
        }
        Ok(Self { name: name.to_owned(), folded: canonical(name), role })
    }
}

fn fits(pattern: &str, name: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else { return pattern == name };
    let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
    let between = name.strip_prefix(start).and_then(|name| name.strip_suffix(end));
    middle.split('*').fold(between, |left, piece| Some(left?.split_once(piece)?.1)).is_some()
}

#[derive(Clone, Debug)]
pub struct Tools(Arc<[ToolRule]>);

impl Tools {
    pub fn new(rules: &[ToolRule]) -> Self {
        Self(rules.into())
    }

    pub fn has_rules(&self) -> bool {
        !self.0.is_empty()
    }

    /// A server may trim a name or ignore its letter case, so the stricter of both readings counts.
    pub fn least_role(&self, tool: &str) -> Role {
        let first = |matches: &dyn Fn(&ToolRule) -> bool| {
            self.0.iter().find(|rule| matches(rule)).map_or(BY_DEFAULT, |rule| rule.role)
        };
        let folded = if tool.is_ascii() { tool.trim().to_ascii_lowercase() } else { canonical(tool) };
        first(&|rule| fits(&rule.name, tool)).max(first(&|rule| fits(&rule.folded, &folded)))
    }

    pub fn are_all_open_to(&self, role: Role) -> bool {
        role >= BY_DEFAULT && self.0.iter().all(|rule| role >= rule.role)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_first_match_wins_under_the_stricter_reading() {
        let rules = [("drop_*", Role::Admin), ("read_secret", Role::Owner), ("read_*", Role::Viewer)];
        let tools = Tools::new(&rules.map(|(name, role)| ToolRule::new(name, role).unwrap()));
        let roles = ["read_a", "READ_a", "write", "Drop_all", " drop_all", "ｄrop_all", "read_Secret "];
        use Role::*;
        assert_eq!(roles.map(|tool| tools.least_role(tool)), [Viewer, Operator, Operator, Admin, Admin, Admin, Owner]);
    }

    fn by_backtracking(pattern: &[u8], name: &[u8]) -> bool {
        match pattern.split_first() {
            None => name.is_empty(),
            Some((b'*', rest)) => (0..=name.len()).any(|skip| by_backtracking(rest, &name[skip..])),
            Some((letter, rest)) => name.first() == Some(letter) && by_backtracking(rest, &name[1..]),
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn a_pattern_matches_what_backtracking_does(pattern in "[ab*]{0,6}", name in "[ab]{0,6}") {
            prop_assert_eq!(fits(&pattern, &name), by_backtracking(pattern.as_bytes(), name.as_bytes()));
        }
    }
}
