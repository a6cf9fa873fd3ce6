//! What a service makes of a request.

use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderMap, HeaderValue, StatusCode};

use crate::cache::{Arriving, CacheStatus, Found, Lookup, Original};
use crate::format::{self, Limits, text};
use crate::http::error::HttpError;
use crate::ladder::StreamThinner;

/// What a service makes of a request.
pub enum Answer {
    Tile(Tile),
    Stream(Box<Stream>),
    Document(Box<Document>),
    /// The upstream's reply as it is, but for a `Location` that leads back through the proxy.
    Relay(Box<Lookup>, Option<HeaderValue>),
    Plain(Box<Plain>),
}

/// A cached tile. It goes out at the rung that fits the client, or whole if it has no ladder.
pub struct Tile {
    pub found: Found,
    /// Handed to [`Ladder::selector`](crate::ladder::Ladder::selector), and part of the ETag.
    pub selector: u32,
    /// The rung that the client has and wants to refine.
    pub held: Option<u8>,
    /// The request's headers that `selector` depends on, as in `Vary`.
    pub vary: Option<&'static str>,
}

/// A tile that is thinned while it arrives.
pub struct Stream {
    pub arriving: Arriving,
    pub media_type: &'static str,
    pub selector: u32,
    pub held: Option<u8>,
    /// The length of a rung, guessed from that of the whole tile.
    pub estimate: fn(u64, u8) -> u64,
    /// Makes the sieve for a rung.
    pub sieve: Box<dyn FnOnce(u8) -> Box<dyn StreamThinner> + Send>,
}

/// A body that depends on who asks. It gets an ETag, compression and `Cache-Control`, and the
/// operator's tokens are redacted of it.
pub struct Document {
    pub body: Text,
    pub media_type: HeaderValue,
    pub lifetime: Duration,
    /// How its source was found. `None` if it needed none.
    pub status: Option<CacheStatus>,
    /// Whether the upstream forbids clients to keep its source.
    pub no_store: bool,
}

/// The body of a [`Document`].
pub enum Text {
    Made(Bytes),
    Rewrite(Rewrite),
}

/// How to make a document from the upstream's. It is left undone, since it may be long work, or
/// have been done for an earlier request.
pub struct Rewrite {
    pub source: Arc<Original>,
    /// All that the result depends on beside `source`.
    pub terms: String,
    pub make: Box<dyn FnOnce(&Limits) -> Written + Send>,
}

type Written = Result<Vec<u8>, format::Error>;

/// A reply that goes out as it is, with CORS added.
pub struct Plain {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Tile {
    pub fn new(found: Found) -> Self {
        Self {
            found,
            selector: 0,
            held: None,
            vary: None,
        }
    }
}

impl Document {
    /// A document that needed no upstream.
    pub fn new(media_type: &'static str, body: impl Into<Bytes>, lifetime: Duration) -> Self {
        Self::of(media_type, Text::Made(body.into()), lifetime)
    }

    /// What `make` makes of `source` on these `terms`. It lives as long as `source`. `make` can
    /// capture nothing, so nothing about one client can reach another's document but by the terms.
    pub fn rewritten<T: Debug + Send + 'static>(
        media_type: &'static str,
        source: &Found,
        terms: T,
        make: fn(&Found, T, &Limits) -> Written,
    ) -> Self {
        let found = source.clone();
        let rewrite = Rewrite {
            source: source.entry.original.clone(),
            terms: format!("{terms:?}"),
            make: Box::new(move |limits| make(&found, terms, limits)),
        };
        Self::of(media_type, Text::Rewrite(rewrite), Duration::MAX).and_source(source)
    }

    /// The text of `source`, as UTF-8.
    pub fn copied(media_type: &'static str, source: &Found) -> Self {
        Self::rewritten(media_type, source, (), |source, (), _| {
            Ok(text::decode(&source.body())?.into_owned().into())
        })
    }

    fn of(media_type: &'static str, body: Text, lifetime: Duration) -> Self {
        Self {
            body,
            media_type: HeaderValue::from_static(media_type),
            lifetime,
            status: None,
            no_store: false,
        }
    }

    /// Adds a further source: the shortest lifetime holds, and a miss outweighs a hit.
    pub fn and_source(mut self, source: &Found) -> Self {
        let freshness = &source.head().freshness;
        self.lifetime = self
            .lifetime
            .min(freshness.remaining_for_client(tokio::time::Instant::now()));
        self.status = self
            .status
            .filter(|status| *status != CacheStatus::Hit)
            .or(Some(source.status));
        self.no_store |= freshness.control.no_store;
        self
    }
}

impl Plain {
    pub fn empty(status: StatusCode) -> Self {
        Self {
            status,
            headers: HeaderMap::new(),
            body: Bytes::new(),
        }
    }

    pub fn new(status: StatusCode, media_type: &'static str, body: impl Into<Bytes>) -> Self {
        let fields = [
            (CONTENT_TYPE, media_type),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        ];
        Self {
            status,
            headers: fields
                .into_iter()
                .map(|(name, value)| (name, HeaderValue::from_static(value)))
                .collect(),
            body: body.into(),
        }
    }

    pub fn text(failure: &HttpError) -> Self {
        Self::new(
            failure.status,
            "text/plain; charset=utf-8",
            format!("{}\n", failure.message),
        )
    }
}

impl From<Tile> for Answer {
    fn from(tile: Tile) -> Self {
        Self::Tile(tile)
    }
}

impl From<Document> for Answer {
    fn from(document: Document) -> Self {
        Self::Document(document.into())
    }
}

impl From<Plain> for Answer {
    fn from(plain: Plain) -> Self {
        Self::Plain(plain.into())
    }
}
