//! Users, with their passwords, TOTP state and profiles.

use super::bars::Heir;
use super::query::{Argument, Query, Row, containing, sql};
use super::{Db, Tx};
use crate::model::bars::Bars;
use crate::model::error::{Error, Result};
use crate::model::name::canonical;
use crate::model::record::{Grant, Page, Paging, Profile, User};
use crate::model::role::Role;
use crate::model::secret::Digest;
use crate::model::time::Timestamp;

/// What proves a user's identity. It never leaves the engine.
pub struct StoredProofs {
    pub password_hash: Option<String>,
    /// Rises with each new password and each other reset, but not when the same password is hashed again.
    pub password_version: i64,
    pub totp_seed: Option<String>,
    pub totp_pending_seed: Option<String>,
    pub totp_last_step: i64,
    pub recovery_codes_left: i64,
}

const SELECT: &str = "SELECT seq, id, username, email, role, disabled, password_hash, totp_seed, created_at, last_login_at, \
                      (SELECT COUNT(*) FROM passkeys WHERE user_id = t.id), \
                      (SELECT COUNT(*) FROM provider_accounts WHERE user_id = t.id) FROM users t";

pub(super) const NAME_MATCHES: &str = "AND (username_key LIKE ? ESCAPE '!' OR email_key LIKE ? ESCAPE '!')";

/// Each user's name is matched once. Through a join it would be looked up again for each of their rows.
pub(super) const OR_HOLDER_MATCHES: &str =
    "OR t.user_id IN (SELECT id FROM users WHERE username_key LIKE ? ESCAPE '!')";

/// Also whether the user has any account at a provider, so that those who have none cost no further query.
fn read_user(row: &mut Row) -> Result<(User, bool)> {
    let user = User {
        seq: row.next()?,
        id: row.next()?,
        username: row.next()?,
        email: row.next()?,
        role: row.next()?,
        disabled: row.next()?,
        has_password: row.next::<Option<String>>()?.is_some(),
        totp_enabled: row.next::<Option<String>>()?.is_some(),
        created_at: row.next()?,
        last_login_at: row.next()?,
        passkeys: row.next()?,
        has_login_key: false,
        projects: Vec::new(),
        providers: Vec::new(),
    };
    Ok((user, row.next()?))
}

impl Db {
    async fn users_with_grants(&mut self, query: Query) -> Result<Vec<User>> {
        let (mut users, has_accounts): (Vec<_>, Vec<_>) = self.all(query, read_user).await?.into_iter().unzip();
        for batch in users.chunks_mut(500) {
            if has_accounts.contains(&true) {
                let ids: Vec<&str> = batch.iter().map(|user| user.id.as_str()).collect();
                for account in self.provider_accounts_of(&ids).await? {
                    if let Some(user) = batch.iter_mut().find(|user| user.id == account.user_id) {
                        user.providers.push(account);
                    }
                }
                for user in batch.iter_mut().filter(|user| !user.providers.is_empty() && !user.has_password) {
                    user.has_login_key = self.login_key(&user.id).await?.is_some();
                }
            }
            let ids = batch.iter().map(|user| user.id.value()).collect();
            let query = sql!("SELECT user_id, project_id, role FROM grants WHERE user_id IN")
                .tuples([ids])
                .then("ORDER BY project_id");
            for (user_id, grant) in
                self.all(query, |row| Ok((row.next::<String>()?, Grant { id: row.next()?, role: row.next()? }))).await?
            {
                if let Some(user) = batch.iter_mut().find(|user| user.id == user_id) {
                    user.projects.push(grant);
                }
            }
        }
        Ok(users)
    }

    pub async fn user_by_id(&mut self, id: &str) -> Result<Option<User>> {
        Ok(self.users_with_grants(sql!(SELECT).with("WHERE id = ?", id)).await?.pop())
    }

