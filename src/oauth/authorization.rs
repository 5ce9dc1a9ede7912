//! Reading an authorization request (RFC 6749 §4.1.1, OpenID Connect Core §3.1.2.1).
//!
//! The client and its redirect address come first. Until both hold, an error must lead nowhere (§4.1.2.1).

use std::time::Duration;

use super::answer::{description_of, name_of};
use super::logout::read_hint;
use super::{Documents, Params, target};
use crate::engine::Approval;
use crate::gate::Call;
use crate::model::error::{Code, Error, Result};
use crate::model::name::printable;
use crate::model::oauth::{ClientKind, OauthClient, metadata, pkce, redirect};

const LONGEST_NONCE: usize = 1024;

/// `None` for a metadata document while nobody is signed in, since a stranger cannot have one fetched.
pub async fn find_client(
    call: &Call,
    params: &Params,
    documents: &Documents,
    is_signed_in: bool,
) -> Result<Option<OauthClient>> {
    let (id, engine) = (params.required("client_id")?, call.engine());
    let has_mcp = call.gate.access().apps().has_mcp();
    if metadata::is_document_address(id) && has_mcp && engine.settings().client_documents {
        return if is_signed_in { documents.client(&engine.context, id).await.map(Some) } else { Ok(None) };
    }
    let is_usable =
        |client: &OauthClient| client.kind == ClientKind::Managed || (client.kind == ClientKind::Registered && has_mcp);
    engine.clients.by_id(id).await?.filter(is_usable).map(Some).ok_or_else(|| {
        Code::Invalid
            .saying("The app that sent you here is not known: its client_id is wrong, or it has been removed.")
            .because(format!("there is no client {:?}", printable(id, 128)))
    })
}

/// How an answer gets to the client.
pub struct WayBack {
    redirect_uri: String,
    state: Option<String>,
    issuer: String,
}

impl WayBack {
    pub fn read(call: &Call, params: &Params, client: &OauthClient) -> Result<Self> {
        let redirect_uri = match (params.get("redirect_uri")?, client.redirect_uris.as_slice()) {
            (Some(named), _) if client.redirects_to(named) => named.to_owned(),
            (None, [only]) => only.clone(),
            (None, _) => return Err(Code::InvalidRedirectUri.saying("The app did not say where to send you back to.")),
            (Some(named), _) => {
                // The address stays off the page, where anyone could have words of their own shown.
                let message = "The app asked to send you back to an address that is not among its redirect addresses. \
                               Doorlatch's log names that address.";
                let cause = format!("the client {} has no redirect address {:?}", client.id, printable(named, 256));
                return Err(Code::InvalidRedirectUri.saying(message).because(cause));
            }
        };
        let state = params.get("state").ok().flatten().map(str::to_owned);
        Ok(Self { redirect_uri, state, issuer: call.gate.issuer(&call.visit()?) })
    }

    pub fn destination(&self) -> String {
        redirect::destination(&self.redirect_uri)
    }

    pub fn is_loopback(&self) -> bool {
        redirect::is_loopback(&self.redirect_uri)
    }

    /// Every answer names the issuer (RFC 9207 §2).
    fn with(&self, pairs: &[(&str, &str)]) -> String {
        let state = self.state.as_deref().map(|state| ("state", state));
        redirect::with_query(&self.redirect_uri, pairs.iter().copied().chain(state).chain([("iss", &*self.issuer)]))
    }

    pub fn with_code(&self, code: &str) -> String {
        self.with(&[("code", code)])
    }

    pub fn with_error(&self, error: &Error) -> String {
        self.with(&[("error", name_of(error)), ("error_description", &description_of(error))])
    }
}

pub struct Request {
    pub approval: Approval,
    /// `prompt=none`: no page may be shown.
    pub is_silent: bool,
    pub wants_consent: bool,
    /// How long ago the user may have signed in. `prompt=login` makes it zero.
    pub max_age: Option<Duration>,
    /// The user whom `id_token_hint` names.
    pub expected_user: Option<String>,
}

impl Request {
    pub async fn read(call: &Call, params: &Params, client: OauthClient, back: &WayBack) -> Result<Self> {
        params.get("state")?;
        for (name, code) in [("request", Code::RequestNotSupported), ("request_uri", Code::RequestUriNotSupported)] {
            params.get(name)?.map_or(Ok(()), |_| Err(code))?;
        }
        if params.required("response_type")? != "code" {
            return Err(Code::UnsupportedResponseType.into());
        }
        if params.get("response_mode")?.is_some_and(|mode| mode != "query") {
            return Err(Code::Invalid.saying("The only response_mode is query."));
        }
        let challenge = match (params.get("code_challenge")?, params.get("code_challenge_method")?) {
            (None, None) if !client.needs_pkce() => None,
            (Some(challenge), Some("S256")) if let Some(challenge) = pkce::parse_challenge(challenge) => {
                Some(challenge)
            }
            _ => {
                return Err(Code::Invalid
                    .saying("Send a code_challenge of 43 characters, with the code_challenge_method S256."));
            }
        };
        let nonce = params.get("nonce")?.map(str::to_owned);
        if nonce.as_ref().is_some_and(|nonce| nonce.len() > LONGEST_NONCE) {
            return Err(Code::Invalid.saying(format!("nonce is over {LONGEST_NONCE} bytes.")));
        }
        let prompts: Vec<&str> = params.get("prompt")?.unwrap_or_default().split_whitespace().collect();
        let [is_silent, wants_consent, wants_login, wants_choice] =
            ["none", "consent", "login", "select_account"].map(|value| prompts.contains(&value));
        if is_silent && prompts.len() > 1 {
            return Err(Code::Invalid.saying("prompt=none goes with no other value."));
        }
        let max_age = params.get("max_age")?.map(|seconds| seconds.parse().map(Duration::from_secs)).transpose();
        let max_age = max_age.map_err(|_| Code::Invalid.saying("max_age is a whole number of seconds."))?;
        let terms = target::terms(&call.gate, &call.visit()?, &client, params)?;
        Ok(Self {
            approval: Approval { client, terms, redirect_uri: back.redirect_uri.clone(), challenge, nonce },
            is_silent,
            wants_consent,
            max_age: if wants_login || wants_choice { Some(Duration::ZERO) } else { max_age },
            expected_user: read_hint(call, params).await?.map(|hint| hint.sub),
        })
    }
}
