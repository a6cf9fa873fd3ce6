//! Whether a reply may be stored, and for how long it may be used (RFC 9111, sections 3 and 4.2).

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use http::header::{AGE, AUTHORIZATION, COOKIE, DATE, ETAG, EXPIRES, LAST_MODIFIED, SET_COOKIE};
use http::{HeaderMap, StatusCode};
use tokio::time::Instant;

use super::control::{CacheControl, seconds};
use crate::http::headers;

const MAX_GUESS: Duration = Duration::from_secs(24 * 3600);

/// What a route's config adds to the upstream's own word.
#[derive(Debug, Clone, Copy, Default)]
pub struct Rules {
    /// The lifetime of a resource for which the upstream gives none.
    pub default_ttl: Option<Duration>,
    pub missing_ttl: Duration,
    pub stale_if_error: Option<Duration>,
    pub cache_private: bool,
}

/// What a reply is to its route.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReplyClass {
    Resource,
    Missing,
    /// A redirect or an error, on a route that relays them.
    Other,
}

/// For how long a reply may be used, and how old it is.
#[derive(Debug, Clone, Copy)]
pub struct Freshness {
    pub control: CacheControl,
    pub lifetime: Duration,
    /// The lifetime for a client, which `s-maxage` and `CDN-Cache-Control` do not bind.
    pub client_lifetime: Duration,
    pub storable: bool,
    /// How long past its lifetime the reply stands in for an upstream's error. `None` if neither
    /// the route nor the upstream has said.
    stale_if_error: Option<Duration>,
    /// Whether that time is the route's, which holds even where the upstream forbids stale replies.
    stale_by_route: bool,
    /// Whether this is a 404 of a seeded area, which stands in for a fault as a tile would.
    seeded: bool,
    received: Instant,
    initial_age: Duration,
}

impl Freshness {
    /// Judges a reply that is `age` old. `request_headers` holds the client's headers, as far as they went
    /// upstream and are not part of the cache key.
    pub fn new(
        status: StatusCode,
        reply: &HeaderMap,
        class: ReplyClass,
        request_headers: &HeaderMap,
        age: Duration,
        rules: &Rules,
    ) -> Self {
        let control = CacheControl::of_reply(reply);
        let explicit = explicit(&control, reply);
        // A page that depends on a cookie often does not say so.
        let personal = request_headers.contains_key(COOKIE) || reply.contains_key(SET_COOKIE);
        let guessable =
            class != ReplyClass::Other || control.public || is_cacheable_by_default(status);
        let assumed = match class {
            _ if personal || !guessable => None,
            ReplyClass::Resource => rules.default_ttl.or_else(|| guess(reply)),
            ReplyClass::Missing => Some(rules.missing_ttl),
            ReplyClass::Other => guess(reply),
        };
        let lifetime = match class {
            _ if control.no_cache => Duration::ZERO,
            ReplyClass::Missing => explicit
                .or(assumed)
                .unwrap_or_default()
                .min(rules.missing_ttl),
            _ => explicit.or(assumed).unwrap_or_default(),
        };

        let client_lifetime = match CacheControl::general(reply).max_age {
            Some(max_age) if class == ReplyClass::Resource && !control.no_cache => max_age,
            _ => lifetime,
        };

        let understood = status.canonical_reason().is_some();
        let forbidden = if control.must_understand {
            !understood
        } else {
            control.no_store
        };
        let authorised = !request_headers.contains_key(AUTHORIZATION)
            || control.public
            || control.must_revalidate
            || control.s_maxage.is_some();
        let revalidates = guessable
            && !personal
            && (reply.contains_key(ETAG) || reply.contains_key(LAST_MODIFIED));
        let whole = !matches!(
            status,
            StatusCode::PARTIAL_CONTENT | StatusCode::NOT_MODIFIED
        );
        Self {
            control,
            lifetime,
            client_lifetime,
            storable: whole
                && !forbidden
                && authorised
                && (!control.private || rules.cache_private)
                && (explicit.or(assumed).is_some() || revalidates),
            // An old 404 hides a fault only if the operator has asked for stale replies.
            stale_if_error: match class {
                ReplyClass::Missing => rules.stale_if_error.or(Some(Duration::ZERO)),
                _ => rules.stale_if_error.or(control.stale_if_error),
            },
            stale_by_route: rules.stale_if_error.is_some(),
            seeded: false,
            received: Instant::now(),
            initial_age: age,
        }
    }

    /// Makes a 404 part of a seeded area.
    pub(super) fn mark_seeded(&mut self) {
        self.seeded = true;
        self.stale_if_error = self.stale_if_error.filter(|_| self.stale_by_route);
    }

    pub(super) fn is_seeded(&self) -> bool {
        self.seeded
    }

    /// How much longer the reply answers with the upstream gone. `None` if there is no end to that.
    pub(super) fn remaining_offline(&self, now: Instant) -> Option<Duration> {
        let window = match self.may_be_stale() {
            true => self.stale_if_error?,
            false => Duration::ZERO,
        };
        Some(
            self.lifetime
                .saturating_add(window)
                .saturating_sub(self.age(now)),
        )
    }

    pub fn age(&self, now: Instant) -> Duration {
        self.initial_age + now.saturating_duration_since(self.received)
    }

    pub fn is_fresh(&self, now: Instant) -> bool {
        self.age(now) < self.lifetime
    }

    pub fn remaining(&self, now: Instant) -> Duration {
        self.lifetime.saturating_sub(self.age(now))
    }

    /// How much longer a client may use the reply.
    pub fn remaining_for_client(&self, now: Instant) -> Duration {
        self.client_lifetime.saturating_sub(self.age(now))
    }

