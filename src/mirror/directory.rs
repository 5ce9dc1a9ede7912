//! What the mirror needs of a product's own API for accounts. A dialect supplies the words.

use futures_util::future::BoxFuture;
use http::Method;

use crate::model::error::Result;
use crate::model::product_account::Share;
use crate::model::role::Role;
use crate::model::secret::Secret;

pub type Answer<'a, T> = BoxFuture<'a, Result<T>>;

/// An account as the product lists it.
#[derive(Clone)]
pub struct Listed {
    pub name: String,
    /// `viewer`, `operator` or `admin`.
    pub role: Role,
    /// In milliseconds.
    pub made_at: i64,
}

/// What would be lost with an account.
pub struct Belongings {
    pub owns_something: bool,
    pub shares: Vec<Share>,
}

/// What a request does with accounts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Concern {
    /// It makes something that its caller will own.
    Owning,
    /// It names other users, who must exist by then.
    Sharing,
    /// It is for the product's WebSocket, which takes no `Authorization` header.
    Listening,
    Nothing,
}

/// The product has no way to change a role, and removing an account destroys what it owns.
pub trait Directory: Send + Sync {
    /// The product's name, for messages.
    fn product(&self) -> &'static str;

    /// The name and the key of the admin who is in no list.
    fn built_in_admin(&self) -> (&'static str, &Secret);

    /// Why no account can have this name, if none can.
    fn fault_in_name(&self, name: &str) -> Option<&'static str>;

    /// `path` is decoded, and lies below the product's root.
    fn concern(&self, method: &Method, path: &str) -> Concern;

    /// Whether the server turns strangers away as the product does. It is asked with no secret. `None` if it answers
    /// with a failure, as a proxy in front of it might.
    fn checks_callers(&self) -> Answer<'_, Option<bool>>;

    fn accounts(&self) -> Answer<'_, Vec<Listed>>;

    /// The name and the role with which a key arrives.
    fn holder_of<'a>(&'a self, key: &'a Secret) -> Answer<'a, Option<(String, Role)>>;

    fn add<'a>(&'a self, name: &'a str, role: Role) -> Answer<'a, ()>;

    fn set_key<'a>(&'a self, name: &'a str, key: &'a Secret) -> Answer<'a, ()>;

    /// Whether there was such an account. The error is [`InUse`](crate::model::error::Code::InUse) if it is busy.
    fn remove<'a>(&'a self, name: &'a str) -> Answer<'a, bool>;

    /// `key` is the account's.
    fn belongings<'a>(&'a self, account: &'a Listed, key: &'a Secret) -> Answer<'a, Belongings>;

    /// It is no error if what was shared is gone.
    fn share<'a>(&'a self, name: &'a str, share: &'a Share) -> Answer<'a, ()>;

    /// A session's cookie as `name=value`. A WebSocket takes that or a key in its address, which would be logged.
    fn sign_in<'a>(&'a self, name: &'a str, key: &'a Secret) -> Answer<'a, Secret>;
}
