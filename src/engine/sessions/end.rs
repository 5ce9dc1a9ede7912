//! Ending sessions, as part of a larger change.

use crate::engine::write::Write;
use crate::model::error::Result;
use crate::model::record::User;
use crate::store::feed::Change;

pub async fn end_session(write: &mut Write<'_>, session_id: &str) -> Result<()> {
    write.tx.delete_session(session_id).await?;
    write.announce(Change::Session(session_id.to_owned())).await
}

/// Ends the user's sessions, but for `keep`, and every half-finished step that could start new access.
pub async fn sign_out_user(write: &mut Write<'_>, user: &User, keep: Option<&str>) -> Result<()> {
    write.tx.delete_sessions_of(&user.id, keep).await?;
    write.tx.cancel_codes_of_user(&user.id).await?;
    write.tx.cancel_steps_of_user(&user.id).await?;
    write.announce(Change::User(user.id.clone())).await
}
