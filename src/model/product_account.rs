//! The account that a dialect's product keeps for one of our users.

use serde::{Deserialize, Serialize};

use super::role::Role;

/// What is known of it here. It outlasts its user, so that nobody inherits the account along with the name.
/// The names of the fields are part of the storage format.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProductAccount {
    pub user_id: String,
    /// As the product spells it.
    pub name: String,
    /// The product's time of making it, in milliseconds, which tells it from a later account of the same name.
    /// With `None`, whichever account has the name is meant.
    pub made_at: Option<i64>,
    /// As last seen.
    pub role: Option<Role>,
    /// The product no longer takes the key that the user had there.
    pub key_is_replaced: bool,
    /// What was shared with it before it was made anew, and is still to be shared again.
    pub shares: Vec<Share>,
    /// Until then, in milliseconds, one process alone may change it.
    pub claimed_until: Option<i64>,
}

/// Something of another account's that this one may see.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Share {
    pub owner: String,
    pub name: String,
}
