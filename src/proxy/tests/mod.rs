//! The request path, driven in memory on a paused clock.

mod caching;
mod documents;
mod keys;
mod ladder;
mod pacing;
mod prefetching;
mod refining;
mod relaying;
mod streams;
mod upstreams;

use std::sync::LazyLock;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use futures_util::stream::{self, StreamExt};
use http_body_util::BodyExt;
use tokio::time::{Instant, advance, sleep};

use crate::format::tv4f::{records, sample};
use crate::http::error::HttpError;
use crate::rig::{Fields, TestProxy, TestResponse, reply};
use crate::source::Reply;

const PATH: &str = "/t/472L633g.tvg";
const TV4F: &str =
    "[[routes]]\npath = '/t'\nkind = 'tv4f'\nupstream = 'http://upstream.example/tiles'\n";
const HTTP: &str =
    "[[routes]]\npath = '/h'\nkind = 'http'\nupstream = 'http://upstream.example/site'\n";
const SECOND: Duration = Duration::from_secs(1);

/// About 16 kB.
static TILE: LazyLock<Bytes> = LazyLock::new(|| sample::bytes(7, 1));

/// A config in which every client has one tier, with these keys.
fn tier(keys: &str, routes: &str) -> String {
    format!("default_tier = 'all'\n[tiers.all]\n{keys}\n{routes}")
}

/// A proxy whose upstream answers everything with [`TILE`].
fn serving(config: &str, fields: Fields<'static>) -> TestProxy {
    TestProxy::new(config, move |_| reply(200, fields, TILE.clone()))
}

fn split(tile: &Bytes) -> Vec<Bytes> {
    records(tile)
        .map(|record| record.unwrap().bytes().clone())
        .collect()
}

/// A reply whose chunks each take a second to come.
fn dripping(chunks: Vec<Result<Bytes, HttpError>>) -> Reply {
    let mut reply = Reply::empty(http::StatusCode::OK);
    let late = async |chunk| {
        sleep(SECOND).await;
        chunk
    };
    reply.body = stream::iter(chunks).then(late).boxed();
    reply
}
