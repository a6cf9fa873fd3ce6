//! The admin port: metrics, health and purging.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{ALLOW, CONTENT_TYPE, ORIGIN};
use http::{HeaderValue, Method, Request, Response, StatusCode};
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use serde_json::{Map, Value};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use super::{State, accept};
use crate::service::parameter;

const MAX_CONNECTIONS: usize = 128;
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);

/// Never returns.
pub async fn serve(listener: Option<TcpListener>, state: &Arc<State>) {
    let Some(listener) = listener else {
        return std::future::pending().await;
    };
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    loop {
        let place = places.clone().acquire_owned().await;
        let (stream, _) = accept(&listener).await;
        let state = state.clone();
        tokio::spawn(async move {
            let service =
                service_fn(async |request| Ok::<_, Infallible>(answer(&state, request).await));
            let _ = http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(HEADER_TIMEOUT)
                .serve_connection(TokioIo::new(stream), service)
                .await;
            drop(place);
        });
    }
}

async fn answer(state: &State, request: Request<Incoming>) -> Response<Full<Bytes>> {
    let instance = state.proxy.load().instance.clone();
    let reads = matches!(*request.method(), Method::GET | Method::HEAD);
    match request.uri().path() {
        "/metrics" if reads => {
            instance
                .resources
                .metrics
                .connections
                .set(state.connections() as i64);
            reply(
                StatusCode::OK,
                "text/plain; version=0.0.4; charset=utf-8",
                instance.report(),
            )
        }
        "/readyz" if reads && state.closing.is_cancelled() => {
            text(StatusCode::SERVICE_UNAVAILABLE, "shutting down")
        }
        "/healthz" | "/readyz" if reads => text(StatusCode::OK, "ok"),
        // Any web page could otherwise make an operator's browser empty the cache.
        "/purge" if request.headers().contains_key(ORIGIN) => {
            text(StatusCode::FORBIDDEN, "a web page cannot purge")
        }
        "/purge" if request.method() == Method::POST => {
            purge(&instance, request.uri().query().unwrap_or_default()).await
        }
        path @ ("/metrics" | "/healthz" | "/readyz" | "/purge") => {
            let allowed = if path == "/purge" {
                "POST"
            } else {
                "GET, HEAD"
            };
            let mut response = text(
                StatusCode::METHOD_NOT_ALLOWED,
                &format!("this path takes {allowed}"),
            );
            response
                .headers_mut()
                .insert(ALLOW, HeaderValue::from_static(allowed));
            response
        }
        _ => text(
            StatusCode::NOT_FOUND,
            "this port has /metrics, /healthz, /readyz and /purge",
        ),
    }
}

/// Answers with the number of entries that each layer held, or with why it could not be purged.
async fn purge(instance: &Arc<crate::proxy::Instance>, query: &str) -> Response<Full<Bytes>> {
    let prefix = parameter(query, "prefix")
        .filter(|prefix| prefix.starts_with('/') && !prefix.contains(['?', '#']));
    let Some(url) = prefix.and_then(|prefix| url::Url::parse(&format!("http://host{prefix}")).ok())
    else {
        return text(
            StatusCode::BAD_REQUEST,
            "give the start of a path, with no query: /purge?prefix=/world/",
        );
    };
    // The root of a route at `/` has an empty path.
    let prefix = if url.path() == "/" {
        String::new()
    } else {
        url.path().to_owned()
    };
    tracing::info!(prefix = url.path(), "purging");
    // As a task, so that a caller who hangs up leaves no layer half done.
    let instance = instance.clone();
    let counts = tokio::spawn(async move { instance.cache.purge(&prefix).await })
        .await
        .unwrap_or_default();
    let status = if counts.iter().all(|(_, count)| count.is_ok()) {
        StatusCode::OK
    } else {
        StatusCode::BAD_GATEWAY
    };
    let describe = |(layer, count): (&str, anyhow::Result<u64>)| {
        (
            layer.to_owned(),
            count.map_or_else(|cause| format!("{cause:#}").into(), Value::from),
        )
    };
    reply(
        status,
        "application/json",
        format!(
            "{}\n",
            Value::from(counts.into_iter().map(describe).collect::<Map<_, _>>())
        ),
    )
}

fn text(status: StatusCode, line: &str) -> Response<Full<Bytes>> {
    reply(status, "text/plain; charset=utf-8", format!("{line}\n"))
}

fn reply(status: StatusCode, media_type: &'static str, body: String) -> Response<Full<Bytes>> {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
    response
}
