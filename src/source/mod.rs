//! Where originals come from. Every source behaves like an HTTP server, so the cache needs one
//! set of rules for all of them.
//!
//! A *target* names a resource below a route's upstream: a path and perhaps a query, still
//! percent-encoded. It is empty or begins with `/` or `?`.

mod archive;
mod background;
pub mod dem;
mod fetcher;
mod folder;
mod height_tiles;
mod nature;
mod open;
mod pages;
mod ranges;
mod recipe;
mod roots;
mod s3;
mod secrets;
mod trust;
mod upstream;
mod web;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream, StreamExt};
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue, Method, StatusCode};

pub use self::fetcher::{Caching, Check, Fetcher};
pub use self::nature::{Nature, warnings};
pub use self::open::open;
pub use self::pages::Pages;
pub use self::recipe::Recipe;
pub use self::roots::{climbs, split_target};
pub use self::trust::crypto;
pub use self::upstream::Upstream;
pub use self::web::download;
use crate::http::error::HttpError;

/// An origin of bytes that behaves like an HTTP server.
pub trait Source: Send + Sync {
    /// Resolves once the head of the reply is known. Blocking work belongs on another thread.
    fn fetch(&self, request: Request) -> BoxFuture<'_, Result<Reply, HttpError>>;

    /// The names in the folder at `path`. A source that cannot tell, or has no such folder, has none.
    fn list<'a>(&'a self, _path: &'a str) -> BoxFuture<'a, Result<Vec<String>, HttpError>> {
        Box::pin(async { Ok(Vec::new()) })
    }

    /// Part of every cache key: two sources with one identity must give the same replies.
    fn identity(&self) -> String;
}

/// A request to a [`Source`].
#[derive(Debug, Clone, Default)]
pub struct Request {
    pub method: Method,
    pub target: String,
    pub headers: HeaderMap,
    pub body: Bytes,
    /// Whether to follow redirects, as far as they stay within the route's upstreams.
    pub follow: bool,
}

/// A status, headers and a body.
pub struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: BoxStream<'static, Result<Bytes, HttpError>>,
    /// Whether a body that is cut short ends in an error. One that ends by closing does not.
    pub framed: bool,
}

impl Request {
    pub fn get(target: &str) -> Self {
        Self {
            target: target.to_owned(),
            follow: true,
            ..Self::default()
        }
    }

    /// The target without its query.
    pub fn path(&self) -> &str {
        split_target(&self.target).0
    }
}

impl Reply {
    /// A 200 whose body is at hand.
    pub fn whole(media_type: &'static str, body: Bytes) -> Self {
        let mut reply = Self::empty(StatusCode::OK);
        reply
            .headers
            .insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
        reply.headers.insert(CONTENT_LENGTH, body.len().into());
        reply.body = stream::iter([Ok(body)]).boxed();
        reply
    }

    pub fn empty(status: StatusCode) -> Self {
        Self {
            status,
            headers: HeaderMap::new(),
            body: stream::empty().boxed(),
            framed: true,
        }
    }

    /// The body, or its first `most` bytes and up to one chunk more.
    pub async fn collect(&mut self, most: usize) -> Result<Bytes, HttpError> {
        let mut body = Vec::new();
        while body.len() <= most
            && let Some(chunk) = self.body.next().await
        {
            body.extend_from_slice(&chunk?);
        }
        Ok(body.into())
    }
}

/// The media type that a file's name suggests.
fn media_type(path: &str) -> &'static str {
    let extension = path.rsplit_once('.').map_or("", |(_, extension)| extension);
    match extension.to_ascii_lowercase().as_str() {
        "html" | "htm" => "text/html; charset=utf-8",
        "js" | "mjs" => "text/javascript; charset=utf-8",
        "css" => "text/css; charset=utf-8",
        "txt" => "text/plain; charset=utf-8",
        "json" => "application/json",
        "geojson" => "application/geo+json",
        "xml" => "application/xml",
        "wasm" => "application/wasm",
        "svg" => "image/svg+xml",
        "png" => "image/png",
        "jpg" | "jpeg" => "image/jpeg",
        "webp" => "image/webp",
        "avif" => "image/avif",
        "gif" => "image/gif",
        "tif" | "tiff" => "image/tiff",
        "mvt" | "pbf" => "application/x-protobuf",
        "glb" => "model/gltf-binary",
        _ => "application/octet-stream",
    }
}
