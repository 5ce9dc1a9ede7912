//! An API key in a request's body. The product still knows the keys that were imported from it, and would take one
//! that has ended here.

use std::net::IpAddr;

use serde_json::{Map, Value};

use crate::engine::{Accept, Offer};
use crate::gate::Gate;
use crate::model::error::{Code, Result};
use crate::model::role::Role;

impl Gate {
    /// A key that Doorlatch has never had is the product's to judge. Any other must be a live admin's.
    pub async fn check_key_in_body(&self, field: &str, body: &[u8], client: IpAddr) -> Result<()> {
        if body.is_empty() {
            return Ok(());
        }
        // The product may read what we cannot, such as UTF-16.
        let object: Map<_, _> = serde_json::from_slice(body).map_err(|_| Code::Invalid.saying("Invalid JSON body"))?;
        let sent = object.get(field).and_then(Value::as_str).unwrap_or_default();
        let token = sent.trim_matches(|c: char| !c.is_ascii_graphic());
        if !self.engine.keys.has_had(token).await? {
            return Ok(());
        }
        let key =
            self.engine.verifier.verify(&Offer { token, accept: Accept::KEYS, client, may_be_chosen: false }).await?;
        if key.roles.instance < Role::Admin {
            return Err(Code::InsufficientRole.saying("This needs the admin role."));
        }
        key.may_manage()
    }
}
