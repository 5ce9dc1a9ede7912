//! Trading a code for a grant, and a refresh token for its successor.

use std::sync::Arc;
use std::time::Duration;

use super::id_tokens::IdTokens;
use crate::engine::sessions::{Claim, RefreshTokens, end_grants, end_session};
use crate::engine::verify::{AccessToken, Identity, Verifier};
use crate::engine::write::{Actor, Client, Database, Write, find_user};
use crate::model::audience::Audience;
use crate::model::error::{Code, Error, Result};
use crate::model::name::printable;
use crate::model::oauth::{OauthClient, OauthGrant, Reach, Resource, Scopes, Terms, pkce};
use crate::model::record::{Outcome, Session, SessionKind};
use crate::model::secret::{Digest, Secret, TokenFormat};
use crate::model::time::Timestamp;
use crate::store::Db;
use crate::store::oauth::{GrantCode, GrantFilter};

/// For one user and one client. Each sign-in makes one, and many apps never use theirs again.
const MOST_GRANTS: usize = 50;

pub struct CodeExchange<'a> {
    pub code: &'a Secret,
    pub redirect_uri: Option<&'a str>,
    pub verifier: Option<&'a str>,
    pub resource: Option<Resource>,
}

pub struct IssuedTokens {
    pub access_token: Secret,
    pub lifetime: Duration,
    pub refresh_token: Secret,
    pub id_token: Option<Secret>,
    pub scopes: Scopes,
}

fn invalid_grant(cause: &'static str) -> Error {
    Code::InvalidGrant.saying(format!("The grant is not valid: {cause}."))
}

/// RFC 6749 §5.2 has one error for every way in which a user can have lost access.
fn as_invalid_grant(error: Error) -> Error {
    match error.status().as_u16() {
        401 | 403 | 404 => Code::InvalidGrant.because(error.cause()),
        _ => error,
    }
}

/// A client may leave the resource out, and cannot name another (RFC 8707 §2.2).
fn check_resource(terms: &Terms, named: Option<&Resource>) -> Result<()> {
    if named.is_none() || named == terms.resource.as_ref() { Ok(()) } else { Err(Code::InvalidTarget.into()) }
}

pub struct Grants {
    pub(super) database: Arc<Database>,
    verifier: Arc<Verifier>,
    pub(super) refresh_tokens: Arc<RefreshTokens>,
    id_tokens: Arc<IdTokens>,
}

impl Grants {
    pub(in crate::engine) fn new(
        database: &Arc<Database>,
        verifier: &Arc<Verifier>,
        refresh_tokens: &Arc<RefreshTokens>,
        id_tokens: &Arc<IdTokens>,
    ) -> Self {
        Self {
            database: database.clone(),
            verifier: verifier.clone(),
            refresh_tokens: refresh_tokens.clone(),
            id_tokens: id_tokens.clone(),
        }
    }

    /// What the grant stands for, if its user still has the access that they gave.
    pub(super) async fn standing(&self, db: &mut Db, id: &str, until: Timestamp) -> Result<Identity> {
        let identity = self.verifier.lookup.grant_identity(db, id, until, Digest([0; 32])).await?;
        identity.require_live(self.database.now())?;
        // A session that stays signed in can run out from disuse, long before its limit.
        if let Some(bound) = identity.grant().filter(|grant| grant.ends_at.is_some()) {
            let browser = db.session_by_id(&bound.browser_session_id).await?;
            browser.filter(|browser| self.database.now() < browser.expires_at).ok_or(Code::ExpiredToken)?;
        }
        if identity.must_enrol { Err(Code::TotpEnrolmentRequired.into()) } else { Ok(identity) }
    }

