//! A request of Doorlatch's own to an app's API.

use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, Method, Response};
use http_body_util::{BodyExt, Limited};
use serde_json::Value;

use super::Upstream;
use crate::model::error::{Code, Result};
use crate::proxy::connection::Connection;
use crate::proxy::download::Download;
use crate::proxy::response::ResponseHead;

const PATIENCE: Duration = Duration::from_secs(8);
const LONGEST_ANSWER: usize = 64 << 20;

impl Upstream {
    /// `target` is percent-encoded, and lies below the base path. `fields` are more headers.
    pub async fn call(
        self: &Arc<Self>,
        method: Method,
        target: &str,
        fields: &[(&str, &str)],
        body: Option<Value>,
    ) -> Result<Response<Bytes>> {
        let whole = async {
            let (connection, head, headers) = self.ask(&method, target, fields, body).await?;
            let body =
                Limited::new(Download::new(connection, head.framing, Arc::default()), LONGEST_ANSWER).collect().await;
            let broken =
                |cause| Code::UpstreamDown.because(format!("no whole answer from {}", self.address)).caused_by(cause);
            let mut response = Response::new(body.map_err(broken)?.to_bytes());
            (*response.status_mut(), *response.headers_mut()) = (head.status, headers);
            Ok(response)
        };
        let too_slow =
            |_| Code::UpstreamTimeout.because(format!("{} sent no answer within {PATIENCE:?}", self.address));
        tokio::time::timeout(PATIENCE, whole).await.map_err(too_slow)?
    }

    /// Sends the request on a new connection, and reads the head of the answer. The caller sets the time limit.
    pub(super) async fn ask(
        self: &Arc<Self>,
        method: &Method,
        target: &str,
        fields: &[(&str, &str)],
        body: Option<Value>,
    ) -> Result<(Box<Connection>, ResponseHead, HeaderMap)> {
        let (host, base) = (self.address.own_origin().host, &self.address.base);
        let mut request = format!(
            "{method} {base}{target} HTTP/1.1\r\nhost: {host}\r\nuser-agent: Doorlatch\r\nconnection: close\r\n"
        );
        for (name, value) in fields {
            if value.contains(char::is_control) {
                return Err(Code::InvalidToken.because(format!("{name} cannot be sent with a control character")));
            }
            request += &format!("{name}: {value}\r\n");
        }
        request += &match body.map(|body| body.to_string()) {
            Some(body) => format!("content-type: application/json\r\ncontent-length: {}\r\n\r\n{body}", body.len()),
            None => "\r\n".into(),
        };
        let (mut connection, mut headers) = (Connection::connect(self).await?, HeaderMap::new());
        connection.send(request.as_bytes()).await?;
        let head = poll_fn(|cx| connection.poll_head(cx, method, &mut headers)).await?;
        Ok((connection, head, headers))
    }
}
