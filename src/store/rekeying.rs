//! Every column whose values rest on the server secret. A rotation rewrites them all.

use super::Tx;
use super::query::{Row, sql};
use crate::model::error::Result;
use crate::model::secret::Digest;

/// The table, the column, and the column that names the owner for which each value is sealed.
const SEALED: [[&str; 3]; 6] = [
    ["users", "totp_seed", "id"],
    ["users", "totp_pending_seed", "id"],
    ["signing_keys", "sealed_seed", "id"],
    ["id_token_keys", "sealed_key", "id"],
    ["certificates", "sealed_key", "name"],
    ["acme_accounts", "sealed_credentials", "directory"],
];

/// The table, the column, the start of the table's key, and which rows hold an HMAC.
const KEYED: [[&str; 4]; 4] = [
    ["recovery_codes", "digest", "user_id", "1 = 1"],
    ["api_keys", "digest", "id", "scheme = 'hmac'"],
    ["pairings", "digest", "id", "1 = 1"],
    ["oauth_codes", "user_code", "digest", "user_code IS NOT NULL"],
];

impl Tx {
    /// `reseal` gets the owner and the sealed value.
    pub async fn reseal_all(&mut self, reseal: impl Fn(&str, &str) -> Result<String>) -> Result<()> {
        for [table, column, owner] in SEALED {
            self.rewrite([table, column, owner, "1 = 1"], &reseal).await?;
        }
        Ok(())
    }

    pub async fn wrap_all_digests(&mut self, wrap: impl Fn(Digest) -> Digest) -> Result<()> {
        let in_hex = |_: &str, hex: &str| Ok(Digest::from_hex(hex).map_or(hex.into(), |digest| wrap(digest).to_hex()));
        for place in KEYED {
            self.rewrite(place, in_hex).await?;
        }
        Ok(())
    }

    async fn rewrite(
        &mut self,
        [table, column, key, condition]: [&'static str; 4],
        change: impl Fn(&str, &str) -> Result<String>,
    ) -> Result<()> {
        let text = [key, ",", column, "FROM", table, "WHERE", column, "IS NOT NULL AND", condition];
        let read = |row: &mut Row| Ok((row.next::<String>()?, row.next::<String>()?));
        for (id, old) in self.all(text.into_iter().fold(sql!("SELECT"), |query, text| query.then(text)), read).await? {
            let update = sql!("UPDATE").then(table).then("SET").then(column).with("= ?", change(&id, &old)?);
            self.run(update.then("WHERE").then(key).with("= ?", id).then("AND").then(column).with("= ?", old)).await?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::backup::{FORMAT, tables_of};

    #[test]
    fn every_sealed_column_is_listed() {
        for table in tables_of(FORMAT).unwrap() {
            for column in table.columns.split(", ").filter(|name| name.contains("sealed") || name.contains("seed")) {
                assert!(SEALED.iter().any(|row| row[..2] == [table.name, column]), "{}.{column}", table.name);
            }
        }
    }
}
