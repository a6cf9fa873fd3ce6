//! What a service tells the cache about its bodies.

use std::any::Any;

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, StatusCode};

use super::body::Body;
use crate::http::error::{Failure};
use crate::http::rope::{Rope};
use crate::format::{self, Limits, Outcome};

/// Judges the bodies of one resource. It runs once for each that comes from the upstream or a store.
pub trait Reader: Send + Sync + 'static {
    /// An error keeps the body out of the cache and reaches the client with the body as
    /// [`Failure::sent`]. Runs on the pool, unless the body [is quick](Self::is_quick).
    fn read(&self, received: &Received) -> Result<Content, Failure>;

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
    /// `None` for what passes whole.
    pub ladder: Option<Box<dyn Ladder>>,
    /// Whatever the service wants to keep, such as a parsed document.
    pub facts: Option<Box<dyn Any + Send + Sync>>,
    /// About how many bytes `ladder` and `facts` hold.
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

    pub fn with_ladder(self, ladder: impl Ladder) -> Self {
        Self {
            ladder: Some(Box::new(ladder)),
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

/// How one tile is thinned. Its methods run on the pool, once for each result.
pub trait Ladder: Send + Sync + 'static {
    /// Makes rungs 1 to 4. The same original must always give the same bytes.
    fn thin(&self, original: &Bytes) -> [Rung; 4];

    /// A hash of whatever the rungs depend on beside the original and the route's keys, such as a
    /// revision of the method or an encoding that a document states. It is part of the ETags of
    /// rungs 1 to 4 and of the key of stored rungs. Zero stands for the first release's rungs.
    fn fingerprint(&self) -> u64 {
        0
    }

    /// Cuts a rung down to what one request wants. `None` leaves it as it is.
    fn cut(&self, _cutting: &Cutting) -> Result<Option<Rope>, format::Error> {
        Ok(None)
    }

    /// Whether this cut of the original is known to be the original, so that no work is needed.
    fn keeps_original(&self, _cut: u32) -> bool {
        false
    }

    /// Whether `thin` and `cut` only take slices, so that they need neither the pool nor a store.
    fn only_slices(&self) -> bool {
        false
    }

    /// The elevation and error records that a rung goes without.
    fn records_dropped(&self, _rung: u8) -> [u32; 2] {
        [0; 2]
    }
}

pub struct Cutting<'a> {
    pub original: &'a Body,
    /// The rung's bytes. For rung 0 they are the original.
    pub tile: &'a Rope,
    pub rung: u8,
    /// The service's own number for what the request wants. It has few values.
    pub cut: u32,
}

/// One of the rungs 1 to 4.
#[derive(Debug, Clone)]
pub enum Rung {
    /// `max_error` is in metres, where it is known.
    Made { tile: Rope, max_error: Option<f64> },
    /// No smaller than the next finer rung, which stands in for it.
    NoGain,
    /// Not safe, for the reason given. The next finer rung stands in for it.
    Rejected(String),
}

impl From<Outcome> for Rung {
    fn from(outcome: Outcome) -> Self {
        match outcome {
            Outcome::Thinned(thinned) => Self::Made {
                tile: thinned.bytes.into(),
                max_error: Some(thinned.max_error),
            },
            Outcome::NoGain => Self::NoGain,
            Outcome::Rejected(why) => Self::Rejected(why),
        }
    }
}

/// Thins a tile while it arrives.
pub trait Sieve: Send {
    /// Takes the next bytes and appends to `out` those to send.
    fn feed(&mut self, chunk: Bytes, out: &mut Vec<Bytes>) -> Result<(), format::Error>;

    /// The rung that is coming out, once enough has been fed to tell.
    fn rung(&self) -> Option<u8>;
}
