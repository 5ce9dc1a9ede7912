//! Deleting what has expired.

use std::time::Duration;

use super::Tx;
use super::query::sql;
use crate::model::error::Result;
use crate::model::time::{SKEW, Timestamp};

/// How long an expired pairing code still gets "expired" for an answer, rather than "wrong".
const PAIRING_MEMORY: Duration = Duration::from_secs(3600);

/// The same for a device code. A spent code that comes again in this time ends its grant.
const CODE_MEMORY: Duration = Duration::from_secs(600);
/// How long a client that described itself is kept: if no user has allowed it, and after one last did.
const UNUSED_CLIENT_MEMORY: Duration = Duration::from_secs(86_400);
const IDLE_CLIENT_MEMORY: Duration = Duration::from_secs(90 * 86_400);
/// After it has expired and nothing has tried to renew it, as when its name is no longer in the settings.
const CERTIFICATE_MEMORY: Duration = Duration::from_secs(30 * 86_400);
const CHANGE_MEMORY: Duration = Duration::from_secs(600);

impl Tx {
    pub async fn sweep(&mut self, now: Timestamp, attempts_before: Timestamp, audit_before: Timestamp) -> Result<()> {
        for (delete, before) in [
            ("DELETE FROM sessions WHERE expires_at <= $1", now),
            ("DELETE FROM refresh_tokens WHERE expires_at <= $1", now),
            ("DELETE FROM signing_keys WHERE retires_at <= $1", now),
            ("DELETE FROM id_token_keys WHERE retires_at <= $1", now),
            ("DELETE FROM oauth_codes WHERE expires_at <= $1", now - CODE_MEMORY),
            (
                "DELETE FROM oauth_clients WHERE kind <> 'managed' AND approved_at IS NULL AND created_at <= $1",
                now - UNUSED_CLIENT_MEMORY,
            ),
            (
                "DELETE FROM oauth_clients WHERE kind <> 'managed' AND approved_at <= $1 \
                 AND id NOT IN (SELECT client_id FROM oauth_grants)",
                now - IDLE_CLIENT_MEMORY,
            ),
            (
                "DELETE FROM oauth_connections WHERE scope IS NULL AND created_at <= $1 \
                 AND client_id <> 'doorlatch-cli' AND client_id NOT IN (SELECT id FROM oauth_clients)",
                now,
            ),
            (
                "DELETE FROM certificates WHERE retry_at <= $1 AND COALESCE(expires_at, 0) <= $1",
                now - CERTIFICATE_MEMORY,
            ),
            ("DELETE FROM links WHERE expires_at <= $1", now),
            // A node whose clock is behind would still take one that has only just expired here.
            ("DELETE FROM spent_challenges WHERE expires_at <= $1", now - SKEW),
            ("DELETE FROM lockouts WHERE ends_at <= $1", now),
            ("DELETE FROM pairings WHERE expires_at <= $1", now - PAIRING_MEMORY),
            ("DELETE FROM failed_attempts WHERE at <= $1", attempts_before),
            // In portions, so that shortening the retention does not hold the write lock for long.
            ("DELETE FROM audit WHERE seq IN (SELECT seq FROM audit WHERE at <= $1 LIMIT 50000)", audit_before),
            // Only ever an unbroken run of the oldest rows, even if the nodes' clocks differ, and never the newest:
            // a reader that finds its own last row must find every later one.
            ("DELETE FROM changes WHERE seq < (SELECT MAX(seq) FROM changes WHERE at <= $1)", now - CHANGE_MEMORY),
        ] {
            self.run(sql!(delete, before)).await?;
        }
        Ok(())
    }
}
