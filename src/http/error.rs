//! Why a request cannot be answered, in a form that any module can raise and any service can word.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderValue, StatusCode};

/// Why a request cannot be answered, and the status that says so.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct HttpError {
    pub status: StatusCode,
    /// The cause and what to do. Clients read it, so it holds no secret and no path on this machine.
    pub message: String,
    pub cause: Cause,
    /// What the upstream sent in place of the resource, cut short and with the operator's secrets removed.
    pub sent: Option<Bytes>,
    /// How long the upstream wants to be left alone. Clients are told with `Retry-After`.
    pub retry_after: Option<Duration>,
    /// The upstream's `WWW-Authenticate`, which a client needs in order to log in.
    pub challenges: Box<[HeaderValue]>,
}

/// The kind of an [`HttpError`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    /// The request is wrong or not allowed.
    Request,
    /// Nothing is there. Clients may remember that for the time given.
    Missing(Duration),
    /// The tile is deeper than the tier's `max_level`.
    AboveLevel,
    /// The key of `[limits]` that was reached.
    Limit(&'static str),
    /// The upstream refused this request, with a status from 400 to 499.
    Refused,
    /// The upstream cannot be reached, broke off, or answered with an error of its own.
    Upstream,
    Timeout,
    /// The upstream's body is not what it should be.
    Invalid,
    /// A link or a redirect leaves the route's upstreams.
    Outside,
}

impl HttpError {
    /// How long clients may remember a 404 that needed no upstream.
    const SURELY_MISSING: Duration = Duration::from_secs(60);

    pub fn new(status: StatusCode, cause: Cause, message: impl Into<String>) -> Self {
        Self {
            status,
            message: message.into(),
            cause,
            sent: None,
            retry_after: None,
            challenges: Box::default(),
        }
    }

    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, Cause::Request, message)
    }

    /// A path at which nothing can be.
    pub fn missing(message: impl Into<String>) -> Self {
        Self::new(
            StatusCode::NOT_FOUND,
            Cause::Missing(Self::SURELY_MISSING),
            message,
        )
    }

    pub fn above_level(max_level: u8) -> Self {
        let message = format!("this client's tier ends at level {max_level} (`max_level`)");
        Self::new(StatusCode::NOT_FOUND, Cause::AboveLevel, message)
    }

    /// `what` passed the limit `limits.{key}`, whose value is `limit`.
    pub fn limit(
        status: StatusCode,
        what: &str,
        key: &'static str,
        limit: impl std::fmt::Display,
    ) -> Self {
        Self::new(
            status,
            Cause::Limit(key),
            format!("{what} exceeds `limits.{key}` ({limit})"),
        )
    }

    pub fn upstream(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_GATEWAY, Cause::Upstream, message)
    }

    pub fn timeout(message: impl Into<String>) -> Self {
        Self::new(StatusCode::GATEWAY_TIMEOUT, Cause::Timeout, message)
    }

    /// What a status of the upstream means for a client that wanted a tile or a document.
    pub fn of_status(status: StatusCode) -> Self {
        let message = format!("the upstream answered {status}");
        match status.as_u16() {
            400..=499 if !matches!(status.as_u16(), 407 | 408 | 429) => {
                Self::new(status, Cause::Refused, message)
            }
            _ => Self::upstream(message),
        }
    }

    /// A panic, which is a fault in this program.
    pub fn internal() -> Self {
        let message = "terrapace failed while working on this reply; its log has the place, which is worth reporting";
        Self::new(StatusCode::BAD_GATEWAY, Cause::Invalid, message)
    }

    /// How long clients may remember this failure.
    pub fn lifetime(&self) -> Option<Duration> {
        match self.cause {
            Cause::Missing(lifetime) => Some(lifetime),
            Cause::AboveLevel => Some(Self::SURELY_MISSING),
            _ => None,
        }
    }
}

/// A codec's error is always about the upstream's bytes.
impl From<crate::runtime::decode::Error> for HttpError {
    fn from(error: crate::runtime::decode::Error) -> Self {
        let cause = match error {
            crate::runtime::decode::Error::Malformed(_) => Cause::Invalid,
            crate::runtime::decode::Error::TooLarge { key, .. } => Cause::Limit(key),
        };
        Self::new(
            StatusCode::BAD_GATEWAY,
            cause,
            format!("the upstream's reply cannot be used: {error}"),
        )
    }
}
