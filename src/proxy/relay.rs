//! The reply on an `http` route: the upstream's own, with conditions and ranges applied here.

use futures_util::stream::{self, StreamExt};
use http::header::{
    ACCEPT_RANGES, AGE, CACHE_CONTROL, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE, ETAG,
    LOCATION, SET_COOKIE, VARY,
};
use http::{HeaderMap, HeaderValue, Method, StatusCode};

use super::RequestContext;
use super::conditions::{self, Codings};
use super::reply::{Lane, Payload, Reply};
use crate::cache::{Arriving, CacheStatus, CachedHead, Lookup};
use crate::http::coding::Coding;
use crate::http::error::HttpError;
use crate::http::headers;
use crate::http::rope::Rope;

pub async fn reply(
    context: &RequestContext<'_>,
    lookup: Lookup,
    location: Option<HeaderValue>,
) -> Result<Reply, HttpError> {
    let (route_cache, request) = (&context.route.route_cache, &context.head.headers);
    let gzipped = headers::text(&lookup.head().headers, CONTENT_ENCODING)
        .is_some_and(|coding| coding.eq_ignore_ascii_case("gzip"));
    // Error pages and redirects repeat the URL, with the operator's token in it.
    let may_tell = !lookup.head().status.is_success() && route_cache.upstream.has_secrets();
    let is_part = lookup.head().status == StatusCode::PARTIAL_CONTENT;
    let inflate = gzipped && !is_part && (may_tell || !Codings::read(request).accept(Coding::Gzip));
    let found = match lookup {
        Lookup::Arriving(arriving) if !inflate => return Ok(streamed(context, arriving, gzipped)),
        lookup => lookup.whole().await?,
    };
    let head = found.head();
    let mut fields = fields(context, head, found.status, &found.cookies, gzipped);
    if let Some(location) = location {
        fields.insert(LOCATION, location);
    }
    let mut body = Rope::from(found.body());
    if inflate && !body.is_empty() {
        body = context
            .route
            .rungs
            .inflated(&found.entry.original)
            .await?
            .body
            .clone();
        fields.remove(CONTENT_ENCODING);
        // Other bytes may not share a strong tag.
        if let Some(tag) = headers::text(&fields, ETAG).filter(|tag| !tag.starts_with("W/")) {
            fields.insert(ETAG, headers::value(format!("W/{tag}")));
        }
    }
    if may_tell {
        // A coding that the upstream was not asked for would hide the token from the search.
        body = match fields.remove(CONTENT_ENCODING) {
            Some(coding) if coding != "identity" => Rope::default(),
            _ => route_cache.upstream.redact(body.to_bytes()).into(),
        };
    }
    let reads = matches!(context.head.method, Method::GET | Method::HEAD);
    let unchanged =
        reads && head.status.is_success() && conditions::is_not_modified(request, &fields);
    let mut status = head.status;
    // The service asks for a part of a large file to learn the head of the whole.
    if let Some((_, length)) =
        headers::content_range(&fields).filter(|_| is_part && context.head.method == Method::HEAD)
    {
        fields.remove(CONTENT_RANGE);
        fields.insert(CONTENT_LENGTH, length.into());
        fields.insert(ACCEPT_RANGES, HeaderValue::from_static("bytes"));
        status = StatusCode::OK;
    }
    let reply = Reply::new(status, fields, body).found(found.status);
    Ok(if unchanged {
        reply.not_modified()
    } else {
        reply.ranged(context.head)
    })
}

fn streamed(context: &RequestContext, arriving: Arriving, gzipped: bool) -> Reply {
    let headers = fields(
        context,
        arriving.head(),
        arriving.status,
        arriving.cookies(),
        gzipped,
    );
    let (status, found, estimate) = (
        arriving.head().status,
        arriving.status,
        arriving.length().unwrap_or(0),
    );
    let next =
        async |mut arriving: Arriving| Ok(arriving.next().await?.map(|chunk| (chunk, arriving)));
    let content = Payload::Arriving {
        chunks: stream::try_unfold(arriving, next).boxed(),
        estimate,
    };
    Reply {
        status,
        headers,
        content,
        rung: None,
        lane: Lane::Usual,
        allows_anyone: false,
        wire_size: None,
        cache: None,
    }
    .found(found)
}

fn fields(
    context: &RequestContext,
    head: &CachedHead,
    status: CacheStatus,
    cookies: &[HeaderValue],
    gzipped: bool,
) -> HeaderMap {
    let mut fields = head.headers.clone();
    if matches!(
        status,
        CacheStatus::Hit | CacheStatus::Layer(_) | CacheStatus::Stale | CacheStatus::Revalidated
    ) {
        fields.insert(AGE, head.freshness.age(context.now).as_secs().into());
    }
    for cookie in cookies {
        fields.append(SET_COOKIE, cookie.clone());
    }
    if gzipped
        && !headers::list(&fields, VARY).any(|name| name.eq_ignore_ascii_case("accept-encoding"))
    {
        fields.append(VARY, HeaderValue::from_static("Accept-Encoding"));
    }
    // A shared cache in front must not hand it to a client that would be refused here.
    if context.restricted {
        let kept = headers::list(&head.headers, CACHE_CONTROL).filter(|directive| {
            !["public", "private"]
                .iter()
                .any(|scope| directive.eq_ignore_ascii_case(scope))
        });
        fields.insert(
            CACHE_CONTROL,
            headers::value(
                ["private"]
                    .into_iter()
                    .chain(kept)
                    .collect::<Vec<_>>()
                    .join(", "),
            ),
        );
        fields.remove("cdn-cache-control");
    }
    fields
}
