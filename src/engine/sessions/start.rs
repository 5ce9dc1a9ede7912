//! Starting a session or a token family, for a user who has just shown who they are.

use std::time::Duration;

use super::jwt::sign_jwt;
use crate::engine::context::Context;
use crate::engine::write::Write;
use crate::model::audience::Audience;
use crate::model::error::{Error, Result};
use crate::model::name::printable;
use crate::model::record::{Outcome, Session, SessionKind, User};
use crate::model::secret::{Secret, TokenFormat};

pub struct SignedIn {
    pub user: User,
    /// The session's secret, or a token family's JWT.
    pub token: Secret,
    /// How long `token` lasts.
    pub lifetime: Duration,
    pub refresh_token: Option<Secret>,
    pub csrf_token: Secret,
    /// The session can do nothing until a second factor is added or shown.
    pub must_enrol: bool,
}

/// How long a cookie session lasts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Term {
    Usual,
    Fixed(Duration),
    /// Until it has gone unused for `session.remember`. Where that is off, the usual term.
    Remembered,
}

impl Term {
    pub fn chosen(remember: bool) -> Self {
        if remember { Self::Remembered } else { Self::Usual }
    }
}

/// How a session came about.
pub struct Start {
    pub kind: SessionKind,
    pub term: Term,
    /// What the audit log calls it.
    pub action: &'static str,
    /// What was shown, for the audit log, unless it was a password.
    pub shown: Option<String>,
    pub has_two_factors: bool,
}

impl Start {
    pub fn in_browser(action: &'static str) -> Self {
        Self { kind: SessionKind::Cookie, term: Term::Usual, action, shown: None, has_two_factors: false }
    }

    pub fn with_new_passkey(self, id: &str) -> Self {
        Self { shown: Some(format!("passkey {id}")), has_two_factors: true, ..self }
    }
}

pub async fn start_session(write: &mut Write<'_>, mut user: User, start: Start) -> Result<SignedIn> {
    let (context, Start { kind, term, action, shown, has_two_factors }) = (write.context, start);
    let settings = &context.settings;
    // A check can set no cookie, so a remembered session's lasts as long as the session ever could.
    let (lifetime, idle_limit) = match (term, settings.remember) {
        (Term::Fixed(lifetime), _) => (lifetime, None),
        (Term::Remembered, Some(idle_limit)) => (settings.remember_max, Some(idle_limit)),
        _ => (settings.session_ttl, None),
    };
    let client = write.actor.client.as_ref();
    let mut session = Session {
        seq: 0,
        id: client.map_or(Audience::Native, |client| client.audience).new_session_id(),
        kind,
        user_id: user.id.clone(),
        username: user.username.clone(),
        address: client.map(|client| client.address.to_string()),
        user_agent: client.and_then(|client| client.user_agent.as_deref()).map(|agent| printable(agent, 256)),
        created_at: write.now,
        expires_at: write.now + idle_limit.unwrap_or(lifetime).min(lifetime),
        last_used_at: None,
        remembered_until: idle_limit.map(|_| write.now + lifetime),
        client: None,
        resource: None,
        proved_at: write.now,
        two_factors_at: has_two_factors.then_some(write.now),
    };
    user.last_login_at = Some(write.now);
    write.tx.set_last_login(&user.id, write.now).await?;
    let detail = [Some(kind.as_str()), shown.as_deref(), idle_limit.map(|_| "remembered")];
    let detail = detail.into_iter().flatten().collect::<Vec<_>>().join(", ");
    write.record(Some(&user.username), action, Outcome::Success, &session.id, &detail).await?;
    match kind {
        SessionKind::Cookie => {
            let token = context.conventions.session_format.generate();
            write.tx.insert_session(&mut session, Some(token.digest())).await?;
            let (csrf_token, must_enrol) = (context.csrf_token(&session.id), settings.holds_back(&user, &session));
            Ok(SignedIn { user, token, lifetime, refresh_token: None, csrf_token, must_enrol })
        }
        SessionKind::Grant => Err(Error::internal("a grant comes from consent, and not from signing in")),
        SessionKind::Token => {
            write.tx.insert_session(&mut session, None).await?;
            let refresh_token = TokenFormat::REFRESH.generate();
            write
                .tx
                .insert_refresh_token(refresh_token.digest(), &session.id, write.now + context.settings.refresh_ttl)
                .await?;
            issue_tokens(write, user, &session.id, refresh_token).await
        }
    }
}

/// Gives a token family a new JWT, and keeps the family for as long as either token could be used.
pub(super) async fn issue_tokens(
    write: &mut Write<'_>,
    user: User,
    session_id: &str,
    refresh_token: Secret,
) -> Result<SignedIn> {
    let context = write.context;
    let settings = &context.settings;
    write.tx.set_session_expiry(session_id, write.now + settings.refresh_ttl.max(settings.access_ttl)).await?;
    let (jwt, key_is_new) = sign_jwt(context, &mut write.tx, &user, session_id, write.now).await?;
    if key_is_new {
        write.wait_for_every_process();
    }
    Ok(token_pair(context, user, session_id, jwt, refresh_token))
}

pub(super) fn token_pair(
    context: &Context,
    user: User,
    session_id: &str,
    jwt: Secret,
    refresh_token: Secret,
) -> SignedIn {
    let (lifetime, csrf_token) = (context.settings.access_ttl, context.csrf_token(session_id));
    let must_enrol = context.settings.must_enrol(&user);
    SignedIn { user, token: jwt, lifetime, refresh_token: Some(refresh_token), csrf_token, must_enrol }
}
