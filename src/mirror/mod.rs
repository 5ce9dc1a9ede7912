//! Gives each user an account of their own in a dialect's product, and brings them to it as that account.
//!
//! Doorlatch alone decides who is let in. The product has, for each account, a key that only Doorlatch can derive, so
//! a rotation or a removal here is whole even while the product is down. What the product must learn, such as a new
//! user or a new role, is told to it before that user's next request goes on, or else the request is refused.

mod arrival;
mod changes;
pub mod directory;
mod nature;
mod settle;
mod watch;

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

pub use arrival::Arrival;

use crate::engine::Engine;
use crate::gate::Call;
use crate::model::app::{Address, App, DialectShare};
use crate::model::error::{Code, Error, Result};
use crate::model::name::canonical;
use crate::model::record::User;
use crate::model::role::Role;
use crate::model::rule::Membership;
use directory::Directory;
use nature::Nature;

const LONGEST_QUEUE: Duration = Duration::from_secs(10);

pub struct Mirror {
    engine: Arc<Engine>,
    directory: Box<dyn Directory>,
    address: Address,
    /// Whose roles count in the product.
    membership: Membership,
    nature: Mutex<Nature>,
    passports: arrival::Passports,
    /// One change at a time, so that this process seldom meets its own claim.
    changing: Arc<tokio::sync::Mutex<()>>,
}

impl Mirror {
    /// `app` is the one that serves the product's API, at `address`. The watch ends when the mirror is dropped.
    pub fn start(engine: Arc<Engine>, directory: Box<dyn Directory>, app: &App, address: Address) -> Arc<Self> {
        let mirror = Arc::new(Self {
            engine,
            directory,
            address,
            membership: app.route.membership.clone(),
            nature: Mutex::new(Nature::Unknown),
            passports: arrival::Passports::default(),
            changing: Arc::default(),
        });
        tokio::spawn(watch::run(Arc::downgrade(&mirror)));
        mirror
    }

    /// For a call to one of the dialect's routes.
    pub fn of(call: &Call) -> Option<&Arc<Self>> {
        call.parts.extensions.get()
    }

    /// Whether `app` could be the product, with no other credential set for it by hand.
    pub fn could_serve(app: &App) -> bool {
        app.dialect == DialectShare::Whole
            && !app.route.headers.iter().any(|header| header.name == http::header::AUTHORIZATION)
    }

    pub fn serves(&self, app: &App) -> bool {
        Self::could_serve(app) && app.upstream() == Some(&self.address)
    }

    /// Runs a change in its turn, and in a task of its own, so that a caller who gives up stops none halfway.
    async fn in_turn<T: Send + 'static>(&self, change: impl Future<Output = Result<T>> + Send + 'static) -> Result<T> {
        let too_long =
            |_| Code::UpstreamTimeout.because(format!("earlier changes in {} take too long", self.directory.product()));
        let turn = tokio::time::timeout(LONGEST_QUEUE, self.changing.clone().lock_owned()).await.map_err(too_long)?;
        let changing = async move {
            let _turn = turn;
            change.await
        };
        tokio::spawn(changing).await.map_err(Error::internal)?
    }

    fn is_built_in(&self, username: &str) -> bool {
        canonical(username) == self.directory.built_in_admin().0
    }

    /// The role that the user's account should have. `none` needs no account.
    fn role_for(&self, user: &User) -> Role {
        let (roles, project) = (user.roles(), self.membership.project.as_deref());
        let role = if self.membership.members_only { roles.as_member(project) } else { roles.within(project) };
        if user.disabled { Role::None } else { role.min(Role::Admin) }
    }
}
