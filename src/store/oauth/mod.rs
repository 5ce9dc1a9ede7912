//! What Doorlatch keeps as an OAuth provider.

mod clients;
mod codes;
mod connections;
mod grants;
mod id_token_keys;

pub use codes::GrantCode;
pub use grants::GrantFilter;
pub use id_token_keys::IdTokenKey;

use super::query::{Argument, Row, Value};
use crate::model::error::Result;
use crate::model::oauth::Terms;

const TERMS: &str = "client_id, reach, resource, scope, issuer";

fn read_terms(row: &mut Row) -> Result<Terms> {
    Ok(Terms {
        client_id: row.next()?,
        reach: row.next()?,
        resource: row.next()?,
        scopes: row.next()?,
        issuer: row.next()?,
    })
}

/// A row that starts with [`TERMS`].
fn with_terms<const N: usize>(terms: &Terms, rest: [Value; N]) -> [Vec<Value>; 1] {
    let Terms { client_id, reach, resource, scopes, issuer } = terms;
    [[client_id.value(), reach.value(), resource.value(), scopes.value(), issuer.value()]
        .into_iter()
        .chain(rest)
        .collect()]
}
