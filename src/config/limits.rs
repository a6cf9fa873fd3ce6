//! The `[limits]` table.

use std::num::NonZeroUsize;
use std::time::Duration;

use serde::Deserialize;

use super::{Size, Time};
use crate::runtime::decode;

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// One body as it is sent, by an upstream or a client.
    pub body: Size,
    /// One body once inflated or decoded. Each thread of the pool may hold one.
    pub inflated: Size,
    /// Bodies outside the cache's budget: arriving, uncacheable, or evicted while still being sent.
    pub inflight: Size,
    /// One client's share of `inflight`, beyond which its next miss waits.
    pub inflight_per_client: Option<Size>,
    pub headers: Size,
    pub header_timeout: Time,
    pub idle_timeout: Time,
    /// How long a client may take no byte of its reply.
    pub send_timeout: Time,
    pub shutdown_timeout: Time,
    /// The longer side of an Esri tilemap window.
    pub tilemap: u32,
    pub depth: usize,
    pub connections: NonZeroUsize,
    pub connections_per_client: NonZeroUsize,
    /// Open HTTP/2 streams on one connection.
    pub streams: u32,
    /// Clients whose budgets are remembered, at about 400 bytes each.
    pub clients: NonZeroUsize,
    /// Bytes waiting for one paced client, beyond which its next request waits too.
    pub client_queue: Size,
    /// Tiles waiting to be thinned, beyond which the original is sent.
    pub thinning_queue: usize,
    /// Requests under way to one route's upstream.
    pub upstream_requests: NonZeroUsize,
}

impl Default for Limits {
    fn default() -> Self {
        let codecs = decode::Limits::default();
        let count = |n| NonZeroUsize::new(n).unwrap_or(NonZeroUsize::MIN);
        let seconds = |n| Time(Duration::from_secs(n));
        Self {
            body: Size(32 << 20),
            inflated: Size(codecs.inflated as u64),
            inflight: Size(192 << 20),
            inflight_per_client: None,
            headers: Size(64 << 10),
            header_timeout: seconds(10),
            idle_timeout: seconds(75),
            send_timeout: seconds(60),
            shutdown_timeout: seconds(30),
            tilemap: 256,
            depth: codecs.depth,
            connections: count(16_384),
            connections_per_client: count(1024),
            streams: 128,
            clients: count(100_000),
            client_queue: Size(8 << 20),
            thinning_queue: 128,
            upstream_requests: count(256),
        }
    }
}

impl Limits {
    /// The part that the codecs enforce.
    pub fn codecs(&self) -> decode::Limits {
        decode::Limits {
            inflated: usize::try_from(self.inflated.0).unwrap_or(usize::MAX),
            depth: self.depth,
        }
    }
}
