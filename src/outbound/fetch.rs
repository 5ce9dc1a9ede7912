//! One request for a small document, on a connection of its own. No redirect is followed.

use std::path::{Path, PathBuf};

use bytes::Bytes;
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, HOST, USER_AGENT};
use http::{HeaderValue, Method, Request, Response, StatusCode};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper_util::rt::TokioIo;

use super::tls::{self, Connector, Protocol, Trust};
use super::{Socket, connect, connect_to_public};
use crate::model::error::AnySource;
use crate::model::host::Origin;
use crate::model::secret::Secret;

#[derive(Clone, Copy)]
pub struct Bounds {
    pub only_public: bool,
    /// Of the answer's body.
    pub largest: usize,
}

/// For an address from the settings, or from a provider that they name.
const TRUSTING: Bounds = Bounds { only_public: false, largest: 1 << 20 };

pub struct Fetch<'a> {
    pub url: &'a str,
    pub authorization: Option<Secret>,
    /// Makes it a post.
    pub form: Option<Secret>,
}

impl<'a> Fetch<'a> {
    pub fn get(url: &'a str) -> Self {
        Self { url, authorization: None, form: None }
    }

    pub fn with_token(self, token: &Secret) -> Self {
        Self { authorization: Some(Secret::new(format!("Bearer {}", token.expose()))), ..self }
    }

    fn request(&self) -> http::Result<Request<Bytes>> {
        let mut request = Request::builder().header(ACCEPT, "application/json");
        if let Some(authorization) = &self.authorization {
            request = request.header(AUTHORIZATION, authorization.expose());
        }
        if self.form.is_some() {
            request = request.method(Method::POST).header(CONTENT_TYPE, "application/x-www-form-urlencoded");
        }
        request.body(self.form.as_ref().map_or_else(Bytes::new, |form| form.expose().to_owned().into()))
    }
}

pub struct Fetcher {
    tls: Connector,
    ca_file: Option<PathBuf>,
}

impl Fetcher {
    pub fn new(trust: &mut Trust, ca_file: Option<&Path>) -> Result<Self, AnySource> {
        Ok(Self { tls: trust.connector(ca_file)?, ca_file: ca_file.map(Path::to_owned) })
    }

    /// It has no time limit of its own. The error is for the log, and quotes nothing that was sent.
    pub async fn send(&self, fetch: &Fetch<'_>) -> Result<(StatusCode, Bytes), String> {
        self.send_within(fetch, TRUSTING).await
    }

    /// Any status but 200 is an error.
    pub async fn get_within(&self, url: &str, bounds: Bounds) -> Result<Bytes, String> {
        match self.send_within(&Fetch::get(url), bounds).await? {
            (StatusCode::OK, body) => Ok(body),
            (status, _) => Err(format!("it answered {status}")),
        }
    }

    /// For a caller that makes its own request and reads the answer's headers.
    #[cfg(feature = "cli")]
    pub async fn exchange(&self, request: Request<Bytes>) -> Result<Response<Bytes>, String> {
        self.exchange_within(&request.uri().to_string(), request, TRUSTING).await
    }

    async fn send_within(&self, fetch: &Fetch<'_>, bounds: Bounds) -> Result<(StatusCode, Bytes), String> {
        let request = fetch.request().map_err(|cause| format!("cannot make the request: {cause}"))?;
        let answer = self.exchange_within(fetch.url, request, bounds).await?;
        Ok((answer.status(), answer.into_body()))
    }

    async fn exchange_within(
        &self,
        url: &str,
        mut request: Request<Bytes>,
        bounds: Bounds,
    ) -> Result<Response<Bytes>, String> {
        let (origin, target) = Origin::split_url(url).ok_or("it is not an http address")?;
        address(&mut request, &origin, target).map_err(|cause| format!("cannot make the request: {cause}"))?;
        let tls = origin.https.then_some(&self.tls);
        let socket = match bounds.only_public {
            true => connect_to_public(&origin, tls, Protocol::Http1).await,
            false => connect(&origin, tls, Protocol::Http1).await,
        };
        let socket = socket
            .map_err(|cause| format!("cannot connect{}: {cause}", tls::advice_on(&cause, self.ca_file.as_deref())))?;
        exchange_on(socket, request, bounds.largest).await.map_err(|cause| match cause.is::<LengthLimitError>() {
            true => match bounds.largest >> 20 {
                0 => format!("its answer is over {} KiB", bounds.largest >> 10),
                whole => format!("its answer is over {whole} MiB"),
            },
            false => format!("its answer broke off: {cause}"),
        })
    }
}

fn address(request: &mut Request<Bytes>, origin: &Origin, target: &str) -> http::Result<()> {
    const AGENT: HeaderValue = HeaderValue::from_static(concat!("Doorlatch/", env!("CARGO_PKG_VERSION")));
    *request.uri_mut() = format!("/{}", target.strip_prefix('/').unwrap_or(target)).parse()?;
    request.headers_mut().insert(HOST, origin.host.to_string().parse()?);
    request.headers_mut().entry(USER_AGENT).or_insert(AGENT);
    Ok(())
}

/// `largest` is of the answer's body.
pub async fn exchange_on(
    socket: Box<dyn Socket>,
    request: Request<Bytes>,
    largest: usize,
) -> Result<Response<Bytes>, AnySource> {
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(socket)).await?;
    let answer = async {
        let (head, body) = sender.send_request(request.map(Full::new)).await?.into_parts();
        Ok(Response::from_parts(head, Limited::new(body, largest).collect().await?.to_bytes()))
    };
    // Not a task of its own, so that it ends with the caller. Its errors reach `answer` too.
    let driving = async {
        let _ = connection.await;
        std::future::pending().await
    };
    tokio::select! { answer = answer => answer, never = driving => never }
}