    pub async fn trade_code(
        &self,
        caller: Client,
        client: &OauthClient,
        sent: CodeExchange<'_>,
    ) -> Result<IssuedTokens> {
        let found = self.database.read().await?.grant_code(sent.code.digest()).await?;
        let code = found.filter(|code| code.terms.client_id == client.id && code.user_code.is_none());
        let code = code.ok_or_else(|| invalid_grant("the code is unknown, or another client's"))?;
        if !pkce::verifies(code.challenge, sent.verifier) {
            return Err(invalid_grant("the code_verifier does not match the code_challenge"));
        }
        // PKCE stands in for the address (OAuth 2.1 §4.1.3), and so does having only one (OpenID Connect Core §3.1.3.2).
        let is_named = |uri: &str| Some(uri) == code.redirect_uri.as_deref();
        let may_be_left_out = code.challenge.is_some() || client.redirect_uris.iter().all(|uri| is_named(uri));
        if !sent.redirect_uri.map_or(may_be_left_out, is_named) {
            return Err(invalid_grant("the redirect_uri is not the one that the code was sent to"));
        }
        check_resource(&code.terms, sent.resource.as_ref())?;
        self.spend(caller, client, code).await
    }

    /// For an approved code that its own client has shown.
    pub(super) async fn spend(&self, caller: Client, client: &OauthClient, code: GrantCode) -> Result<IssuedTokens> {
        // What is refused here changes nothing, and so could otherwise take the write lock again and again.
        let mut db = self.database.read().await?;
        match &code.grant_id {
            Some(id) if db.grant(id).await?.is_none() => return Err(invalid_grant("the code was already used")),
            Some(_) => {}
            None => drop(self.approver(&mut db, client, &code).await.map_err(as_invalid_grant)?),
        }
        drop(db);
        let signer = self.id_tokens.signer_for(&code.terms).await?;
        let mut write = self.database.begin(&Actor::stranger(caller)).await?;
        let mut code = write.tx.grant_code(code.digest).await?.ok_or_else(|| invalid_grant("the code has ended"))?;
        // A device's poll that crosses the one before is no sign of theft.
        if code.grant_id.is_some() && code.user_code.is_some() {
            return Err(invalid_grant("the code was already used"));
        }
        if let Some(id) = &code.grant_id {
            // One of the two who had it is not the client (RFC 6749 §4.1.2).
            end_session(&mut write, id).await?;
            write.record(None, "token.reuse", Outcome::Failure, id, "a code came twice; grant ended").await?;
            return write.commit().await.and(Err(invalid_grant("the code was already used, so its grant was ended")));
        }
        let browser = self.approver(&mut write.tx, client, &code).await.map_err(as_invalid_grant)?;
        let (session, refresh_token) = start_grant(&mut write, client, &code, browser).await?;
        code.grant_id = Some(session.id.clone());
        write.tx.save_grant_code(&code).await?;
        let (mut tokens, identity) = self.tokens(&mut write.tx, &session.id, refresh_token).await?;
        write.commit().await?;
        tokens.id_token =
            signer.map(|key| key.sign(client, &identity, &session, &tokens.access_token, code.nonce)).transpose()?;
        Ok(tokens)
    }

    /// The browser session in which the code was approved, if the code is still good.
    async fn approver(&self, db: &mut Db, client: &OauthClient, code: &GrantCode) -> Result<Session> {
        let (settings, now) = (&self.database.context.settings, self.database.now());
        let session = db.session_by_id(code.session_id.as_deref().unwrap_or_default()).await?;
        let session = session.filter(|session| now < session.expires_at.min(code.expires_at));
        let session = session.ok_or_else(|| invalid_grant("the code has expired"))?;
        let user = find_user(db, &session.user_id).await?;
        settings.require_vouched_for(&user, now)?;
        client.require_admits(&user.roles(), code.terms.reach == Reach::Userinfo)?;
        if settings.holds_back(&user, &session) { Err(Code::TotpEnrolmentRequired.into()) } else { Ok(session) }
    }

    /// Without the ID token, which takes too long to sign under the write lock.
    async fn tokens(&self, db: &mut Db, id: &str, refresh_token: Secret) -> Result<(IssuedTokens, Identity)> {
        let (context, now) = (&self.database.context, self.database.now());
        let identity = self.standing(db, id, now + context.settings.access_ttl).await.map_err(as_invalid_grant)?;
        let (grant, expires_at) = (identity.grant().ok_or(Code::InvalidGrant)?, identity.expires_at);
        let access_token = AccessToken { grant_id: id.to_owned(), expires_at }.spell(context, grant.refreshes)?;
        let (lifetime, scopes) = (expires_at.since(now), grant.terms.scopes);
        Ok((IssuedTokens { access_token, lifetime, refresh_token, id_token: None, scopes }, identity))
    }

