//! Counting and logging one route's requests to its upstream.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use http::StatusCode;
use parking_lot::Mutex;
use prometheus::Histogram;
use tokio::time::Instant;

use super::freshness::ReplyClass;
use crate::http::error::{Cause, HttpError};
use crate::runtime::Resources;
use crate::source::Upstream;

/// What one route has seen of its upstream.
pub struct UpstreamLog {
    /// Whether the last fetch could not reach the upstream.
    pub unreachable: AtomicBool,
    label: String,
    upstream: Arc<Upstream>,
    resources: Arc<Resources>,
    seconds: Histogram,
    last_warning: Mutex<Option<Instant>>,
}

impl UpstreamLog {
    pub fn new(label: &str, upstream: Arc<Upstream>, resources: Arc<Resources>) -> Self {
        // A counter that appears at 1 has no rate, so an alert on it would miss the first event.
        for result in ["ok", "error", "timeout", "invalid", "unauthorized"] {
            resources
                .metrics
                .upstream_requests
                .with_label_values(&[label, result]);
        }
        let seconds = resources
            .metrics
            .upstream_seconds
            .with_label_values(&[label]);
        Self {
            unreachable: false.into(),
            label: label.into(),
            upstream,
            resources,
            seconds,
            last_warning: None.into(),
        }
    }

    /// Whether `status` says that the upstream no longer takes the operator's own token. A client
    /// that `sent_credentials` may have been refused for those instead.
    pub(super) fn is_operator_refused(&self, status: StatusCode, sent_credentials: bool) -> bool {
        matches!(status.as_u16(), 401 | 403 | 498 | 499)
            && !sent_credentials
            && self.upstream.has_secrets()
    }

    /// Counts a request to the upstream, and logs a fault: at most one a second.
    pub(super) fn count(
        &self,
        path: &str,
        started: Instant,
        result: Result<(StatusCode, ReplyClass), &HttpError>,
        sent_credentials: bool,
    ) {
        let now = Instant::now();
        let unauthorized = |status| self.is_operator_refused(status, sent_credentials);
        let label = match result {
            Ok((status, ReplyClass::Other)) if unauthorized(status) => "unauthorized",
            Err(failure) if unauthorized(failure.status) => "unauthorized",
            Ok((StatusCode::NOT_MODIFIED, _)) => "not_modified",
            Ok((_, ReplyClass::Missing)) => "missing",
            Ok((status, ReplyClass::Other)) if status.is_server_error() => "error",
            Ok((status, ReplyClass::Other)) if status.is_client_error() => "refused",
            Ok(_) => "ok",
            Err(failure) => match failure.cause {
                Cause::Timeout => "timeout",
                Cause::Upstream => "error",
                Cause::Missing(_) => "missing",
                Cause::Refused | Cause::Request | Cause::AboveLevel => "refused",
                Cause::Invalid | Cause::Outside | Cause::Limit(_) => "invalid",
            },
        };
        self.unreachable.store(
            result.is_err() && matches!(label, "timeout" | "error"),
            Relaxed,
        );
        self.resources
            .metrics
            .upstream_requests
            .with_label_values(&[&self.label, label])
            .inc();
        let retries = &self.resources.metrics.upstream_retries;
        retries
            .with_label_values(&[&self.label])
            .inc_by(self.upstream.take_retries());
        self.seconds.observe((now - started).as_secs_f64());
        if let Err(failure) = result
            && label != "missing"
        {
            let mut last = self.last_warning.lock();
            if last.is_none_or(|last| now - last >= Duration::from_secs(1)) {
                *last = Some(now);
                tracing::warn!(
                    route = self.label,
                    path,
                    cause = failure.message,
                    "a fetch failed"
                );
            }
        }
    }
}
