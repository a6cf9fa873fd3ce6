//! The reply for a document that a service made for this request.

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, ETAG, VARY, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderMap, HeaderValue, StatusCode};
use xxhash_rust::xxh3::xxh3_64;

use super::Call;
use super::conditions::{self, Codings};
use super::reply::{Reply, coding_header, lifetime_header};
use super::tag::Tag;
use crate::failure::Failure;
use crate::format::coding::{self, Coding, Effort};
use crate::service::Document;

/// Below this, compression saves less than its header costs.
const SHORTEST_COMPRESSED: usize = 150;
/// Up to this, compression is quicker than a trip to the pool.
const LONGEST_INLINE: usize = 2048;

/// A `personal` document depends on the host or scheme that it was asked under.
pub async fn reply(call: &Call<'_>, document: Document, personal: bool) -> Result<Reply, Failure> {
    let origin = &call.route.origin;
    let plain = origin.upstream.scrub(document.body);
    let coding = if plain.len() < SHORTEST_COMPRESSED {
        Coding::Identity
    } else {
        Codings::read(&call.head.headers).best()
    };
    let control = match document.no_store {
        true => HeaderValue::from_static("no-store"),
        false => lifetime_header(document.lifetime, call.private || personal, ""),
    };
    let mut fields = HeaderMap::from_iter([
        (CONTENT_TYPE, document.media_type),
        (
            ETAG,
            Tag {
                version: xxh3_64(&plain),
                rung: 0,
                coding,
                cut: 0,
            }
            .header(),
        ),
        (CACHE_CONTROL, control),
        (VARY, HeaderValue::from_static("Accept-Encoding")),
        (X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
    ]);
    fields.extend(coding_header(coding));

    let reply = if conditions::is_not_modified(&call.head.headers, &fields) {
        Reply::new(StatusCode::OK, fields, Default::default()).not_modified()
    } else {
        let length = plain.len();
        let encode = move || {
            if coding == Coding::Identity {
                plain
            } else {
                Bytes::from(coding::encode(&plain, coding, Effort::Quick))
            }
        };
        let body = if coding == Coding::Identity || length <= LONGEST_INLINE {
            encode()
        } else {
            origin.cache.pool.run(encode).await?
        };
        Reply::new(
            StatusCode::OK,
            fields,
            origin.cache.budget.hold(body)?.into(),
        )
        .ranged(call.head)
    };
    Ok(match document.status {
        Some(status) => reply.found(status),
        None => reply,
    })
}
