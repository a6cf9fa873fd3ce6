//! Accounting for each reply: its metrics, and its line in the access log.

use std::net::IpAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use http::request::Parts;
use http::{Method, StatusCode};
use prometheus::{Histogram, IntCounter};
use tokio::time::Instant;

use super::{Instance, Reply, RequestTarget};
use crate::cache::CacheStatus;
use crate::config::Config;
use crate::http::error::{Cause, HttpError};
use crate::ladder::Ladder;

/// The metrics of one route and tier, resolved ahead so that a hit looks up no label.
pub struct RouteMetrics {
    pub instance: Arc<Instance>,
    pub late: IntCounter,
    route: String,
    tier: String,
    logs_access: bool,
    ok: OnceLock<IntCounter>,
    tiles: [OnceLock<IntCounter>; 5],
    sent: IntCounter,
    sent_headers: IntCounter,
    saved: IntCounter,
    dropped: [IntCounter; 2],
    reply_seconds: Histogram,
    pacing_delay_seconds: Histogram,
}

/// One reply's account. It is settled when the last byte has gone, or the client has.
pub struct AccessRecord {
    pub metrics: Arc<RouteMetrics>,
    started: Instant,
    sent: u64,
    /// `None` for a reply that is not paced.
    pub delay: Option<Duration>,
    line: Option<Box<Line>>,
}

/// The query is left out, since it may hold a token.
struct Line {
    client: IpAddr,
    method: Method,
    path: String,
    /// `None` if the client left before its reply began.
    status: Option<u16>,
    rung: Option<u8>,
    cache: Option<CacheStatus>,
}

impl RouteMetrics {
    pub fn new(instance: &Arc<Instance>, route: &str, tier: &str, config: &Config) -> Arc<Self> {
        let (metrics, labels) = (&instance.resources.metrics, &[route, tier]);
        Arc::new(Self {
            instance: instance.clone(),
            late: metrics.late_tiles.with_label_values(labels),
            route: route.to_owned(),
            tier: tier.to_owned(),
            logs_access: config.log.access,
            ok: OnceLock::new(),
            tiles: Default::default(),
            sent: metrics.sent_bytes.with_label_values(labels),
            sent_headers: metrics.sent_header_bytes.with_label_values(labels),
            saved: metrics.saved_bytes.with_label_values(labels),
            dropped: ["elevation", "error"]
                .map(|kind| metrics.records_dropped.with_label_values(&[kind])),
            reply_seconds: metrics.reply_seconds.with_label_values(&[route]),
            pacing_delay_seconds: metrics.pacing_delay_seconds.with_label_values(&[tier]),
        })
    }

    /// `stated` is the rung that the reply names, and `thinned_to` the one that was made here.
    pub fn count_tile(&self, stated: u8, saved: u64, ladder: Option<&dyn Ladder>, thinned_to: u8) {
        let counter = || {
            self.instance.resources.metrics.tiles.with_label_values(&[
                &self.route,
                &self.tier,
                &stated.to_string(),
            ])
        };
        self.tiles[usize::from(stated)].get_or_init(counter).inc();
        if let Some(ladder) = ladder.filter(|_| thinned_to > 0) {
            self.saved.inc_by(saved);
            for (counter, count) in self
                .dropped
                .iter()
                .zip(ladder.records_dropped(thinned_to))
                .filter(|(_, count)| *count > 0)
            {
                counter.inc_by(count.into());
            }
        }
    }

    pub fn count_failure(&self, failure: &HttpError) {
        if failure.cause == Cause::AboveLevel {
            self.instance
                .resources
                .metrics
                .level_refusals
                .with_label_values(&[&self.route, &self.tier])
                .inc();
        }
    }

    pub fn count_refinement(&self, result: &str) {
        let metrics = &self.instance.resources.metrics;
        metrics
            .refinements
            .with_label_values(&[&self.route, &self.tier, result])
            .inc();
    }

    /// Counts a finer copy that goes out in the background.
    pub fn count_refined(&self, bytes: u64) {
        self.count_refinement("sent");
        let metrics = &self.instance.resources.metrics;
        metrics
            .refinement_bytes
            .with_label_values(&[&self.route, &self.tier])
            .inc_by(bytes);
    }

    pub fn count_rate_fallback(&self, source: &str) {
        self.instance
            .resources
            .metrics
            .rate_fallbacks
            .with_label_values(&[&self.tier, source])
            .inc();
    }

    fn count_request(&self, status: StatusCode) {
        let counter = || {
            self.instance
                .resources
                .metrics
                .requests
                .with_label_values(&[&self.route, &self.tier, status.as_str()])
        };
        if status == StatusCode::OK {
            self.ok.get_or_init(counter).inc()
        } else {
            counter().inc()
        }
    }
}

impl AccessRecord {
    pub fn open(
        metrics: &Arc<RouteMetrics>,
        head: &Parts,
        address: &RequestTarget,
        client: IpAddr,
        started: Instant,
    ) -> Self {
        let line = || Line {
            client,
            method: head.method.clone(),
            path: [address.mount, address.path()].concat(),
            status: None,
            rung: None,
            cache: None,
        };
        Self {
            line: metrics.logs_access.then(|| line().into()),
            metrics: metrics.clone(),
            started,
            sent: 0,
            delay: None,
        }
    }

    pub fn begin(&mut self, reply: &Reply, head_bytes: u64) {
        self.metrics.count_request(reply.status);
        self.metrics.sent_headers.inc_by(head_bytes);
        if let Some(line) = &mut self.line {
            (line.status, line.rung, line.cache) =
                (Some(reply.status.as_u16()), reply.rung, reply.cache);
        }
    }

    pub fn count_sent(&mut self, bytes: u64) {
        self.sent += bytes;
        self.metrics.sent.inc_by(bytes);
    }
}

impl Drop for AccessRecord {
    fn drop(&mut self) {
        let (metrics, seconds) = (&self.metrics, self.started.elapsed().as_secs_f64());
        metrics.reply_seconds.observe(seconds);
        if let Some(delay) = self.delay {
            metrics.pacing_delay_seconds.observe(delay.as_secs_f64());
        }
        if let Some(line) = &self.line {
            tracing::info!(
                target: "access",
                client = %line.client,
                method = %line.method,
                path = line.path,
                status = line.status,
                bytes = self.sent,
                route = metrics.route,
                tier = metrics.tier,
                rung = line.rung,
                cache = line.cache.map(CacheStatus::label),
                ms = (seconds * 1e4).round() / 10.0,
            );
        }
    }
}
