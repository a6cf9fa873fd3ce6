//! One route as the cache sees it: its upstream, its rules and its counters.

use std::borrow::Cow;
use std::fmt::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use http::header::{AUTHORIZATION, CONTENT_LENGTH, DATE, SET_COOKIE};
use http::{HeaderMap, HeaderValue, StatusCode};
use parking_lot::Mutex;
use prometheus::{Histogram, IntCounter};
use tokio::time::Instant;
use xxhash_rust::xxh3::xxh3_64;

use super::freshness::{Freshness, Meaning, Rules, initial_age, states_lifetime};
use super::vary::Selection;
use super::{Cache, Credentials, Head};
use crate::config::{self, Limits, Route};
use crate::http::error::{Cause, Failure};
use crate::format::frozen;
use crate::http::{headers};
use crate::source::{Upstream, split_target};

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

pub struct Origin {
    pub cache: Arc<Cache>,
    pub upstream: Upstream,
    pub limits: Limits,
    /// Stands for the settings that shape the rungs.
    pub recipe: u64,
    /// Stands for all the settings that an entry depends on.
    pub(super) settings: u64,
    /// Whether replies are relayed with their own status, headers and coding.
    pub(super) verbatim: bool,
    pub(super) label: String,
    pub(super) counters: Counters,
    /// Whether the last fetch could not reach the upstream.
    pub(super) unreachable: AtomicBool,
    rules: Rules,
    missing_statuses: Vec<StatusCode>,
    /// Query parameters of clients that go no further: `ignore_query`, and those that the
    /// operator's replace.
    ignored_parameters: Vec<String>,
    prefix: String,
    /// Ends every key, so that a route that is pointed elsewhere finds nothing of the old place.
    suffix: String,
    last_warning: Mutex<Option<Instant>>,
}

pub(super) struct Counters {
    pub hits: IntCounter,
    pub stale: IntCounter,
    pub misses: IntCounter,
    pub upstream_seconds: Histogram,
    pub thinning_seconds: Histogram,
}

impl Origin {
    pub fn new(
        cache: Arc<Cache>,
        route: &Route,
        upstream: Upstream,
        limits: Limits,
        verbatim: bool,
    ) -> Self {
        let (metrics, label) = (&cache.metrics, route.path.label());
        let lookups = |result| metrics.cache_lookups.with_label_values(&["memory", result]);
        for result in ["ok", "error", "timeout", "invalid", "unauthorized"] {
            metrics
                .upstream_requests
                .with_label_values(&[label, result]);
        }
        let usual_missing: &[_] = if verbatim {
            &[]
        } else {
            &[
                StatusCode::NOT_FOUND,
                StatusCode::GONE,
                StatusCode::NO_CONTENT,
            ]
        };
        let listed_missing = route
            .missing_statuses
            .iter()
            .flatten()
            .map(|status| status.0);
        let default_ttl = (!verbatim || !upstream.is_web("")).then_some(DEFAULT_TTL);
        let bytes = |flags: &[u8]| frozen::list(flags.iter().map(u8::to_string));
        let recipe = format!(
            "1 {} {} {}",
            frozen::option(
                route
                    .tolerance
                    .map(|units| frozen::list(units.0.map(frozen::number)))
            ),
            frozen::option(route.flags.as_ref().map(|flags| format!(
                "({}, {})",
                bytes(&flags.elevation),
                bytes(&flags.error)
            ))),
            frozen::option(route.encoding.map(|encoding| encoding.frozen_name().into())),
        );
        let rules = (
            route.default_ttl,
            route.missing_ttl,
            route.stale_if_error,
            route.cache_private,
            &route.missing_statuses,
            &route.upstream_aliases,
        );
        Self {
            settings: xxh3_64(format!("{recipe} {rules:?}").as_bytes()),
            counters: Counters {
                hits: lookups("hit"),
                stale: lookups("stale"),
                misses: lookups("miss"),
                upstream_seconds: metrics.upstream_seconds.with_label_values(&[label]),
                thinning_seconds: metrics.thinning_seconds.with_label_values(&[label]),
            },
            rules: Rules {
                default_ttl: route.default_ttl.map(|time| time.0).or(default_ttl),
                missing_ttl: route.missing_ttl.map_or(DEFAULT_MISSING_TTL, |time| time.0),
                stale_if_error: route.stale_if_error.map(|time| time.0),
                cache_private: route.cache_private,
            },
            missing_statuses: listed_missing
                .chain(usual_missing.iter().copied())
                .collect(),
            recipe: xxh3_64(recipe.as_bytes()),
            ignored_parameters: ignored_parameters(route),
            prefix: route.path.prefix().to_owned(),
            suffix: format!(
                "\n{:x}",
                xxh3_64(format!("{} {}", route.kind, upstream.identity()).as_bytes())
            ),
            label: label.to_owned(),
            unreachable: AtomicBool::new(false),
            last_warning: Mutex::new(None),
            cache,
            upstream,
            limits,
            verbatim,
        }
    }

