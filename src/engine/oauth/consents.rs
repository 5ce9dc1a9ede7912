//! A user lets a client in.

use std::sync::Arc;
use std::time::Duration;

use crate::engine::write::{Actor, Database, Write};
use crate::model::error::{Code, Error, Result};
use crate::model::oauth::{ClientKind, OauthClient, Reach, Terms};
use crate::model::role::Role;
use crate::model::secret::{Digest, Secret, TokenFormat};
use crate::store::Db;
use crate::store::oauth::GrantCode;

const CODE_LIFETIME: Duration = Duration::from_secs(120);
/// Any site can send a browser through a sign-in that asks nothing, again and again.
const MOST_UNSPENT_CODES: i64 = 50;

/// A checked request for a code.
pub struct Approval {
    pub client: OauthClient,
    pub terms: Terms,
    pub redirect_uri: String,
    pub challenge: Option<Digest>,
    pub nonce: Option<String>,
}

impl Approval {
    /// Only a client whose answer no other program could take may go unasked (RFC 8252 §8.6).
    fn may_be_remembered(&self) -> bool {
        let is_assured = !self.client.is_public || self.redirect_uri.starts_with("https://");
        self.client.kind == ClientKind::Managed && self.terms.reach == Reach::Userinfo && is_assured
    }

    async fn is_remembered(&self, db: &mut Db, user_id: &str) -> Result<bool> {
        let remembered = db.remembered_scopes(user_id, &self.client.id).await?;
        Ok(self.may_be_remembered() && remembered.is_some_and(|scopes| scopes.contains(self.terms.scopes)))
    }
}

/// Marks the code as approved by the actor, with no more than `role`.
pub(super) fn approve(write: &Write<'_>, client: &OauthClient, code: &mut GrantCode, role: Role) -> Result<()> {
    write.actor.require(Role::None)?;
    let roles = &write.actor.identity().ok_or(Code::NoAuth)?.roles;
    let signs_in = code.terms.reach == Reach::Userinfo;
    client.require_admits(roles, signs_in)?;
    if !signs_in && role > roles.highest() {
        return Err(Error::invalid("role", format!("You cannot grant the {role} role, which is above your own.")));
    }
    // A sign-in tells the client the user's roles as they are, and opens nothing with them.
    (code.session_id, code.role) =
        (Some(write.actor.person()?.1.to_owned()), if signs_in { Role::Owner } else { role });
    Ok(())
}

/// For an approval that the user has just given in person.
pub(super) async fn record(
    write: &mut Write<'_>,
    client: &OauthClient,
    code: &GrantCode,
    remember: bool,
) -> Result<()> {
    let (terms, user_id) = (&code.terms, write.actor.person()?.0.to_owned());
    // As for a key: a stolen cookie must not obtain what lasts longer than it does.
    if terms.outlasts_browser() {
        write.require_recent_password().await?;
    }
    if client.is_self_described() {
        write.tx.save_client(&OauthClient { approved_at: Some(write.now), ..client.clone() }, None).await?;
    }
    let before = write.tx.remembered_scopes(&user_id, &client.id).await?;
    let remembered = if remember { Some(before.unwrap_or_default().and(terms.scopes)) } else { before };
    write.tx.save_connection(&user_id, &client.id, remembered, write.now).await?;
    let detail = match &terms.resource {
        Some(resource) => format!("{}, as {} at {resource}", client.name, code.role),
        None => format!("{}, for {}", client.name, terms.scopes),
    };
    write.audit("grant.allow", &client.id, &detail).await
}

pub struct Consents {
    pub(super) database: Arc<Database>,
}

impl Consents {
    pub(in crate::engine) fn new(database: &Arc<Database>) -> Self {
        Self { database: database.clone() }
    }

    /// Returns the code. With no `role` the user has not been asked, and an earlier consent has to cover the request.
    pub async fn give(&self, actor: &Actor, approval: &Approval, role: Option<Role>) -> Result<Secret> {
        let (user_id, session_id) = actor.person()?;
        if role.is_none()
            && approval.terms.outlasts_browser()
            && self.database.needs_password_again(&actor.in_browser()?).await?
        {
            return Err(Code::ConsentRequired.into());
        }
        let check = async |db: &mut Db| {
            if role.is_none() && !approval.is_remembered(db, user_id).await? {
                return Err(Code::ConsentRequired.into());
            }
            if db.unspent_codes_of(session_id, self.database.now()).await? >= MOST_UNSPENT_CODES {
                let error = Code::RateLimited.saying("This browser has begun too many sign-ins. Try again shortly.");
                return Err(error.retry_in(CODE_LIFETIME));
            }
            Ok(())
        };
        check(&mut self.database.read().await?).await?;
        let mut write = self.database.begin(&actor.in_browser()?).await?;
        check(&mut write.tx).await?;
        let client = match approval.client.kind {
            ClientKind::Document => approval.client.clone(),
            _ => {
                let stored = write.tx.client(&approval.client.id).await?;
                stored.filter(|client| client.redirects_to(&approval.redirect_uri)).ok_or(Code::InvalidRedirectUri)?
            }
        };
        let secret = TokenFormat::LINK.generate();
        let mut code = GrantCode {
            redirect_uri: Some(approval.redirect_uri.clone()),
            challenge: approval.challenge,
            nonce: approval.nonce.clone(),
            ..GrantCode::new(approval.terms.clone(), secret.digest(), write.now + CODE_LIFETIME)
        };
        approve(&write, &client, &mut code, role.unwrap_or(Role::None))?;
        if role.is_some() {
            record(&mut write, &client, &code, approval.may_be_remembered()).await?;
        }
        write.tx.save_grant_code(&code).await?;
        write.commit().await.map(|()| secret)
    }
}
