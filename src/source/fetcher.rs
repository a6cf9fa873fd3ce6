//! Getting the tiles and documents that heights are read from, through the cache where there is one.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::BoxFuture;

use super::{Request, Upstream, background};
use crate::config::{Limits, Route};
use crate::dem::Error;
use crate::http::coding;
use crate::http::error::{Cause, HttpError};

/// Refuses a body that must not be kept.
pub type Check = fn(&Bytes) -> Result<(), HttpError>;

/// Puts the cache in front of the upstream of a route that exists only to be read from.
pub type Caching = Arc<dyn Fn(&Route, Upstream) -> Arc<dyn Fetcher> + Send + Sync>;

/// Whole bodies from one upstream.
pub trait Fetcher: Send + Sync {
    fn upstream(&self) -> &Upstream;

    /// The body without its content coding, or `None` if nothing is there.
    fn get(
        self: Arc<Self>,
        target: String,
        check: Check,
    ) -> BoxFuture<'static, Result<Option<Bytes>, HttpError>>;
}

/// Like [`Fetcher::get`], for blocking code.
pub fn get(fetcher: &Arc<dyn Fetcher>, target: &str, check: Check) -> Result<Option<Bytes>, Error> {
    let body = fetcher.clone().get(target.to_owned(), check);
    background::wait(async move {
        body.await.or_else(|failure| match failure.cause {
            Cause::Missing(_) => Ok(None),
            Cause::Invalid => Err(Error::damaged(failure.message)),
            Cause::Refused | Cause::Outside => Err(Error::refused(failure.message)),
            _ => Err(Error::Io(failure.message)),
        })
    })
}

/// With no cache in between.
pub fn direct(route: &Route, upstream: Upstream, limits: &Limits) -> Arc<dyn Fetcher> {
    let listed = route
        .missing_statuses
        .iter()
        .flatten()
        .map(|status| status.0.as_u16());
    Arc::new(Direct {
        upstream,
        missing_statuses: listed.chain([204, 404, 410]).collect(),
        limits: *limits,
    })
}

struct Direct {
    upstream: Upstream,
    missing_statuses: Vec<u16>,
    limits: Limits,
}

impl Fetcher for Direct {
    fn upstream(&self) -> &Upstream {
        &self.upstream
    }

    fn get(
        self: Arc<Self>,
        target: String,
        check: Check,
    ) -> BoxFuture<'static, Result<Option<Bytes>, HttpError>> {
        Box::pin(async move {
            let mut reply = self.upstream.fetch(Request::get(&target)).await?;
            if self.missing_statuses.contains(&reply.status.as_u16()) {
                return Ok(None);
            }
            if reply.status != 200 {
                return Err(HttpError::of_status(reply.status));
            }
            let (body, limits) = (
                reply.collect(self.limits.body.0 as usize).await?,
                self.limits.codecs(),
            );
            let checked = move || {
                let body = coding::unwrap(body, &limits)?.plain;
                (!body.is_empty())
                    .then(|| check(&body).map(|()| body))
                    .transpose()
            };
            tokio::task::spawn_blocking(checked)
                .await
                .map_err(|_| HttpError::internal())?
        })
    }
}