    /// The public path, a line break, and what else tells entries apart. Stores keep these keys,
    /// so their form is part of the stored format.
    pub(super) fn key(&self, target: &str, credentials: Credentials) -> String {
        let target = if self.upstream.is_web(target) {
            self.without_ignored(target)
        } else {
            split_target(target).0.into()
        };
        let (path, query) = split_target(&target);
        let mut key = String::with_capacity(self.prefix.len() + target.len() + self.suffix.len());
        key.extend([&self.prefix, path, &self.suffix]);
        // Both may hold a client's token for the upstream, which no store is to see.
        if !query.is_empty() || !credentials.is_empty() {
            let mut hash = ring::digest::Context::new(&ring::digest::SHA256);
            hash.update(query.as_bytes());
            hash.update(b"\n");
            for (name, value) in credentials.fields() {
                if name != AUTHORIZATION {
                    hash.update(format!("\n{name}:").as_bytes());
                }
                hash.update(value.as_bytes());
            }
            let digest = hash
                .finish()
                .as_ref()
                .first_chunk()
                .map_or(0, |half| u128::from_be_bytes(*half));
            let _ = write!(key, " {digest:x}");
        }
        key
    }

    /// `target` as it goes upstream, before the operator's parameters are added.
    pub fn without_ignored<'a>(&self, target: &'a str) -> Cow<'a, str> {
        let (path, query) = split_target(target);
        let is_ignored = |pair: &str| {
            let name = url::form_urlencoded::parse(pair.as_bytes())
                .next()
                .unwrap_or_default()
                .0;
            self.ignored_parameters
                .iter()
                .any(|ignored| ignored.eq_ignore_ascii_case(&name))
        };
        if query.is_empty()
            || self.ignored_parameters.is_empty()
            || !query.split('&').any(is_ignored)
        {
            return target.into();
        }
        let kept: Vec<_> = query
            .split('&')
            .filter(|pair| !pair.is_empty() && !is_ignored(pair))
            .collect();
        if kept.is_empty() {
            return path.into();
        }
        format!("{path}?{}", kept.join("&")).into()
    }

    /// The credentials of a client that go upstream with its request for `target`.
    pub fn credentials<'a>(&self, headers: &'a HeaderMap, target: &str) -> Credentials<'a> {
        let credentials = Credentials::read(headers, &self.without_ignored(target));
        if credentials.is_empty() || self.upstream.takes_credentials(target) {
            credentials
        } else {
            Credentials::default()
        }
    }

    /// Whether `status` says that the upstream no longer takes the operator's own token. A client
    /// that `sent_credentials` may have been refused for those instead.
    pub(super) fn is_operator_refused(&self, status: StatusCode, sent_credentials: bool) -> bool {
        matches!(status.as_u16(), 401 | 403 | 498 | 499)
            && !sent_credentials
            && self.upstream.has_secrets()
    }

    /// `accepted` is the reader's word on a status other than 200.
    pub(super) fn meaning(&self, status: StatusCode, accepted: bool) -> Meaning {
        match status.as_u16() {
            _ if accepted => Meaning::Resource,
            _ if self.missing_statuses.contains(&status) => Meaning::Missing,
            200 | 203 => Meaning::Resource,
            _ => Meaning::Other,
        }
    }

    /// The headers of a reply that are worth keeping.
    pub(super) fn keep(&self, reply: &HeaderMap) -> HeaderMap {
        let starred = headers::list(reply, "vary").any(|name| name == "*");
        let mut kept = headers::end_to_end(reply, |name| match self.verbatim {
            true => name != CONTENT_LENGTH && !name.as_str().starts_with("access-control-"),
            false => KEPT.contains(&name.as_str()) || (starred && name == "vary"),
        });
        if self.verbatim {
            for value in kept.values_mut() {
                let scrubbed = self.upstream.scrub(value.as_bytes().to_vec().into());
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
        meaning: Meaning,
        delay: Duration,
    ) -> Duration {
        match meaning {
            Meaning::Missing => Duration::ZERO,
            Meaning::Resource if self.rules.default_ttl.is_some() && !states_lifetime(kept) => {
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
        meaning: Meaning,
        asked: &HeaderMap,
        age: Duration,
    ) -> Head {
        let mut freshness = Freshness::new(status, &headers, meaning, asked, age, &self.rules);
        let selection = Selection::new(&headers, asked);
        freshness.storable &= selection.is_some();
        headers.remove(SET_COOKIE);
        Head {
            status,
            headers,
            freshness,
            meaning,
            selection: selection.unwrap_or_default(),
        }
    }

    /// Counts a request to the upstream, and logs a fault: at most one a second.
    pub(super) fn count(
        &self,
        path: &str,
        started: Instant,
        result: Result<(StatusCode, Meaning), &Failure>,
        sent_credentials: bool,
    ) {
        let now = Instant::now();
        let unauthorized = |status| self.is_operator_refused(status, sent_credentials);
        let label = match result {
            Ok((status, Meaning::Other)) if unauthorized(status) => "unauthorized",
            Err(failure) if unauthorized(failure.status) => "unauthorized",
            Ok((StatusCode::NOT_MODIFIED, _)) => "not_modified",
            Ok((_, Meaning::Missing)) => "missing",
            Ok((status, Meaning::Other)) if status.is_server_error() => "error",
            Ok((status, Meaning::Other)) if status.is_client_error() => "refused",
            Ok(_) => "ok",
            Err(failure) => match failure.cause {
                Cause::Timeout => "timeout",
                Cause::Upstream => "error",
                Cause::Missing(_) => "missing",
                Cause::Refused | Cause::Request | Cause::AboveLevel => "refused",
                Cause::Invalid | Cause::Outside | Cause::Limit(_) => "invalid",
            },
        };
        self.unreachable.store(
            result.is_err() && matches!(label, "timeout" | "error"),
            Relaxed,
        );
        self.cache
            .metrics
            .upstream_requests
            .with_label_values(&[&self.label, label])
            .inc();
        let retries = &self.cache.metrics.upstream_retries;
        retries
            .with_label_values(&[&self.label])
            .inc_by(self.upstream.take_retries());
        self.counters
            .upstream_seconds
            .observe((now - started).as_secs_f64());
        if let Err(failure) = result
            && label != "missing"
        {
            let mut last = self.last_warning.lock();
            if last.is_none_or(|last| now - last >= Duration::from_secs(1)) {
                *last = Some(now);
                tracing::warn!(
                    route = self.label,
                    path,
                    cause = failure.message,
                    "a fetch failed"
                );
            }
        }
    }
}

fn ignored_parameters(route: &Route) -> Vec<String> {
    let mut names = route.ignore_query.clone();
    names.extend(route.upstream_query.0.iter().map(|(name, _)| name.clone()));
    if let config::Upstream::Web(url) = &route.upstream {
        names.extend(url.0.query_pairs().map(|(name, _)| name.into_owned()));
    }
    names
}
