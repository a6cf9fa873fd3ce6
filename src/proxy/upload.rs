//! Reading the body of a request, within the limits.

use bytes::Bytes;
use http::StatusCode;
use http_body_util::BodyExt;
use tokio::time::{Duration, Instant, timeout_at};

use crate::cache::RouteCache;
use crate::http::error::HttpError;

/// A body has `limits.header_timeout`, and a millisecond more for each byte that has come.
pub async fn read(
    mut body: impl http_body::Body<Data = Bytes> + Unpin,
    route_cache: &RouteCache,
) -> Result<Bytes, HttpError> {
    let limits = &route_cache.limits;
    let (started, mut whole, mut charge) = (
        Instant::now(),
        Vec::new(),
        route_cache.resources.budget.open(),
    );
    loop {
        if whole.len() as u64 + body.size_hint().lower() > limits.body.0 {
            return Err(HttpError::limit(
                StatusCode::PAYLOAD_TOO_LARGE,
                "the request's body",
                "body",
                limits.body,
            ));
        }
        let deadline = (started + Duration::from_millis(whole.len() as u64)).min(Instant::now())
            + limits.header_timeout.0;
        let slow = |_| {
            HttpError::limit(
                StatusCode::REQUEST_TIMEOUT,
                "the wait for the request's body",
                "header_timeout",
                limits.header_timeout,
            )
        };
        let Some(frame) = timeout_at(deadline, body.frame()).await.map_err(slow)? else {
            drop(charge);
            return route_cache.resources.budget.hold(whole.into());
        };
        if let Ok(chunk) = frame
            .map_err(|_| HttpError::bad_request("the request's body was cut short"))?
            .into_data()
        {
            charge.grow(chunk.len())?;
            whole.extend_from_slice(&chunk);
        }
    }
}
