//! Reading a request's whole body, within limits.

use std::time::Duration;

use axum::body::Body;
use bytes::Bytes;
use http_body::Body as _;
use http_body_util::{BodyExt, LengthLimitError, Limited};

use crate::model::error::{Code, Result};

/// Of a call to one of Doorlatch's own routes.
pub const BODY_LIMIT: usize = 64 * 1024;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

pub async fn read_body(body: Body) -> Result<Bytes> {
    read_within(body, BODY_LIMIT, BODY_TIMEOUT, |_| Ok(())).await
}

/// `make_room` is told each length that the body is about to reach, and can refuse it.
pub async fn read_within(
    body: Body,
    limit: usize,
    patience: Duration,
    mut make_room: impl FnMut(usize) -> Result<()>,
) -> Result<Bytes> {
    if body.size_hint().lower() > limit as u64 {
        return Err(Code::BodyTooLarge.into());
    }
    // Copied as it comes: a piece that was kept would keep the whole buffer that it arrived in, however small it is.
    let (mut body, mut whole) = (Limited::new(body, limit), Vec::new());
    let reading = async {
        while let Some(frame) = body.frame().await {
            let frame = frame.map_err(|cause| match cause.is::<LengthLimitError>() {
                true => Code::BodyTooLarge.into(),
                false => Code::Malformed.saying("The request body broke off.").caused_by(cause),
            })?;
            let piece = frame.data_ref().map_or(&[][..], |data| data);
            make_room(whole.len() + piece.len())?;
            whole.extend_from_slice(piece);
        }
        Ok(())
    };
    let late =
        |_| Code::BodyTimeout.saying(format!("The request body did not arrive within {} seconds.", patience.as_secs()));
    tokio::time::timeout(patience, reading).await.map_err(late)?.map(|()| whole.into())
}
