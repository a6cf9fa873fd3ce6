//! How one route reads its upstream's replies: what a status means, and which headers are kept.

use std::sync::Arc;
use std::time::Duration;

use http::header::{CONTENT_LENGTH, DATE, SET_COOKIE};
use http::{HeaderMap, HeaderValue, StatusCode};

use super::entry::CachedHead;
use super::freshness::{Freshness, ReplyClass, Rules, initial_age, states_lifetime};
use super::vary::VaryKey;
use crate::config::{Kind, Route};
use crate::http::headers;
use crate::source::Upstream;

const DEFAULT_TTL: Duration = Duration::from_secs(3600);

const DEFAULT_MISSING_TTL: Duration = Duration::from_secs(5);

/// What is kept of the headers of a reply that is not relayed as it is.
const KEPT: [&str; 9] = [
    "cache-control",
    "cdn-cache-control",
    "content-type",
    "content-encoding",
    "date",
    "etag",
    "expires",
    "last-modified",
    "terrain-detail",
];

/// What becomes of a route's replies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Relay {
    /// They go out with their own status, headers and content coding.
    Verbatim,
    /// They are validated, and the proxy writes replies of its own.
    Interpreted,
}

/// One route's rules for replies.
pub struct Policy {
    pub relay: Relay,
    rules: Rules,
    missing_statuses: Vec<StatusCode>,
    upstream: Arc<Upstream>,
}

impl Policy {
    pub fn new(route: &Route, upstream: Arc<Upstream>, relay: Relay) -> Self {
        let mut missing_statuses: Vec<_> = route
            .missing_statuses
            .iter()
            .flatten()
            .map(|status| status.0)
            .collect();
        if relay == Relay::Interpreted {
            missing_statuses.extend([
                StatusCode::NOT_FOUND,
                StatusCode::GONE,
                StatusCode::NO_CONTENT,
            ]);
        }
        let default_ttl = (route.kind != Kind::Http || !upstream.is_web("")).then_some(DEFAULT_TTL);
        let rules = Rules {
            default_ttl: route.default_ttl.map(|time| time.0).or(default_ttl),
            missing_ttl: route.missing_ttl.map_or(DEFAULT_MISSING_TTL, |time| time.0),
            stale_if_error: route.stale_if_error.map(|time| time.0),
            cache_private: route.cache_private,
        };
        Self {
            relay,
            rules,
            missing_statuses,
            upstream,
        }
    }

    pub fn is_verbatim(&self) -> bool {
        self.relay == Relay::Verbatim
    }

    /// `accepted` is the validator's word on a status other than 200.
    pub(super) fn class(&self, status: StatusCode, accepted: bool) -> ReplyClass {
        match status.as_u16() {
            _ if accepted => ReplyClass::Resource,
            _ if self.missing_statuses.contains(&status) => ReplyClass::Missing,
            200 | 203 => ReplyClass::Resource,
            _ => ReplyClass::Other,
        }
    }

    /// The headers of a reply that are worth keeping.
    pub(super) fn keep(&self, reply: &HeaderMap) -> HeaderMap {
        let starred = headers::list(reply, "vary").any(|name| name == "*");
        let mut kept = headers::end_to_end(reply, |name| match self.is_verbatim() {
            true => name != CONTENT_LENGTH && !name.as_str().starts_with("access-control-"),
            false => KEPT.contains(&name.as_str()) || (starred && name == "vary"),
        });
        if self.is_verbatim() {
            for value in kept.values_mut() {
                let scrubbed = self.upstream.redact(value.as_bytes().to_vec().into());
                *value = HeaderValue::from_maybe_shared(scrubbed)
                    .unwrap_or(HeaderValue::from_static(""));
            }
        }
        kept.entry(DATE)
            .or_insert_with(|| headers::date_value(std::time::SystemTime::now()));
        kept
    }

    /// The age of a reply that took `delay` to come and leaves these headers `kept`. A lifetime of
    /// the route's own begins now, or a CDN's old copy would never be fresh.
    pub(super) fn age(
        &self,
        reply: &HeaderMap,
        kept: &HeaderMap,
        class: ReplyClass,
        delay: Duration,
    ) -> Duration {
        match class {
            ReplyClass::Missing => Duration::ZERO,
            ReplyClass::Resource if self.rules.default_ttl.is_some() && !states_lifetime(kept) => {
                Duration::ZERO
            }
            _ => initial_age(reply, delay),
        }
    }

    /// Judges a reply with the headers that were kept of it. Takes its cookies out.
    pub(super) fn head(
        &self,
        status: StatusCode,
        mut headers: HeaderMap,
        class: ReplyClass,
        request_headers: &HeaderMap,
        age: Duration,
    ) -> CachedHead {
        let mut freshness =
            Freshness::new(status, &headers, class, request_headers, age, &self.rules);
        let selection = VaryKey::new(&headers, request_headers);
        freshness.storable &= selection.is_some();
        headers.remove(SET_COOKIE);
        CachedHead {
            status,
            headers,
            freshness,
            class,
            selection: selection.unwrap_or_default(),
        }
    }
}
