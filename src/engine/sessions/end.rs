//! Ending sessions, as part of a larger change.

use crate::engine::write::Write;
use crate::model::error::Result;
use crate::model::record::User;
use crate::store::feed::Change;
use crate::store::oauth::GrantFilter;

/// The sign-ins to clients that rest on it end too.
pub async fn end_session(write: &mut Write<'_>, session_id: &str) -> Result<()> {
    let bound = GrantFilter { browser_session_id: Some(session_id), only_bound: true, ..GrantFilter::default() };
    end_grants(write, bound, 0).await?;
    end_one(write, session_id.to_owned()).await
}

/// Spares the `kept` that were used last.
pub async fn end_grants(write: &mut Write<'_>, filter: GrantFilter<'_>, kept: usize) -> Result<()> {
    for id in write.tx.grant_ids(filter).await?.into_iter().skip(kept) {
        end_one(write, id).await?;
    }
    Ok(())
}

async fn end_one(write: &mut Write<'_>, session_id: String) -> Result<()> {
    write.tx.delete_session(&session_id).await?;
    write.announce(Change::Session(session_id)).await
}

/// Ends the user's sessions, but for `keep`, and every half-finished step that could start new access.
pub async fn sign_out_user(write: &mut Write<'_>, user: &User, keep: Option<&str>) -> Result<()> {
    write.tx.delete_sessions_of(&user.id, keep).await?;
    write.tx.cancel_codes_of_user(&user.id).await?;
    write.tx.cancel_steps_of_user(&user.id).await?;
    write.announce(Change::User(user.id.clone())).await
}