    /// A request that is refused spends nothing. A narrower scope is ignored, and the answer says so (RFC 6749 §3.3).
    pub async fn refresh(
        &self,
        caller: Client,
        client: &OauthClient,
        token: &Secret,
        (scopes, resource): (Scopes, Option<Resource>),
    ) -> Result<IssuedTokens> {
        let id = self.refresh_tokens.family_of(token).await?.unwrap_or_default();
        let (mut signer, grant) = (None, self.database.read().await?.grant(&id).await?);
        if let Some(OauthGrant { terms, .. }) = grant {
            if terms.client_id != client.id {
                return Err(invalid_grant("the refresh token is another client's"));
            }
            if !terms.scopes.contains(client.scopes_for(terms.reach, scopes)) {
                return Err(Code::InvalidScope.into());
            }
            check_resource(&terms, resource.as_ref())?;
            self.standing(&mut self.database.read().await?, &id, Timestamp::NEVER).await.map_err(as_invalid_grant)?;
            signer = self.id_tokens.signer_for(&terms).await?;
        }
        let claim = self.refresh_tokens.claim(Client { audience: Audience::Grant, ..caller }, token).await;
        let Claim { session, next, write } = claim.map_err(as_invalid_grant)?;
        let (mut tokens, identity) = match write {
            None => self.tokens(&mut self.database.read().await?, &session.id, next).await?,
            Some(mut write) => {
                let ends_at = write.tx.grant(&session.id).await?.and_then(|grant| grant.ends_at);
                write.tx.set_session_expiry(&session.id, next_expiry(&write, ends_at)).await?;
                write.tx.count_refresh(&session.id).await?;
                let tokens = self.tokens(&mut write.tx, &session.id, next).await?;
                write.commit().await.map(|()| tokens)?
            }
        };
        tokens.id_token =
            signer.map(|key| key.sign(client, &identity, &session, &tokens.access_token, None)).transpose()?;
        Ok(tokens)
    }
}

fn next_expiry(write: &Write<'_>, ends_at: Option<Timestamp>) -> Timestamp {
    let settings = &write.context.settings;
    (write.now + settings.refresh_ttl.max(settings.access_ttl)).min(ends_at.unwrap_or(Timestamp::NEVER))
}

/// Returns the grant's session and its first refresh token.
async fn start_grant(
    write: &mut Write<'_>,
    client: &OauthClient,
    code: &GrantCode,
    browser: Session,
) -> Result<(Session, Secret)> {
    let of_client =
        GrantFilter { user_id: Some(&browser.user_id), client_id: Some(&client.id), ..GrantFilter::default() };
    end_grants(write, of_client, MOST_GRANTS - 1).await?;
    let grant = OauthGrant {
        terms: code.terms.clone(),
        client_name: client.name.clone(),
        role: code.role,
        browser_session_id: browser.id.clone(),
        ends_at: (!code.terms.outlasts_browser()).then(|| browser.remembered_until.unwrap_or(browser.expires_at)),
        refreshes: 0,
    };
    let caller = write.actor.client.as_ref();
    // It keeps the browser's proofs, which say when and how the user signed in.
    let mut session = Session {
        id: Audience::Grant.new_session_id(),
        kind: SessionKind::Grant,
        address: caller.map(|caller| caller.address.to_string()),
        user_agent: caller.and_then(|caller| caller.user_agent.as_deref()).map(|agent| printable(agent, 256)),
        created_at: write.now,
        expires_at: next_expiry(write, grant.ends_at),
        remembered_until: None,
        ..browser
    };
    let (refresh_token, expires_at) = (TokenFormat::REFRESH.generate(), write.now + write.context.settings.refresh_ttl);
    write.tx.insert_session(&mut session, None).await?;
    write.tx.insert_grant(&session.id, &grant).await?;
    write.tx.insert_refresh_token(refresh_token.digest(), &session.id, expires_at).await?;
    write.record(Some(&session.username), "grant.start", Outcome::Success, &session.id, &client.name).await?;
    Ok((session, refresh_token))
}
