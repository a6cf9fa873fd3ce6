//! Reading an upstream's body, and taking it up again where it broke off.

use std::time::Duration;

use bytes::Bytes;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE, ETAG, LAST_MODIFIED};
use http::{HeaderValue, Response, StatusCode};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, timeout_at};
use xxhash_rust::xxh3::Xxh3Default;

use super::{Exchange, root_cause};
use crate::http::error::HttpError;

/// Bytes a second. A body that drips in more slowly than this, after a grace, is given up.
const SLOWEST_BODY: u64 = 1000;

const MAX_RESUMPTIONS: u32 = 2;

/// A body that is on its way.
pub struct Download {
    body: Incoming,
    exchange: Exchange,
    identity: Identity,
    deadline: Instant,
    /// How many bytes have been handed on, and their hash.
    given: (u64, Box<Xxh3Default>),
    resumptions: u32,
    _permit: OwnedSemaphorePermit,
}

/// What must be the same for two replies to be one.
type Identity = (StatusCode, [Option<HeaderValue>; 5]);

fn identity(response: &Response<Incoming>) -> Identity {
    let names = [
        ETAG,
        LAST_MODIFIED,
        CONTENT_LENGTH,
        CONTENT_ENCODING,
        CONTENT_RANGE,
    ];
    (
        response.status(),
        names.map(|name| response.headers().get(name).cloned()),
    )
}

impl Download {
    pub fn new(
        response: Response<Incoming>,
        exchange: Exchange,
        permit: OwnedSemaphorePermit,
    ) -> Self {
        Self {
            identity: identity(&response),
            body: response.into_body(),
            deadline: Instant::now() + exchange.web.timeout * 4,
            exchange,
            given: (0, Box::default()),
            resumptions: 0,
            _permit: permit,
        }
    }

    pub async fn next(mut self) -> Result<Option<(Bytes, Self)>, HttpError> {
        let chunk = match self.read().await {
            Ok(chunk) => chunk,
            Err(failure) => Box::pin(self.resume()).await.ok_or(failure)?,
        };
        let Some(chunk) = chunk else { return Ok(None) };
        self.given.0 += chunk.len() as u64;
        self.given.1.update(&chunk);
        Ok(Some((chunk, self)))
    }

    /// Asks again, and gives what follows the bytes that were handed on, if those are still the same.
    async fn resume(&mut self) -> Option<Option<Bytes>> {
        let retries = &self.exchange.web.clone().retries;
        'again: loop {
            retries.note_failure();
            self.resumptions += 1;
            if self.resumptions > MAX_RESUMPTIONS
                || !self.exchange.is_repeatable()
                || !retries.take()
            {
                return None;
            }
            let response = self
                .exchange
                .head()
                .await
                .ok()
                .filter(|response| identity(response) == self.identity)?;
            (self.body, self.deadline) = (
                response.into_body(),
                Instant::now() + self.exchange.web.timeout * 4,
            );
            let (mut left, mut hash, mut rest) =
                (self.given.0, Box::<Xxh3Default>::default(), Bytes::new());
            while left > 0 {
                let Ok(chunk) = self.read().await else {
                    continue 'again;
                };
                rest = chunk?;
                let repeated = rest.split_to(rest.len().min(left as usize));
                hash.update(&repeated);
                left -= repeated.len() as u64;
            }
            return (hash.digest128() == self.given.1.digest128()).then_some(Some(rest));
        }
    }

    async fn read(&mut self) -> Result<Option<Bytes>, HttpError> {
        let timeout = self.exchange.web.timeout;
        loop {
            let frame = timeout_at(
                self.deadline.min(Instant::now() + timeout),
                self.body.frame(),
            )
            .await;
            let stalled = |_| {
                HttpError::timeout(format!(
                    "the upstream's reply stalled (`upstream_timeout` is {timeout:?})"
                ))
            };
            let Some(frame) = frame.map_err(stalled)? else {
                return Ok(None);
            };
            let cut = |cause| {
                HttpError::upstream(format!(
                    "the upstream's reply was cut short: {}",
                    root_cause(&cause)
                ))
            };
            if let Ok(chunk) = frame.map_err(cut)?.into_data() {
                self.deadline += Duration::from_millis(chunk.len() as u64 * 1000 / SLOWEST_BODY);
                return Ok(Some(chunk));
            }
        }
    }
}
