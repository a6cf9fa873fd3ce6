//! A reply before it is paced, and the headers that several kinds of reply share.

use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::BoxStream;
use http::header::{
    ACCEPT_RANGES, CACHE_CONTROL, CONTENT_ENCODING, CONTENT_RANGE, CONTENT_TYPE, RETRY_AFTER,
    WWW_AUTHENTICATE,
};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, StatusCode};

use crate::cache::CacheStatus;
use crate::http::coding::Coding;
use crate::http::error::{Cause, HttpError};
use crate::http::headers;
use crate::http::headers::CACHE_STATUS;
use crate::http::range::{self, ByteRange};
use crate::http::rope::Rope;
use crate::service::Plain;

/// A status, headers and a body.
pub struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub content: Payload,
    /// For the access log.
    pub rung: Option<u8>,
    pub cache: Option<CacheStatus>,
    pub lane: Lane,
    /// Whether `headers` have the CORS fields that let any page read the reply.
    pub allows_anyone: bool,
    /// The bytes of `headers`, if they are known to have a length and no date. Whoever changes them clears it.
    pub wire_size: Option<usize>,
}

/// How a reply takes its turn among those to the same client.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Lane {
    Usual,
    /// Terrain goes first, since a picture is draped on it.
    Picture,
    /// It fills an idle link of this many bytes a second, if that is known.
    Background(Option<f64>),
}

/// The body of a [`Reply`].
pub enum Payload {
    Whole(Rope),
    /// An error aborts the reply. `estimate` is what the client's queue is charged.
    Arriving {
        chunks: BoxStream<'static, Result<Bytes, HttpError>>,
        estimate: u64,
    },
}

impl Reply {
    pub fn new(status: StatusCode, headers: HeaderMap, body: Rope) -> Self {
        Self {
            status,
            headers,
            content: Payload::Whole(body),
            rung: None,
            cache: None,
            lane: Lane::Usual,
            allows_anyone: false,
            wire_size: None,
        }
    }

    pub fn empty(status: StatusCode) -> Self {
        Self::new(status, HeaderMap::new(), Rope::default())
    }

    pub fn plain(plain: Plain) -> Self {
        Self::new(plain.status, plain.headers, plain.body.into())
    }

    /// Errors are `no-store`. Only a 404 has a lifetime.
    pub fn failure(failure: &HttpError, page: Plain, private: bool) -> Self {
        let mut reply = Self::plain(page);
        let control = match failure.lifetime() {
            Some(lifetime) => lifetime_header(lifetime + Duration::from_millis(999), private, ""),
            None => HeaderValue::from_static("no-store"),
        };
        reply.headers.entry(CACHE_CONTROL).or_insert(control);
        match (failure.status, failure.cause) {
            (StatusCode::SERVICE_UNAVAILABLE, _) => reply
                .headers
                .insert(RETRY_AFTER, HeaderValue::from_static("1")),
            (StatusCode::UNAUTHORIZED, Cause::Request) => reply
                .headers
                .insert(WWW_AUTHENTICATE, HeaderValue::from_static("Key")),
            _ => None,
        };
        for challenge in &failure.challenges {
            reply.headers.append(WWW_AUTHENTICATE, challenge.clone());
        }
        if let Some(wait) = failure.retry_after {
            let seconds = wait.as_secs() + u64::from(wait.subsec_nanos() > 0);
            reply.headers.insert(RETRY_AFTER, seconds.into());
        }
        reply
    }

    pub fn found(mut self, status: CacheStatus) -> Self {
        self.headers.append(CACHE_STATUS, status.header());
        self.cache = Some(status);
        self
    }

    pub fn not_modified(mut self) -> Self {
        for name in [CONTENT_TYPE, CONTENT_ENCODING, ACCEPT_RANGES] {
            self.headers.remove(name);
        }
        Self {
            status: StatusCode::NOT_MODIFIED,
            wire_size: None,
            content: Payload::Whole(Rope::default()),
            ..self
        }
    }

    /// Cuts a whole 200 down to what `Range` asks for.
    pub fn ranged(mut self, head: &Parts) -> Self {
        let Payload::Whole(body) = &mut self.content else {
            return self;
        };
        let length = body.len();
        let (status, part) = match range::byte_range(&head.headers, &self.headers, length) {
            _ if self.status != StatusCode::OK || head.method != Method::GET => return self,
            ByteRange::All => return self,
            ByteRange::Part(part) => (StatusCode::PARTIAL_CONTENT, part),
            ByteRange::Unsatisfiable => {
                self.headers.remove(CONTENT_ENCODING);
                self.headers
                    .insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
                (StatusCode::RANGE_NOT_SATISFIABLE, 0..0)
            }
        };
        self.headers
            .insert(CONTENT_RANGE, range::content_range(&part, length));
        *body = body.slice(part);
        Self { status, ..self }
    }
}

/// A `Cache-Control` value. `more` is further directives, each after a comma.
pub fn lifetime_header(lifetime: Duration, private: bool, more: &str) -> HeaderValue {
    let scope = if private {
        "private, max-age="
    } else {
        "max-age="
    };
    headers::value([scope, itoa::Buffer::new().format(lifetime.as_secs()), more].concat())
}

pub fn coding_header(coding: Coding) -> Option<(http::HeaderName, HeaderValue)> {
    let name = match coding {
        Coding::Identity => return None,
        Coding::Gzip => "gzip",
        Coding::Brotli => "br",
    };
    Some((CONTENT_ENCODING, HeaderValue::from_static(name)))
}
