//! The directives of `Cache-Control` (RFC 9111, section 5.2) and `CDN-Cache-Control` (RFC 9213).

use std::time::Duration;

use http::header::CACHE_CONTROL;
use http::{HeaderMap, HeaderName};

use crate::http::headers;

const CDN_CACHE_CONTROL: HeaderName = HeaderName::from_static("cdn-cache-control");
/// RFC 9111, section 1.2.2.
const MAX_SECONDS: u64 = 1 << 31;

/// The directives that bear on caching.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct CacheControl {
    pub max_age: Option<Duration>,
    pub s_maxage: Option<Duration>,
    pub stale_while_revalidate: Option<Duration>,
    pub stale_if_error: Option<Duration>,
    pub no_store: bool,
    pub no_cache: bool,
    pub no_transform: bool,
    pub private: bool,
    pub public: bool,
    pub must_revalidate: bool,
    pub proxy_revalidate: bool,
    pub must_understand: bool,
    /// Whether these came from `CDN-Cache-Control`, which also sets `Expires` aside.
    pub targeted: bool,
}

impl CacheControl {
    /// The directives of a request, or those of a reply that are meant for everyone.
    pub fn general(headers: &HeaderMap) -> Self {
        Self::parse(headers::list(headers, CACHE_CONTROL))
    }

    /// The directives of a reply that bind this cache.
    pub(super) fn of_reply(headers: &HeaderMap) -> Self {
        let general = Self::general(headers);
        let members = || headers::list(headers, CDN_CACHE_CONTROL);
        if members().next().is_none() || !members().all(is_structured) {
            return general;
        }
        let targeted = Self::parse(members());
        Self {
            targeted: true,
            no_transform: general.no_transform || targeted.no_transform,
            ..targeted
        }
    }

    fn parse<'a>(members: impl Iterator<Item = &'a str>) -> Self {
        let mut control = Self::default();
        for (name, value) in members.map(headers::parameter) {
            // The first of two counts, and one that makes no sense means "stale".
            let time = |field: &mut Option<Duration>| {
                *field = field.or(Some(value.and_then(seconds).unwrap_or_default()))
            };
            match name.to_ascii_lowercase().as_str() {
                "max-age" => time(&mut control.max_age),
                "s-maxage" => time(&mut control.s_maxage),
                "stale-while-revalidate" => time(&mut control.stale_while_revalidate),
                "stale-if-error" => time(&mut control.stale_if_error),
                "no-store" => control.no_store = true,
                "no-cache" => control.no_cache = true,
                "no-transform" => control.no_transform = true,
                "private" => control.private = true,
                "public" => control.public = true,
                "must-revalidate" => control.must_revalidate = true,
                "proxy-revalidate" => control.proxy_revalidate = true,
                "must-understand" => control.must_understand = true,
                _ => {}
            }
        }
        control
    }

    /// RFC 9111, section 4.2.4.
    pub fn forbids_stale(&self) -> bool {
        self.no_cache || self.must_revalidate || self.proxy_revalidate || self.s_maxage.is_some()
    }
}

/// Reads `delta-seconds`.
pub(super) fn seconds(text: &str) -> Option<Duration> {
    let digits = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    digits.then(|| Duration::from_secs(text.parse().unwrap_or(MAX_SECONDS).min(MAX_SECONDS)))
}

/// Whether a member could stand in a structured dictionary. If one cannot, the field is ignored.
fn is_structured(member: &str) -> bool {
    let (name, value) = member
        .split_once('=')
        .map_or((member, None), |(name, value)| (name, Some(value)));
    let key = name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_.*".contains(&byte));
    key && (!name.eq_ignore_ascii_case("max-age") || value.and_then(seconds).is_some())
}