    /// By username or email. No user's name is another's email, so there is at most one.
    pub async fn user_by_name(&mut self, name: &str) -> Result<Option<User>> {
        Ok(self
            .users_with_grants(sql!(SELECT).with("WHERE username_key = ? OR email_key = ?", canonical(name)))
            .await?
            .pop())
    }

    pub async fn first_owner(&mut self) -> Result<Option<User>> {
        Ok(self
            .users_with_grants(sql!(SELECT).with("WHERE role = ? AND disabled = 0 ORDER BY seq LIMIT 1", Role::Owner))
            .await?
            .pop())
    }

    /// An owner with neither a password nor a passkey might be unable to take over, and so does not count.
    pub async fn has_owner_besides(&mut self, id: &str) -> Result<bool> {
        let query = "SELECT 1 FROM users t WHERE role = $1 AND disabled = 0 AND id <> $2 \
             AND (password_hash IS NOT NULL OR EXISTS (SELECT 1 FROM passkeys WHERE user_id = t.id)) LIMIT 1";
        self.any(sql!(query, Role::Owner, id)).await
    }

    pub async fn has_users(&mut self) -> Result<bool> {
        self.any(sql!("SELECT 1 FROM users LIMIT 1")).await
    }

    pub async fn users(&mut self, search: Option<&str>, paging: Paging) -> Result<Page<User>> {
        let query = sql!(SELECT).then("WHERE 1 = 1").with_some(NAME_MATCHES, search.map(containing)).paged(paging);
        Ok(paging.page(self.users_with_grants(query).await?, |user| user.seq))
    }

    pub async fn proofs(&mut self, user_id: &str) -> Result<Option<StoredProofs>> {
        let query = "SELECT password_hash, password_version, totp_seed, totp_pending_seed, totp_last_step, \
                     (SELECT COUNT(*) FROM recovery_codes WHERE user_id = $1) FROM users WHERE id = $1";
        let read = |row: &mut Row| {
            Ok(StoredProofs {
                password_hash: row.next()?,
                password_version: row.next()?,
                totp_seed: row.next()?,
                totp_pending_seed: row.next()?,
                totp_last_step: row.next()?,
                recovery_codes_left: row.next()?,
            })
        };
        self.first(sql!(query, user_id), read).await
    }

    pub async fn profile(&mut self, user_id: &str) -> Result<Profile> {
        let stored: Option<Option<String>> =
            self.first(sql!("SELECT profile FROM users WHERE id = $1", user_id), Row::next).await?;
        stored
            .flatten()
            .map_or_else(|| Ok(Profile::default()), |json| serde_json::from_str(&json).map_err(Error::internal))
    }

    pub async fn has_recovery_code(&mut self, user_id: &str, digest: Digest) -> Result<bool> {
        self.any(sql!("SELECT 1 FROM recovery_codes WHERE user_id = $1 AND digest = $2", user_id, digest)).await
    }

    pub async fn recovery_codes_left(&mut self, user_id: &str) -> Result<i64> {
        self.number(sql!("SELECT COUNT(*) FROM recovery_codes WHERE user_id = $1", user_id)).await
    }
}

impl Tx {
    /// Stores `user` and gives it its `seq`.
    pub async fn insert_user(&mut self, user: &mut User, password_hash: Option<&str>) -> Result<()> {
        user.seq = self.number(sql!("SELECT MAX(seq) FROM users")).await? + 1;
        user.has_password = password_hash.is_some();
        let query = sql!(
            "INSERT INTO users (seq, id, username, username_key, email, email_key, role, disabled, password_hash, created_at, \
             last_login_at, password_version, totp_last_step) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, 0, 0)",
            user.seq,
            user.id,
            user.username,
            canonical(&user.username),
            user.email,
            user.email.as_deref().map(canonical),
            user.role,
            user.disabled,
            password_hash,
            user.created_at,
            user.last_login_at,
        );
        self.run(query).await.map(drop)
    }

