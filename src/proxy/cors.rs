//! CORS headers, which follow the route's config and never come from the upstream.

use http::header::{
    ACCESS_CONTROL_ALLOW_CREDENTIALS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS,
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE,
    ACCESS_CONTROL_REQUEST_HEADERS, ACCESS_CONTROL_REQUEST_METHOD, ALLOW, ORIGIN, RETRY_AFTER,
    VARY, WWW_AUTHENTICATE,
};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, StatusCode};

use super::Reply;
use crate::config::Route;
use crate::http::error::HttpError;
use crate::http::headers;
use crate::service::Plain;

/// Answers OPTIONS here. A preflight carries no key, so it needs none.
pub fn preflight(head: &Parts, route: &Route) -> Option<Reply> {
    if head.method != Method::OPTIONS
        || (route.methods.allow(&head.method)
            && !head.headers.contains_key(ACCESS_CONTROL_REQUEST_METHOD))
    {
        return None;
    }
    let mut reply = Reply::empty(StatusCode::NO_CONTENT);
    let methods = headers::value(route.methods.list());
    reply.headers.insert(ALLOW, methods.clone());
    reply.headers.insert(ACCESS_CONTROL_ALLOW_METHODS, methods);
    reply
        .headers
        .insert(ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("86400"));
    reply.headers.extend(
        head.headers
            .get(ACCESS_CONTROL_REQUEST_HEADERS)
            .map(|names| (ACCESS_CONTROL_ALLOW_HEADERS, names.clone())),
    );
    Some(allow(reply, head, route))
}

pub fn allow(mut reply: Reply, head: &Parts, route: &Route) -> Reply {
    let Some(origins) = route
        .cors_origins
        .as_ref()
        .filter(|origins| origins.iter().all(|origin| origin.0 != "*"))
    else {
        if !reply.allows_anyone {
            allow_anyone(&mut reply.headers);
        }
        return reply;
    };
    reply.wire_size = None;
    if std::mem::take(&mut reply.allows_anyone) {
        reply.headers.remove(ACCESS_CONTROL_ALLOW_ORIGIN);
        reply.headers.remove(ACCESS_CONTROL_EXPOSE_HEADERS);
    }
    reply
        .headers
        .append(VARY, HeaderValue::from_static("Origin"));
    if let Some(asking) = head
        .headers
        .get(ORIGIN)
        .filter(|asking| origins.iter().any(|origin| **asking == origin.0))
    {
        allow_anyone(&mut reply.headers);
        reply
            .headers
            .insert(ACCESS_CONTROL_ALLOW_ORIGIN, asking.clone());
        reply.headers.insert(
            ACCESS_CONTROL_ALLOW_CREDENTIALS,
            HeaderValue::from_static("true"),
        );
    }
    reply
}

/// The reply to a request that has no route, and so no list of origins.
pub fn without_route(failure: &HttpError) -> Reply {
    let mut reply = Reply::failure(failure, Plain::text(failure), false);
    allow_anyone(&mut reply.headers);
    reply
}

pub fn allow_anyone(headers: &mut HeaderMap) {
    headers.insert(
        ACCESS_CONTROL_ALLOW_ORIGIN,
        const { HeaderValue::from_static("*") },
    );
    headers.insert(
        ACCESS_CONTROL_EXPOSE_HEADERS,
        const { HeaderValue::from_static("ETag, Terrain-Detail, Cache-Status") },
    );
}

/// Lets a page read what a refusal says about logging in and about asking again.
pub fn expose_advice(mut reply: Reply) -> Reply {
    let headers = &mut reply.headers;
    if headers.contains_key(ACCESS_CONTROL_EXPOSE_HEADERS)
        && (headers.contains_key(RETRY_AFTER) || headers.contains_key(WWW_AUTHENTICATE))
    {
        let names = HeaderValue::from_static("Retry-After, WWW-Authenticate");
        headers.append(ACCESS_CONTROL_EXPOSE_HEADERS, names);
    }
    reply
}
