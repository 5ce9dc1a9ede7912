//! The records of users' accounts in a dialect's product. Each is JSON in a row of `meta`, named after its user.

use super::query::{Row, sql};
use super::{Db, Tx};
use crate::model::error::{Error, Result};
use crate::model::product_account::ProductAccount;

fn row_name(user_id: &str) -> String {
    format!("account:{user_id}")
}

fn read(row: &mut Row) -> Result<ProductAccount> {
    serde_json::from_str(&row.next::<String>()?).map_err(Error::internal)
}

impl Db {
    pub async fn product_account(&mut self, user_id: &str) -> Result<Option<ProductAccount>> {
        self.first(sql!("SELECT value FROM meta WHERE name = $1", row_name(user_id)), read).await
    }

    pub async fn product_accounts(&mut self) -> Result<Vec<ProductAccount>> {
        self.all(sql!("SELECT value FROM meta WHERE name LIKE 'account:%' ORDER BY name"), read).await
    }
}

impl Tx {
    pub async fn put_product_account(&mut self, account: &ProductAccount) -> Result<()> {
        self.set_meta(&row_name(&account.user_id), &serde_json::to_string(account).map_err(Error::internal)?).await
    }

    pub async fn delete_product_account(&mut self, user_id: &str) -> Result<()> {
        self.run(sql!("DELETE FROM meta WHERE name = $1", row_name(user_id))).await.map(drop)
    }
}
