//! Roles, and what a set of them reaches.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

/// A level of access. Each role can do all that the ones before it can.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize, utoipa::ToSchema,
)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    /// Signed in, with no access outside the projects granted.
    None,
    /// May read.
    Viewer,
    /// May read and write.
    Operator,
    /// May also manage users, projects and everyone's keys.
    Admin,
    /// May also manage other owners. A key is never an owner.
    Owner,
}

impl Role {
    pub(crate) const ALL: [Self; 5] = [Self::None, Self::Viewer, Self::Operator, Self::Admin, Self::Owner];

    /// The role's name in lower case, as the API and the `Remote-Role` header spell it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Viewer => "viewer",
            Self::Operator => "operator",
            Self::Admin => "admin",
            Self::Owner => "owner",
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl FromStr for Role {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::ALL
            .into_iter()
            .find(|role| role.as_str().eq_ignore_ascii_case(text.trim()))
            .ok_or_else(|| format!("{text:?} is not a role; use viewer, operator, admin, owner or none"))
    }
}

/// An instance role together with roles in projects.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Roles {
    pub instance: Role,
    pub projects: BTreeMap<String, Role>,
    /// The most that an entry of `projects` counts for among members. A project's key may have more from its
    /// holder's instance role.
    member_limit: Role,
    /// An admin's grant counts among members with whatever role it was given.
    is_an_admins: bool,
}

impl Roles {
    pub fn new(instance: Role, projects: BTreeMap<String, Role>) -> Self {
        Self { instance, projects, member_limit: Role::Owner, is_an_admins: false }
    }

    pub fn everywhere(instance: Role) -> Self {
        Self::new(instance, BTreeMap::new())
    }

    /// As [`within`](Self::within), where an instance role counts only from admin up.
    pub fn as_member(&self, project: Option<&str>) -> Role {
        if self.instance >= Role::Admin || self.is_an_admins {
            return self.within(project);
        }
        project.and_then(|id| self.projects.get(id)).map_or(Role::None, |granted| self.member_limit.min(*granted))
    }

    /// Within a project, the higher of the instance role and the grant wins.
    pub fn within(&self, project: Option<&str>) -> Role {
        let granted = project.and_then(|id| self.projects.get(id));
        granted.map_or(self.instance, |role| self.instance.max(*role))
    }

    /// The ids of the projects with a role of their own. A project's key keeps its entry after its user has lost theirs.
    pub fn memberships(&self) -> impl Iterator<Item = &str> {
        self.projects.iter().filter(|(_, role)| **role > Role::None).map(|(id, _)| id.as_str())
    }

    pub fn highest(&self) -> Role {
        self.projects.values().copied().fold(self.instance, Role::max)
    }

    /// What a key with this `role` and `project` gets from a holder with these roles.
    pub fn narrowed(mut self, role: Role, project: Option<&str>) -> Self {
        if let Some(id) = project {
            let projects = BTreeMap::from([(id.to_owned(), self.within(project).min(role))]);
            return Self { instance: Role::None, projects, member_limit: self.as_member(project), is_an_admins: false };
        }
        self.instance = self.instance.min(role);
        self.projects.values_mut().for_each(|granted| *granted = role.min(*granted));
        self
    }

    /// What an OAuth client gets: all that these roles open, with none of them above `role`.
    pub fn granted_as(self, role: Role) -> Self {
        Self { is_an_admins: self.instance >= Role::Admin, ..self }.narrowed(role, None)
    }

    /// Whether these roles allow everything that `other` allows.
    pub fn covers(&self, other: &Self) -> bool {
        let covers = |id| self.within(id) >= other.within(id) && self.as_member(id) >= other.as_member(id);
        covers(None) && other.projects.keys().all(|id| covers(Some(id)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn role() -> impl Strategy<Value = Role> {
        prop::sample::select(&Role::ALL[..])
    }

    #[test]
    fn losing_any_one_role_is_a_loss() {
        let roles = |instance, granted| Roles::new(instance, BTreeMap::from([("blog".into(), granted)]));
        let before = roles(Role::Viewer, Role::Admin);
        assert!(
            !roles(Role::None, Role::Admin).covers(&before) && !roles(Role::Viewer, Role::Operator).covers(&before)
        );
        assert!(roles(Role::Admin, Role::None).covers(&before));
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn a_key_outranks_neither_its_role_nor_its_holder(
            instance in role(), projects in prop::collection::btree_map("[abc]", role(), 0..3),
            key_role in role(), key_project in prop::option::of("[abc]"), asked in prop::option::of("[abcd]"),
        ) {
            let holder = Roles::new(instance, projects);
            let key = holder.clone().narrowed(key_role, key_project.as_deref());
            let in_scope = key_project.is_none() || key_project == asked;
            let expected = if in_scope { holder.within(asked.as_deref()).min(key_role) } else { Role::None };
            prop_assert_eq!(key.within(asked.as_deref()), expected);
            prop_assert!(key.as_member(asked.as_deref()) <= holder.as_member(asked.as_deref()).min(key_role));
            prop_assert!(holder.covers(&key));
        }
    }
}
