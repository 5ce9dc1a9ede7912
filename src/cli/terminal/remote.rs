//! The terminal's calls to a site. Every one goes to the origin that the user named, so no token goes anywhere else.

use std::path::PathBuf;
use std::time::Duration;

use http::StatusCode;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

use crate::model::error::{Error, Result};
use crate::model::host::Origin;
use crate::model::name::printable;
use crate::model::oauth::TERMINAL;
use crate::model::secret::Secret;
use crate::oauth::{DEVICE, DEVICE_GRANT, REVOKE, TOKEN, USERINFO};
use crate::outbound::fetch::{Fetch, Fetcher};
use crate::outbound::tls::Trust;

const PATIENCE: Duration = Duration::from_secs(20);

/// How a site is reached.
#[derive(Serialize, Deserialize)]
pub struct Place {
    pub prefix: String,
    pub ca_file: Option<PathBuf>,
}

#[derive(Deserialize)]
pub struct Device {
    device_code: Secret,
    pub user_code: String,
    pub verification_uri_complete: String,
    pub expires_in: u64,
    pub interval: Option<u64>,
}

#[derive(Deserialize)]
pub struct Tokens {
    pub access_token: Secret,
    pub refresh_token: Secret,
    pub expires_in: u32,
}

#[derive(Deserialize)]
pub struct Refusal {
    pub error: String,
    #[serde(default)]
    error_description: String,
}

impl From<Refusal> for Error {
    fn from(Refusal { error, error_description }: Refusal) -> Self {
        Self::config(printable(&format!("the server answered {error}: {error_description}"), 400))
    }
}

/// The outer error is a failure to ask.
type Answered<T> = Result<Result<T, Refusal>>;

pub struct Remote {
    base: String,
    fetcher: Fetcher,
}

impl Remote {
    pub fn new(site: &Origin, Place { prefix, ca_file }: &Place) -> Result<Self> {
        let fetcher = Fetcher::new(&mut Trust::default(), ca_file.as_deref()).map_err(|cause| {
            Error::config_from(
                format!("cannot use the certificate {}", ca_file.clone().unwrap_or_default().display()),
                cause,
            )
        })?;
        Ok(Self { base: format!("{site}{prefix}"), fetcher })
    }

    async fn ask<T: DeserializeOwned>(&self, fetch: Fetch<'_>) -> Answered<T> {
        let failed = |why: String| {
            Error::config(format!("{}: {}", fetch.url, why.replace("as ca_file", "to `login` as --ca-file")))
        };
        let answered = tokio::time::timeout(PATIENCE, self.fetcher.send(&fetch)).await;
        let (status, body) = answered.unwrap_or_else(|_| Err("it did not answer in time".into())).map_err(failed)?;
        let read = match status {
            StatusCode::OK => serde_json::from_slice(&body).map(Ok),
            _ if status.is_server_error() => return Err(failed(format!("it answered {status}"))),
            _ => serde_json::from_slice(&body).map(Err),
        };
        read.map_err(|_| {
            failed(format!(
                "it answered {status}, and not as Doorlatch would; check the address, its scheme and --prefix"
            ))
        })
    }

    async fn post<T: DeserializeOwned>(&self, route: &str, fields: &[(&str, &str)]) -> Answered<T> {
        let form = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(fields)
            .append_pair("client_id", TERMINAL)
            .finish();
        self.ask(Fetch { form: Some(Secret::new(form)), ..Fetch::get(&format!("{}{route}", self.base)) }).await
    }

    pub async fn start(&self) -> Result<Device> {
        Ok(self.post(DEVICE, &[]).await??)
    }

    pub async fn poll(&self, device: &Device) -> Answered<Tokens> {
        self.post(TOKEN, &[("grant_type", DEVICE_GRANT), ("device_code", device.device_code.expose())]).await
    }

    pub async fn refresh(&self, token: &Secret) -> Answered<Tokens> {
        self.post(TOKEN, &[("grant_type", "refresh_token"), ("refresh_token", token.expose())]).await
    }

    pub async fn revoke(&self, token: &Secret) -> Result<()> {
        Ok(self.post::<IgnoredAny>(REVOKE, &[("token", token.expose())]).await?.map(drop)?)
    }

    /// `None` if the token is not taken.
    pub async fn username(&self, token: &Secret) -> Result<Option<String>> {
        #[derive(Deserialize)]
        struct User {
            preferred_username: String,
        }
        let answered = self.ask::<User>(Fetch::get(&format!("{}{USERINFO}", self.base)).with_token(token)).await?;
        Ok(answered.ok().map(|user| user.preferred_username))
    }
}
