//! The Prometheus registry. Labels come from the config or from fixed lists, never from a request.

use prometheus::core::Collector;
use prometheus::{
    HistogramOpts, HistogramVec, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder,
};

const SECONDS: [f64; 14] = [
    0.0005, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0,
];

/// Every metric of the process.
pub struct Metrics {
    registry: Registry,
    pub requests: IntCounterVec,
    pub tiles: IntCounterVec,
    pub sent_bytes: IntCounterVec,
    pub sent_header_bytes: IntCounterVec,
    pub saved_bytes: IntCounterVec,
    pub late_tiles: IntCounterVec,
    pub refinements: IntCounterVec,
    pub refinement_bytes: IntCounterVec,
    pub prefetches: IntCounterVec,
    pub records_dropped: IntCounterVec,
    pub rung_fallbacks: IntCounterVec,
    pub level_refusals: IntCounterVec,
    pub cache_lookups: IntCounterVec,
    pub cache_errors: IntCounterVec,
    pub upstream_requests: IntCounterVec,
    pub upstream_retries: IntCounterVec,
    pub refusals: IntCounterVec,
    pub rate_fallbacks: IntCounterVec,
    pub reloads: IntCounterVec,
    pub cache_bytes: IntGaugeVec,
    pub cache_up: IntGaugeVec,
    pub active_clients: IntGauge,
    pub connections: IntGauge,
    pub inflight_bytes: IntGauge,
    pub thinning_queue: IntGauge,
    pub reply_seconds: HistogramVec,
    pub upstream_seconds: HistogramVec,
    pub thinning_seconds: HistogramVec,
    pub pacing_delay_seconds: HistogramVec,
}

impl Metrics {
    pub fn new() -> Self {
        let registry = Registry::new();
        let opts = |name: &str, help: &str| Opts::new(name, help).namespace("terrapace");
        let counter = |name, help, labels: &[&str]| {
            add(&registry, IntCounterVec::new(opts(name, help), labels))
        };
        let gauge = |name, help| add(&registry, IntGauge::with_opts(opts(name, help)));
        let layers = |name, help| add(&registry, IntGaugeVec::new(opts(name, help), &["layer"]));
        let seconds = |name, help, label| {
            let opts = HistogramOpts::from(opts(name, help)).buckets(SECONDS.into());
            add(&registry, HistogramVec::new(opts, &[label]))
        };
        let lane = ["route", "tier"];
        let metrics = Self {
            requests: counter(
                "requests_total",
                "Replies begun.",
                &["route", "tier", "status"],
            ),
            tiles: counter(
                "tiles_total",
                "Tiles sent, by the rung that went out.",
                &["route", "tier", "rung"],
            ),
            sent_bytes: counter("sent_bytes_total", "Body bytes sent to clients.", &lane),
            sent_header_bytes: counter(
                "sent_header_bytes_total",
                "Header bytes sent, as HTTP/1.1 writes them.",
                &lane,
            ),
            saved_bytes: counter(
                "saved_bytes_total",
                "Body bytes that rung 0 would have added.",
                &lane,
            ),
            late_tiles: counter(
                "late_tiles_total",
                "Tiles of which no allowed rung met the target.",
                &lane,
            ),
            refinements: counter(
                "refinements_total",
                "Requests for a finer copy of a tile.",
                &["route", "tier", "result"],
            ),
            refinement_bytes: counter(
                "refinement_bytes_total",
                "Body bytes of the finer copies that were queued.",
                &lane,
            ),
            prefetches: counter(
                "prefetches_total",
                "Tiles looked up before a client asked.",
                &["result"],
            ),
            records_dropped: counter(
                "records_dropped_total",
                "TV4F records left out of replies.",
                &["type"],
            ),
            rung_fallbacks: counter(
                "rung_fallbacks_total",
                "Rungs replaced by a finer one.",
                &["route", "reason"],
            ),
            level_refusals: counter(
                "level_refusals_total",
                "Requests for tiles above max_level.",
                &lane,
            ),
            cache_lookups: counter(
                "cache_lookups_total",
                "Look-ups of originals.",
                &["layer", "result"],
            ),
            cache_errors: counter(
                "cache_errors_total",
                "Failed operations of a cache layer.",
                &["layer"],
            ),
            upstream_requests: counter(
                "upstream_requests_total",
                "Requests to upstreams.",
                &["route", "result"],
            ),
            upstream_retries: counter(
                "upstream_retries_total",
                "Requests to upstreams that were sent again.",
                &["route"],
            ),
            refusals: counter(
                "refusals_total",
                "Requests and connections refused at a limit.",
                &["limit"],
            ),
            rate_fallbacks: counter(
                "rate_fallbacks_total",
                "Tiles of auto tiers chosen with no measurement.",
                &["tier", "source"],
            ),
            reloads: counter("reloads_total", "Reloads of the config.", &["result"]),
            cache_bytes: layers("cache_bytes", "Bytes held by a cache layer."),
            cache_up: layers("cache_up", "Whether a cache layer is in use."),
            active_clients: gauge(
                "active_clients",
                "Clients that are connected or asked within the last minute.",
            ),
            connections: gauge("connections", "Open client connections."),
            inflight_bytes: gauge(
                "inflight_bytes",
                "Bytes of bodies held outside the memory cache.",
            ),
            thinning_queue: gauge("thinning_queue", "Tiles waiting to be thinned."),
            reply_seconds: seconds(
                "reply_seconds",
                "From a request to the last byte of its reply.",
                "route",
            ),
            upstream_seconds: seconds(
                "upstream_seconds",
                "From an upstream request to its last byte.",
                "route",
            ),
            thinning_seconds: seconds(
                "thinning_seconds",
                "Making the four rungs of one tile.",
                "route",
            ),
            pacing_delay_seconds: seconds(
                "pacing_delay_seconds",
                "Time that a reply waited for its client's budget.",
                "tier",
            ),
            registry,
        };
        // A counter that appears at 1 has no rate, so an alert on it would miss the first event.
        for (counter, labels) in [
            (&metrics.reloads, ["ok", "error"]),
            (&metrics.records_dropped, ["elevation", "error"]),
        ] {
            for label in labels {
                counter.with_label_values(&[label]);
            }
        }
        #[cfg(target_os = "linux")]
        metrics
            .registry
            .register(Box::new(
                prometheus::process_collector::ProcessCollector::new(
                    std::process::id() as _,
                    "terrapace",
                ),
            ))
            .expect("metric names are distinct");
        metrics
    }

    /// The text exposition format.
    pub fn encode(&self) -> String {
        TextEncoder::new()
            .encode_to_string(&self.registry.gather())
            .unwrap_or_default()
    }
}

fn add<C: Collector + Clone + 'static>(registry: &Registry, made: prometheus::Result<C>) -> C {
    let metric = made.expect("metric names and labels are valid");
    registry
        .register(Box::new(metric.clone()))
        .expect("metric names are distinct");
    metric
}
