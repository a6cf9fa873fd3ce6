//! The `http` route: anything, cached by the upstream's rules and relayed as it is.

use std::sync::{Arc, LazyLock};

use futures_util::future::BoxFuture;
use http::header::{ACCEPT_ENCODING, AUTHORIZATION, IF_RANGE, LOCATION, RANGE};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};

use super::{Answer, Service, ServiceRequest};
use crate::cache::{CacheRequest, Content, Credentials, Lookup, Received, Validator};
use crate::http::error::{Cause, HttpError};
use crate::http::headers;
use crate::source::Request;

/// Fields that describe the hop to us, or that could send the request to another site or path.
const NOT_PASSED: [&str; 9] = [
    "host",
    "content-length",
    "expect",
    "forwarded",
    "x-real-ip",
    "x-original-url",
    "x-rewrite-url",
    "x-http-method-override",
    "x-host",
];

pub struct Http;

struct Anything;

impl Service for Http {
    fn answer<'a>(
        &'a self,
        request: &'a ServiceRequest<'a>,
    ) -> BoxFuture<'a, Result<Answer, HttpError>> {
        Box::pin(async move {
            Ok(relayed(
                request,
                find(request, request.target, ANYTHING.clone(), Parts::Relayed).await?,
            ))
        })
    }

    fn is_verbatim(&self) -> bool {
        true
    }
}

static ANYTHING: LazyLock<Arc<dyn Validator>> = LazyLock::new(|| Arc::new(Anything));

/// A file up to this size is fetched whole when a range of it is asked for, so that it is cached.
const SMALL_FILE: u64 = 8 << 20;

/// What becomes of a request for a range of something that the cache lacks.
#[derive(Clone, Copy, PartialEq)]
enum Parts {
    /// The upstream is asked for the range, and for the whole only if that is small.
    Relayed,
    /// The whole is fetched, since it has to be validated.
    CutHere,
}

/// Finds or fetches all of `target` with the client's own headers and method.
pub(super) async fn look_up(
    request: &ServiceRequest<'_>,
    target: &str,
    validator: Arc<dyn Validator>,
) -> Result<Lookup, HttpError> {
    find(request, target, validator, Parts::CutHere).await
}

async fn find(
    request: &ServiceRequest<'_>,
    target: &str,
    validator: Arc<dyn Validator>,
    parts: Parts,
) -> Result<Lookup, HttpError> {
    let reads = matches!(*request.method, Method::GET | Method::HEAD);
    let wanted = CacheRequest {
        target,
        request_headers: request.headers,
        credentials: credentials(request),
    };
    let lookup = match reads
        .then(|| request.route_cache.hit(wanted, request.now))
        .flatten()
    {
        Some(found) => Lookup::Found(found),
        None => Box::pin(fetch(request, target, validator, reads, parts)).await?,
    };
    match lookup {
        Lookup::Found(found) => Ok(Lookup::Found(request.present(found)?)),
        arriving => Ok(arriving),
    }
}

pub(super) fn relayed(request: &ServiceRequest, lookup: Lookup) -> Answer {
    let location = location(request, &lookup.head().headers);
    Answer::Relay(lookup.into(), location)
}

/// `Authorization` is left to RFC 9111, by which the upstream says whether a reply may be shared.
fn credentials<'a>(request: &ServiceRequest<'a>) -> Credentials<'a> {
    Credentials {
        authorization: None,
        ..request
            .route_cache
            .credentials(request.headers, request.target)
    }
}

async fn fetch(
    request: &ServiceRequest<'_>,
    target: &str,
    validator: Arc<dyn Validator>,
    reads: bool,
    parts: Parts,
) -> Result<Lookup, HttpError> {
    // The conditions and the range of a read are answered from what the cache finds.
    let for_cache = |name: &HeaderName| name == RANGE || name.as_str().starts_with("if-");
    let passed = |name: &HeaderName| {
        let ours = NOT_PASSED.contains(&name.as_str())
            || name.as_str().starts_with("x-forwarded-")
            || name == ACCEPT_ENCODING;
        let withheld = (name == AUTHORIZATION || name == headers::X_ESRI_AUTHORIZATION)
            && !request.upstream().takes_credentials(request.target);
        !(ours || withheld || (reads && for_cache(name)))
    };
    request.ticket.wait().await;
    let headers = headers::end_to_end(request.headers, passed);
    if reads {
        return read(request, target, headers, validator, parts).await;
    }
    let outgoing = Request {
        method: request.method.clone(),
        target: request.target.to_owned(),
        headers,
        body: request.body.clone(),
        follow: false,
    };
    Ok(Lookup::Found(
        request.route_cache.forward(outgoing, validator).await?,
    ))
}

/// Answers a GET or a HEAD with the whole resource, or with a 206 for a part of a large one.
async fn read(
    request: &ServiceRequest<'_>,
    target: &str,
    mut fields: HeaderMap,
    validator: Arc<dyn Validator>,
    parts: Parts,
) -> Result<Lookup, HttpError> {
    let look_up = async |fields: &HeaderMap| {
        let wanted = CacheRequest {
            target,
            request_headers: fields,
            credentials: credentials(request),
        };
        request
            .route_cache
            .lookup(wanted, validator.clone(), request.may_stream)
            .await
    };
    let is_head = request.method == Method::HEAD;
    let has_one_range =
        headers::text(request.headers, RANGE).is_some_and(|range| !range.contains(','));
    if parts == Parts::Relayed && has_one_range && !is_head {
        let mut ranged = fields.clone();
        for name in [RANGE, IF_RANGE] {
            ranged.extend(
                request
                    .headers
                    .get(&name)
                    .map(|value| (name, value.clone())),
            );
        }
        let part = look_up(&ranged).await?;
        let (head, most) = (
            part.head(),
            SMALL_FILE.min(request.route_cache.limits.body.0),
        );
        let is_worth_keeping = head.status == StatusCode::PARTIAL_CONTENT
            && !head.freshness.control.no_store
            && headers::content_range(&head.headers).is_some_and(|(_, length)| length <= most);
        if !is_worth_keeping {
            return Ok(part);
        }
    }
    match look_up(&fields).await {
        // The reply for its first byte tells the length of a file that is too large to fetch.
        Err(failure)
            if parts == Parts::Relayed && is_head && failure.cause == Cause::Limit("body") =>
        {
            fields.insert(RANGE, HeaderValue::from_static("bytes=0-0"));
            look_up(&fields).await
        }
        whole => whole,
    }
}

/// A redirect within the upstream leads back through the proxy. One that leaves it is the
/// client's to follow.
fn location(request: &ServiceRequest, reply: &HeaderMap) -> Option<HeaderValue> {
    let target = request
        .upstream()
        .follow(request.target, headers::text(reply, LOCATION)?)?;
    request.links.absolute(&target).try_into().ok()
}

impl Validator for Anything {
    fn validate(&self, _: &Received) -> Result<Content, HttpError> {
        Ok(Content::default())
    }

    fn is_quick(&self, _: &[u8]) -> bool {
        true
    }
}
