//! A few fixed files, held in memory.

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::header::{CACHE_CONTROL, ETAG};
use http::{HeaderValue, StatusCode};
use xxhash_rust::xxh3::xxh3_64;

use super::{Reply, Request, Source, media_type};
use crate::http::error::HttpError;
use crate::http::headers;

/// Paths, such as `/index.html`, and their contents.
pub struct Pages(pub Vec<(&'static str, Bytes)>);

impl Source for Pages {
    fn fetch(&self, request: Request) -> BoxFuture<'_, Result<Reply, HttpError>> {
        let path = match request.path() {
            "" | "/" => "/index.html",
            path => path,
        };
        let reply = match self.0.iter().find(|(name, _)| *name == path) {
            Some((name, body)) => {
                let mut reply = Reply::whole(media_type(name), body.clone());
                // The next release may serve other pages at the same address.
                reply
                    .headers
                    .insert(CACHE_CONTROL, HeaderValue::from_static("no-cache"));
                reply
                    .headers
                    .insert(ETAG, headers::value(format!("\"{:x}\"", xxh3_64(body))));
                reply
            }
            None => Reply::empty(StatusCode::NOT_FOUND),
        };
        Box::pin(async { Ok(reply) })
    }

    fn identity(&self) -> String {
        "pages".into()
    }
}
