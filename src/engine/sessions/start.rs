//! Starting a session or a token family, for a user who has just shown who they are.

use std::time::Duration;

use super::jwt::sign_jwt;
use crate::engine::context::Context;
use crate::engine::write::Write;
use crate::model::audience::Audience;
use crate::model::error::Result;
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
}

pub async fn start_session(
    write: &mut Write<'_>,
    mut user: User,
    kind: SessionKind,
    lifetime: Duration,
    action: &'static str,
) -> Result<SignedIn> {
    let context = write.context;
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
        expires_at: write.now + lifetime,
        last_used_at: None,
        proved_at: write.now,
    };
    user.last_login_at = Some(write.now);
    write.tx.set_last_login(&user.id, write.now).await?;
    write.record(Some(&user.username), action, Outcome::Success, &session.id, kind.as_str()).await?;
    match kind {
        SessionKind::Cookie => {
            let token = context.conventions.session_format.generate();
            write.tx.insert_session(&mut session, Some(token.digest())).await?;
            let csrf_token = context.csrf_token(&session.id);
            Ok(SignedIn { user, token, lifetime, refresh_token: None, csrf_token })
        }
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
    SignedIn { user, token: jwt, lifetime, refresh_token: Some(refresh_token), csrf_token }
}
