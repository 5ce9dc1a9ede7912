//! Reading a client's request to sign its user out (OpenID Connect RP-Initiated Logout §2).

use serde::Deserialize;

use super::Params;
use crate::federation::Keys;
use crate::gate::Call;
use crate::model::error::{Code, Result};
use crate::model::name::printable;
use crate::model::oauth::{ClientKind, OauthClient, redirect};

/// From an ID token of ours, which may have expired.
#[derive(Deserialize)]
pub struct Hint {
    pub sub: String,
    aud: String,
    /// The browser session in which it was issued.
    pub sid: String,
}

/// One that no key of ours has signed counts as none, since it may only be older than the keys.
pub(super) async fn read_hint(call: &Call, params: &Params) -> Result<Option<Hint>> {
    let Some(token) = params.get("id_token_hint")? else { return Ok(None) };
    let set = call.engine().id_tokens.public_keys().await?;
    let claims = Keys::read(&set).and_then(|keys| keys.open(token)).ok().flatten();
    Ok(claims.and_then(|claims| serde_json::from_value(claims.into()).ok()))
}

pub struct Request {
    pub client: Option<OauthClient>,
    pub hint: Option<Hint>,
    /// With the client's `state`. `None` if it gave no address, or nothing says which client it is.
    pub way_back: Option<String>,
}

impl Request {
    pub async fn read(call: &Call) -> Result<Self> {
        let params = Params::of_query(call);
        let (hint, named) = (read_hint(call, &params).await?, params.get("client_id")?);
        if hint.as_ref().zip(named).is_some_and(|(hint, named)| hint.aud != named) {
            return Err(Code::Invalid.saying("The app's client_id is not the one in its id_token_hint."));
        }
        let client = match named.or(hint.as_ref().map(|hint| hint.aud.as_str())) {
            Some(id) => call.engine().clients.by_id(id).await?.filter(|client| client.kind == ClientKind::Managed),
            None => None,
        };
        let way_back = match client.as_ref().zip(params.get("post_logout_redirect_uri")?) {
            Some((client, address)) if !client.logs_out_to(address) => {
                let message = "The app asked to send you back to an address that is not among its sign-out addresses.";
                let cause = format!("the client {} has no logout address {:?}", client.id, printable(address, 256));
                return Err(Code::InvalidRedirectUri.saying(message).because(cause));
            }
            Some((_, address)) => {
                Some(redirect::with_query(address, params.get("state")?.map(|state| ("state", state))))
            }
            None => None,
        };
        Ok(Self { client, hint, way_back })
    }
}