    pub async fn update_user(&mut self, user: &User) -> Result<()> {
        let query = "UPDATE users SET email = $2, email_key = $3, role = $4, disabled = $5 WHERE id = $1";
        self.run(sql!(query, user.id, user.email, user.email.as_deref().map(canonical), user.role, user.disabled))
            .await
            .map(drop)
    }

    /// Sessions, grants and codes go with the user. Their keys stay, revoked and without a holder.
    pub async fn delete_user(&mut self, id: &str, now: Timestamp) -> Result<()> {
        self.run(sql!(
            "UPDATE api_keys SET user_id = NULL, revoked_at = COALESCE(revoked_at, $2) WHERE user_id = $1",
            id,
            now
        ))
        .await?;
        for heir in [Heir::User(id), Heir::Link(id)] {
            self.set_bars(heir, &Bars::default()).await?;
        }
        self.run(sql!("DELETE FROM users WHERE id = $1", id)).await.map(drop)
    }

    pub async fn set_password(&mut self, user_id: &str, hash: Option<&str>) -> Result<()> {
        let query = "UPDATE users SET password_hash = $2, password_version = password_version + 1 WHERE id = $1";
        self.run(sql!(query, user_id, hash)).await.map(drop)
    }

    /// Ends the sign-ins and the enrolment that are under way.
    pub async fn cancel_steps_of_user(&mut self, user_id: &str) -> Result<()> {
        let query = "UPDATE users SET totp_pending_seed = NULL, password_version = password_version + 1 WHERE id = $1";
        self.run(sql!(query, user_id)).await.map(drop)
    }

    pub async fn rehash_password(&mut self, user_id: &str, hash: &str) -> Result<()> {
        self.run(sql!("UPDATE users SET password_hash = $2 WHERE id = $1", user_id, hash)).await.map(drop)
    }

    pub async fn set_last_login(&mut self, user_id: &str, at: Timestamp) -> Result<()> {
        self.run(sql!("UPDATE users SET last_login_at = $2 WHERE id = $1", user_id, at)).await.map(drop)
    }

    pub async fn set_profile(&mut self, user_id: &str, profile: &Profile) -> Result<()> {
        let json = serde_json::to_string(profile).map_err(Error::internal)?;
        self.run(sql!("UPDATE users SET profile = $2 WHERE id = $1", user_id, json)).await.map(drop)
    }

    pub async fn set_pending_totp(&mut self, user_id: &str, sealed_seed: &str) -> Result<()> {
        self.run(sql!("UPDATE users SET totp_pending_seed = $2 WHERE id = $1", user_id, sealed_seed)).await.map(drop)
    }

    pub async fn set_totp(&mut self, user_id: &str, sealed_seed: Option<&str>, last_step: i64) -> Result<()> {
        let query = "UPDATE users SET totp_seed = $2, totp_pending_seed = NULL, totp_last_step = $3 WHERE id = $1";
        self.run(sql!(query, user_id, sealed_seed, last_step)).await.map(drop)
    }

    pub async fn set_totp_step(&mut self, user_id: &str, step: i64) -> Result<()> {
        self.run(sql!("UPDATE users SET totp_last_step = $2 WHERE id = $1", user_id, step)).await.map(drop)
    }

    pub async fn replace_recovery_codes(&mut self, user_id: &str, digests: &[Digest]) -> Result<()> {
        self.run(sql!("DELETE FROM recovery_codes WHERE user_id = $1", user_id)).await?;
        for digest in digests {
            self.run(sql!("INSERT INTO recovery_codes (user_id, digest) VALUES ($1, $2)", user_id, digest)).await?;
        }
        Ok(())
    }

    /// Whether the code was there to use.
    pub async fn use_recovery_code(&mut self, user_id: &str, digest: Digest) -> Result<bool> {
        Ok(self.run(sql!("DELETE FROM recovery_codes WHERE user_id = $1 AND digest = $2", user_id, digest)).await? == 1)
    }
}
