//! One service for each route kind: its URL grammar, what it asks of the cache, how it rewrites
//! documents and how it words errors.
//!
//! A service says *what* the answer is. Choosing the rung, compressing, ETags, ranges, CORS and
//! pacing happen afterwards, the same for all.

mod answer;
mod candidates;
mod children;
mod detect;
mod esri;
mod http;
mod imagery;
pub mod kinds;
mod links;
mod mesh;
mod pictures;
pub mod plan;
mod raster;
mod request;
mod terrain_rgb;
mod tms;
mod tv4f;

use futures_util::future::BoxFuture;

pub use self::answer::{Answer, Document, Plain, Stream, Text, Tile};
pub use self::children::children;
pub use self::detect::Probe;
pub use self::links::Links;
pub use self::request::{ServiceRequest, parameter};
use crate::http::error::HttpError;

/// What one kind of route does with a request.
pub trait Service: Send + Sync {
    /// Runs on an async thread for every request, hits too: longer work belongs in a [`Validator`](crate::cache::Validator).
    fn answer<'a>(
        &'a self,
        request: &'a ServiceRequest<'a>,
    ) -> BoxFuture<'a, Result<Answer, HttpError>>;

    /// Words a failure, this service's own or a refusal before it was asked.
    fn error_page(&self, failure: &HttpError, _query: &str) -> Plain {
        Plain::text(failure)
    }

    /// Whether the upstream's replies are relayed with their own status, headers and coding.
    fn is_verbatim(&self) -> bool {
        false
    }

    /// Whether it has tiles, so that `rung`, `held`, `of` and `terrapace` in a query are the proxy's.
    fn has_rungs(&self) -> bool {
        !self.is_verbatim()
    }

    /// Whether all tiles carry `Expires` beside `Cache-Control`.
    fn sends_expires(&self) -> bool {
        false
    }
}
