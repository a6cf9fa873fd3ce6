//! What the cache holds for one resource.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, StatusCode};
use tokio::sync::Mutex;

use super::Content;
use super::body::Body;
use super::freshness::{Freshness, ReplyClass};
use super::vary::VaryKey;
use crate::http::coding::Coding;
use crate::http::headers;
use crate::http::headers::FIELD_OVERHEAD;
use crate::runtime::Charge;

/// A reply's status and headers, and what follows from them. Revalidation replaces it.
#[derive(Debug, Clone)]
pub struct CachedHead {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub freshness: Freshness,
    pub(super) class: ReplyClass,
    pub(super) selection: VaryKey,
}

/// What the cache holds for one resource: its head, and its body.
pub struct Entry {
    pub head: CachedHead,
    pub original: Arc<Original>,
}

/// A valid body, and all that has been made of it. It outlives revalidation.
pub struct Original {
    pub body: Body,
    pub content: Content,
    /// Changes when the body does.
    pub version: u64,
    /// The upstream's `Terrain-Detail`, if it is another terrapace.
    pub detail: Option<HeaderValue>,
    /// Whether the upstream forbids changing the body.
    pub no_transform: bool,
    pub key: Arc<str>,
    /// Whether `body` has lost a content coding that its headers may still name.
    pub(super) unwrapped: bool,
    /// Stands for the settings of the route that judged it.
    pub(super) config_hash: u64,

    /// The most recently used first.
    pub(super) rewrites: parking_lot::Mutex<Vec<Kept>>,
    /// Held while something is made from the body, so that it is made once.
    pub making: Mutex<()>,
    /// Whether it has been in the cache, so that what is made from it is worth storing.
    pub kept: AtomicBool,
    pub(super) weight: AtomicUsize,
    /// Counts `content`, which takes its memory whether or not the cache keeps it.
    pub(super) _charge: Charge,
}

/// An entry, and how it came to be at hand.
#[derive(Clone)]
pub struct Found {
    pub entry: Arc<Entry>,
    pub status: CacheStatus,
    /// Headers for the client whose request went upstream, and for no other.
    pub cookies: Vec<HeaderValue>,
}

/// How a request was answered, as in `Cache-Status`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CacheStatus {
    Hit,
    /// A hit in a store below memory.
    Layer(&'static str),
    /// Past its lifetime: while it is revalidated, or because the upstream failed.
    Stale,
    Revalidated,
    /// Fetched for this request. `stored` says whether it may be kept.
    Miss {
        stored: bool,
    },
    /// Fetched for another request at the same time.
    Collapsed,
    /// A method that the cache does not answer.
    Forwarded,
}

impl CachedHead {
    /// Whether the upstream said that nothing is there, by one of the route's `missing_statuses`.
    pub fn is_missing(&self) -> bool {
        self.class == ReplyClass::Missing
    }
}

impl Entry {
    pub(super) fn weight(&self) -> u64 {
        let selection: usize = self
            .head
            .selection
            .0
            .iter()
            .map(|(_, value)| FIELD_OVERHEAD + value.as_ref().map_or(0, String::len))
            .sum();
        (self.original.weight.load(Relaxed) + headers::memory_size(&self.head.headers) + selection)
            as u64
    }
}

impl Found {
    pub(super) fn new(entry: Arc<Entry>, status: CacheStatus) -> Self {
        Self {
            entry,
            status,
            cookies: Vec::new(),
        }
    }

    /// The body, with every content coding removed. For a compressible tile this may inflate it.
    pub fn body(&self) -> Bytes {
        self.entry.original.body.plain()
    }

    pub fn head(&self) -> &CachedHead {
        &self.entry.head
    }

    /// What the validator kept, if it is a `T`.
    pub fn facts<T: 'static>(&self) -> Option<&T> {
        self.entry.original.content.facts.as_ref()?.downcast_ref()
    }
}

impl CacheStatus {
    /// For the access log.
    pub fn label(self) -> &'static str {
        match self {
            Self::Hit => "hit",
            Self::Layer(layer) => layer,
            Self::Stale => "stale",
            Self::Revalidated => "revalidated",
            Self::Miss { .. } => "miss",
            Self::Collapsed => "collapsed",
            Self::Forwarded => "forwarded",
        }
    }

    /// The value of `Cache-Status` (RFC 9211).
    pub fn header(self) -> HeaderValue {
        match self {
            Self::Hit => const { HeaderValue::from_static("terrapace; hit") },
            Self::Layer(layer) => headers::value(format!("terrapace; hit; detail={layer}")),
            Self::Stale => HeaderValue::from_static("terrapace; hit; detail=stale"),
            Self::Revalidated => HeaderValue::from_static("terrapace; fwd=stale; fwd-status=304"),
            Self::Miss { stored: true } => HeaderValue::from_static("terrapace; fwd=miss; stored"),
            Self::Miss { stored: false } => HeaderValue::from_static("terrapace; fwd=miss"),
            Self::Collapsed => HeaderValue::from_static("terrapace; fwd=miss; collapsed"),
            Self::Forwarded => HeaderValue::from_static("terrapace; fwd=method"),
        }
    }
}

/// A document as it goes out.
#[derive(Clone)]
pub struct Rewritten {
    pub body: Bytes,
    /// The coding of `body`.
    pub coding: Coding,
    /// The same in every coding.
    pub version: u64,
}

/// A rewritten document, and all that it depended on.
pub(super) struct Kept {
    pub terms: String,
    pub rewritten: Rewritten,
}
