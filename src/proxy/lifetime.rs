//! How long a client may keep a tile, and the headers that say so.

use std::time::{Duration, SystemTime};

use http::header::{AGE, CACHE_CONTROL, CONTENT_TYPE, EXPIRES};
use http::{HeaderMap, HeaderValue};

use super::RequestContext;
use super::reply::lifetime_header;
use crate::cache::CachedHead;
use crate::config::Bandwidth;
use crate::http::headers;

/// The lifetime of one reply.
pub struct Lifetime {
    pub control: Control,
    age: u64,
    remaining: Duration,
    is_thinned: bool,
}

/// What a reply's `Cache-Control` says.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Control {
    max_age: u64,
    /// Set where a shared cache in front is bound more tightly than the client.
    shared_max_age: Option<u64>,
    private: bool,
    no_store: bool,
    must_revalidate: bool,
    no_transform: bool,
}

impl Lifetime {
    /// A thinned reply lives no longer than `thinned`, so that its client comes back for a finer one.
    pub fn new(context: &RequestContext, head: &CachedHead, thinned: Option<Duration>) -> Self {
        let (freshness, control) = (&head.freshness, &head.freshness.control);
        let (lifetime, age) = match thinned {
            None => (freshness.client_lifetime, freshness.age(context.now)),
            Some(longest) => (
                longest
                    .min(freshness.remaining_for_client(context.now) + Duration::from_millis(999)),
                Duration::ZERO,
            ),
        };
        let private =
            context.private || thinned.is_some() || control.private || !freshness.storable;
        Self {
            control: Control {
                max_age: lifetime.as_secs(),
                shared_max_age: (!private && freshness.lifetime != lifetime)
                    .then_some(freshness.lifetime.as_secs()),
                private,
                no_store: control.no_store,
                must_revalidate: control.no_cache || control.must_revalidate,
                no_transform: control.no_transform,
            },
            age: age.as_secs(),
            remaining: lifetime.saturating_sub(age),
            is_thinned: thinned.is_some(),
        }
    }

    /// Sets the headers of a reply. `stated` is what its `Cache-Control` says already. Gives the bytes
    /// that `Age` takes on the link, if no other header had to change.
    pub fn state(
        &self,
        context: &RequestContext,
        fields: &mut HeaderMap,
        stated: Option<Control>,
    ) -> Option<usize> {
        let is_stated = stated == Some(self.control);
        if !is_stated {
            fields.insert(CACHE_CONTROL, self.control.header());
        }
        if self.age > 0 {
            fields.insert(AGE, self.age.into());
        } else {
            fields.remove(AGE);
        }
        // MapLibre 4 takes a lifetime only from a reply that has both headers. It must get one with the
        // whole tile too, or it would keep that of the thinned one, which has run out.
        let is_image = || {
            fields
                .get(CONTENT_TYPE)
                .is_some_and(|media_type| media_type.as_bytes().starts_with(b"image/"))
        };
        let may_climb = self.is_thinned || context.tier.bandwidth != Bandwidth::Unlimited;
        if context.route.service.sends_expires() || (may_climb && is_image()) {
            fields.insert(
                EXPIRES,
                headers::date_value(SystemTime::now() + self.remaining),
            );
            return None;
        }
        let digits = self.age.checked_ilog10().map(|power| power as usize + 1);
        is_stated.then(|| digits.map_or(0, |digits| "age: \r\n".len() + digits))
    }
}

impl Control {
    pub fn header(self) -> HeaderValue {
        if self.no_store {
            return HeaderValue::from_static("private, no-store");
        }
        let mut more = self
            .shared_max_age
            .map_or_else(String::new, |seconds| format!(", s-maxage={seconds}"));
        if self.must_revalidate {
            more += ", must-revalidate";
        }
        if self.no_transform {
            more += ", no-transform";
        }
        lifetime_header(Duration::from_secs(self.max_age), self.private, &more)
    }
}
