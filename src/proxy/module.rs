//! The CesiumJS module, which every node serves with no route and no key.

use std::sync::OnceLock;

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, ETAG, VARY, X_CONTENT_TYPE_OPTIONS};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use xxhash_rust::xxh3::xxh3_64;

use super::conditions::{self, Codings};
use super::cors;
use super::reply::{Reply, coding_header};
use crate::http::coding::{self, Effort};
use crate::ladder::ETag;

const PATH: &str = "/_terrapace/cesium.js";
const SOURCE: &[u8] = include_bytes!("../../clients/cesium/cesium.js");
/// A copy that is out of date still works, and asking first would cost a slow link a round trip.
const LIFETIME: &str = "max-age=3600, stale-while-revalidate=604800";

/// `None` unless the request is for the module.
pub fn reply(head: &Parts) -> Option<Reply> {
    static BODIES: [OnceLock<Bytes>; 3] = [const { OnceLock::new() }; 3];
    if head.uri.path() != PATH || !matches!(head.method, Method::GET | Method::HEAD) {
        return None;
    }
    let coding = Codings::read(&head.headers).best();
    let body = BODIES[coding as usize]
        .get_or_init(|| coding::encode(SOURCE, coding, Effort::Thorough).into());
    let tag = ETag {
        version: xxh3_64(SOURCE),
        rung: 0,
        coding,
        selector: 0,
    };
    let mut fields = HeaderMap::from_iter([
        (
            CONTENT_TYPE,
            HeaderValue::from_static("text/javascript; charset=utf-8"),
        ),
        (ETAG, tag.header()),
        (CACHE_CONTROL, HeaderValue::from_static(LIFETIME)),
        (VARY, HeaderValue::from_static("Accept-Encoding")),
        (X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
    ]);
    fields.extend(coding_header(coding));
    cors::allow_anyone(&mut fields);
    let is_held = conditions::is_not_modified(&head.headers, &fields);
    let reply = Reply::new(StatusCode::OK, fields, body.clone().into());
    Some(if is_held { reply.not_modified() } else { reply })
}
