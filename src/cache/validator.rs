//! What a service tells the cache about its bodies.

use std::any::Any;

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, StatusCode};

use crate::http::error::HttpError;
use crate::runtime::decode::Limits;

/// Judges the bodies of one resource. It runs once for each that comes from the upstream or a store.
pub trait Validator: Send + Sync + 'static {
    /// An error keeps the body out of the cache and reaches the client with the body as
    /// [`HttpError::sent`]. Runs on the pool, unless the body [is quick](Self::is_quick).
    fn validate(&self, received: &Received) -> Result<Content, HttpError>;

    /// Whether `read` takes under about 100 µs for this body, less than a trip to the pool costs.
    fn is_quick(&self, _body: &[u8]) -> bool {
        false
    }

    /// Adds to the upstream request. What it adds must not differ between requests for one target.
    fn prepare(&self, _headers: &mut HeaderMap) {}

    /// Whether a status other than 200 is an answer in its own right, to be read and kept as one.
    fn accepts(&self, _status: StatusCode) -> bool {
        false
    }

    /// Whether a 200 with no bytes is a body to be read. Otherwise it means that nothing is there.
    fn accepts_empty(&self) -> bool {
        false
    }
}

/// A whole body with its head, for a [`Validator`] to judge.
pub struct Received<'a> {
    pub status: StatusCode,
    pub headers: &'a HeaderMap,
    /// With every content coding removed.
    pub body: &'a Bytes,
    /// Whether the transport proves that the body was not cut short.
    pub framed: bool,
    pub limits: &'a Limits,
}

/// What a valid body turned out to be.
#[derive(Default)]
pub struct Content {
    /// `None` keeps the upstream's.
    pub media_type: Option<HeaderValue>,
    /// Whether gzip and brotli are worth trying.
    pub compressible: bool,
    /// Where a higher layer keeps what it makes from the body.
    pub derived: std::sync::OnceLock<Box<dyn Any + Send + Sync>>,
    /// Whatever the service wants to keep, such as a parsed document.
    pub facts: Option<Box<dyn Any + Send + Sync>>,
    /// About how many bytes `facts` holds.
    pub weight: usize,
}

impl Content {
    pub fn new(media_type: &'static str) -> Self {
        Self {
            media_type: Some(HeaderValue::from_static(media_type)),
            ..Self::default()
        }
    }

    pub fn compressible(self) -> Self {
        Self {
            compressible: true,
            ..self
        }
    }

    pub fn with_facts(self, facts: impl Any + Send + Sync, weight: usize) -> Self {
        Self {
            facts: Some(Box::new(facts)),
            weight,
            ..self
        }
    }
}