    pub(super) fn serves_while_revalidating(&self, now: Instant) -> bool {
        !self.control.forbids_stale()
            && self.is_within(self.control.stale_while_revalidate.unwrap_or_default(), now)
    }

    /// Whether the reply may stand in when the upstream gives no usable answer.
    pub(super) fn serves_on_fault(&self, now: Instant) -> bool {
        self.may_be_stale() && self.is_within(self.stale_if_error.unwrap_or(Duration::MAX), now)
    }

    /// Whether it may also hide an error that would otherwise be relayed as it is.
    pub(super) fn serves_on_error_status(&self, now: Instant) -> bool {
        self.may_be_stale() && self.is_within(self.stale_if_error.unwrap_or_default(), now)
    }

    fn may_be_stale(&self) -> bool {
        self.stale_by_route || self.seeded || !self.control.forbids_stale()
    }

    fn is_within(&self, window: Duration, now: Instant) -> bool {
        self.age(now) < self.lifetime.saturating_add(window)
    }
}

pub fn states_lifetime(reply: &HeaderMap) -> bool {
    explicit(&CacheControl::of_reply(reply), reply).is_some()
}

fn explicit(control: &CacheControl, reply: &HeaderMap) -> Option<Duration> {
    control
        .s_maxage
        .or(control.max_age)
        .or_else(|| until_expires(reply).filter(|_| !control.targeted))
}

/// The age of a reply that took `delay` to come (RFC 9111, section 4.2.3).
pub fn initial_age(reply: &HeaderMap, delay: Duration) -> Duration {
    let stated = headers::list(reply, AGE)
        .next()
        .and_then(seconds)
        .map_or(Duration::ZERO, |age| age + delay);
    // `Date` has whole seconds, so the first second of the difference proves nothing.
    let apparent =
        headers::date(reply, DATE).map_or(0, |date| unix_time().as_secs().saturating_sub(date));
    stated.max(Duration::from_secs(if apparent > 1 { apparent } else { 0 }))
}

pub fn unix_time() -> Duration {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default()
}

fn sent_at(reply: &HeaderMap) -> u64 {
    headers::date(reply, DATE).unwrap_or_else(|| unix_time().as_secs())
}

fn until_expires(reply: &HeaderMap) -> Option<Duration> {
    let expires = || headers::date(reply, EXPIRES).unwrap_or(0);
    reply
        .contains_key(EXPIRES)
        .then(|| Duration::from_secs(expires().saturating_sub(sent_at(reply))))
}

/// A tenth of the time since the last change (RFC 9111, section 4.2.2).
fn guess(reply: &HeaderMap) -> Option<Duration> {
    let unchanged = sent_at(reply).saturating_sub(headers::date(reply, LAST_MODIFIED)?);
    Some(Duration::from_secs(unchanged / 10).min(MAX_GUESS))
}

/// RFC 9110, section 15.1.
fn is_cacheable_by_default(status: StatusCode) -> bool {
    matches!(
        status.as_u16(),
        200 | 203 | 204 | 300 | 301 | 308 | 404 | 405 | 410 | 414 | 501
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::http::headers::from_pairs;

    const DAY_ONE: (&str, &str) = ("date", "Fri, 02 Jan 1970 00:00:00 GMT");

    fn judge(reply: &[(&str, &str)], request_headers: &[(&str, &str)]) -> Option<u64> {
        let rules = Rules::default();
        let freshness = Freshness::new(
            StatusCode::OK,
            &from_pairs(reply),
            ReplyClass::Resource,
            &from_pairs(request_headers),
            Duration::ZERO,
            &rules,
        );
        freshness.storable.then_some(freshness.lifetime.as_secs())
    }

    #[test]
    fn the_lifetime_comes_from_the_most_specific_field() {
        let control = |value| ("cache-control", value);
        let expires = ("expires", "Fri, 02 Jan 1970 00:01:00 GMT");
        for (reply, lifetime) in [
            (vec![], None),
            (vec![control("MAX-AGE=5"), DAY_ONE, expires], Some(5)),
            (vec![control("max-age=5, s-maxage=7")], Some(7)),
            (vec![control("x=\"max-age=9\", max-age=-1")], Some(0)),
            (
                vec![control("max-age=99999999999999999999999")],
                Some(1 << 31),
            ),
            (vec![control("max-age=5, no-cache")], Some(0)),
            (vec![control("max-age=5, private")], None),
            (vec![control("max-age=5, no-store")], None),
            (
                vec![control("no-store"), ("cdn-cache-control", "max-age=8")],
                Some(8),
            ),
            (
                vec![control("max-age=5"), ("cdn-cache-control", "max-age=8, &")],
                Some(5),
            ),
            (vec![DAY_ONE, expires], Some(60)),
            (vec![DAY_ONE, ("expires", "0")], Some(0)),
            (
                vec![DAY_ONE, ("last-modified", "Thu, 01 Jan 1970 00:00:00 GMT")],
                Some(8640),
            ),
        ] {
            assert_eq!(judge(&reply, &[]), lifetime, "{reply:?}");
        }
    }

    #[test]
    fn a_personal_reply_is_stored_only_with_leave() {
        let (password, cookie) = ([("authorization", "Basic eA==")], [("cookie", "a=b")]);
        assert_eq!(judge(&[("cache-control", "max-age=5")], &password), None);
        assert_eq!(
            judge(&[("cache-control", "public, max-age=5")], &password),
            Some(5)
        );
        assert_eq!(
            judge(
                &[DAY_ONE, ("last-modified", "Thu, 01 Jan 1970 00:00:00 GMT")],
                &cookie
            ),
            None
        );
    }
}
