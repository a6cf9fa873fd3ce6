//! Reading parts of files on web servers and in S3.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::SystemTime;

use anyhow::Context;
use http::header::{ACCEPT_ENCODING, CONTENT_ENCODING, ETAG, LAST_MODIFIED, RANGE};
use http::{HeaderValue, StatusCode};
use url::Url;

use super::s3::{self, Bucket};
use super::{Reply, Request, Upstream, background};
use crate::config::{self, Limits, Route, WebUrl};
use crate::dem::remote::{Location, Network, Part};
use crate::dem::{Error, is_read_by_ranges};
use crate::http::error::{Cause, HttpError};
use crate::http::headers;

/// The servers that one file may lead to: its own folder, and the route's `also_upstreams`.
#[derive(Clone)]
pub struct Ranges {
    upstream: Arc<Upstream>,
    bucket: Option<Arc<Bucket>>,
    key: u64,
}

impl Ranges {
    /// Where the file that is the route's `upstream` lies, and the network around it. Sends nothing.
    pub fn locate(route: &Route, limits: &Limits) -> anyhow::Result<(Location, Self)> {
        let (url, bucket) = match &route.upstream {
            config::Upstream::Web(WebUrl(url)) => (Some(url.clone()), None),
            config::Upstream::S3(object) => {
                let bucket = Bucket::of(object, &route.s3, |name| std::env::var(name).ok())?;
                let url = bucket
                    .url(object.as_str())
                    .and_then(|url| Url::parse(&url).ok());
                (
                    Some(url.context("an s3:// upstream names a bucket and a file in it")?),
                    Some(Arc::new(bucket)),
                )
            }
            _ => (None, None),
        };
        let upstream = Arc::new(Upstream::around(url.as_ref(), route, limits)?);
        let mut key = xxhash_rust::xxh3::Xxh3::new();
        (upstream.reach(), &bucket).hash(&mut key);
        let ranges = Self {
            upstream,
            bucket,
            key: key.finish(),
        };
        let location = match (&route.upstream, &ranges.upstream.document) {
            (config::Upstream::Path(path), _) => Location::Path(std::path::absolute(path)?),
            (_, target) => Location::Remote(
                Arc::new(ranges.clone()),
                target.clone().context("this is a list, and no file")?,
            ),
        };
        Ok((location, ranges))
    }

    /// Whether the server answers, and with something else than a file that is read by ranges.
    pub fn is_no_such_file(&self) -> bool {
        let ranges = self.clone();
        let start = background::wait(async move {
            let mut reply = ranges
                .ask(
                    ranges.upstream.document.as_deref().unwrap_or_default(),
                    0,
                    256,
                )
                .await?;
            Ok((reply.status, reply.collect(256).await.map_err(failed)?))
        });
        match start {
            Ok((status, start)) => !status.is_server_error() && !is_read_by_ranges(&start),
            Err(error) => !matches!(error, Error::Io(_)),
        }
    }

    async fn ask(&self, target: &str, offset: u64, count: u64) -> Result<Reply, Error> {
        let mut request = Request::get(target);
        request.headers.insert(
            RANGE,
            headers::value(format!("bytes={offset}-{}", offset + count - 1)),
        );
        request
            .headers
            .insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        if let Some(bucket) = self
            .bucket
            .as_ref()
            .filter(|_| self.upstream.is_own(target))
        {
            request.target = s3::escaped(target);
            request.follow = false;
            bucket.sign(
                &self.upstream.url(&request.target).map_err(failed)?,
                &mut request.headers,
                SystemTime::now(),
            );
        }
        self.upstream.fetch(request).await.map_err(failed)
    }

    async fn part(&self, target: &str, offset: u64, count: u64) -> Result<Part, Error> {
        let mut reply = self.ask(target, offset, count).await?;
        let text = |name| headers::text(&reply.headers, name).map(str::to_owned);
        let (etag, last_modified, range) = (
            text(ETAG),
            text(LAST_MODIFIED),
            headers::content_range(&reply.headers),
        );
        let is_coded = text(CONTENT_ENCODING).is_some_and(|coding| coding != "identity");
        match (reply.status, range) {
            (StatusCode::OK | StatusCode::PARTIAL_CONTENT, _) if is_coded => Err(Error::refused(
                "the server compresses the file, so it cannot be read by byte ranges; turn that off for this file, or download it and give its path",
            )),
            (StatusCode::PARTIAL_CONTENT, Some((range, length)))
                if range == (offset..length.min(offset + count)) =>
            {
                let bytes = reply.collect(count as usize).await.map_err(failed)?;
                match bytes.len() as u64 == range.end - range.start {
                    true => Ok(Part {
                        bytes,
                        length,
                        etag,
                        last_modified,
                    }),
                    false => Err(Error::Io(
                        "the server sent another number of bytes than its Content-Range says"
                            .into(),
                    )),
                }
            }
            (StatusCode::PARTIAL_CONTENT, _) => Err(Error::refused(
                "the server answers `Range` with another part of the file than was asked for, or does not state the file's length; download the file, and give its path",
            )),
            (StatusCode::OK, _) => {
                let bytes = reply.collect(count as usize).await.map_err(failed)?;
                match offset == 0 && bytes.len() as u64 <= count && reply.framed {
                    true => Ok(Part {
                        length: bytes.len() as u64,
                        bytes,
                        etag,
                        last_modified,
                    }),
                    false => Err(Error::refused(
                        "the server ignores `Range` and sends the whole file; use a server that supports byte ranges, or download the file and give its path",
                    )),
                }
            }
            // The file has become shorter.
            (StatusCode::RANGE_NOT_SATISFIABLE, _) => Ok(Part {
                bytes: Default::default(),
                length: 0,
                etag,
                last_modified,
            }),
            (status, _) if status.is_server_error() || matches!(status.as_u16(), 408 | 429) => {
                Err(Error::Io(format!("the server answered {status}")))
            }
            (status, _) => {
                let advice = self
                    .bucket
                    .as_ref()
                    .map_or("check the URL and its token".into(), |bucket| {
                        bucket.advice(&reply.headers)
                    });
                Err(Error::refused(format!(
                    "the server answered {status}; {advice}"
                )))
            }
        }
    }
}

fn failed(failure: HttpError) -> Error {
    match failure.cause {
        Cause::Upstream | Cause::Timeout | Cause::Limit(_) => Error::Io(failure.message),
        _ => Error::Refused(failure.message),
    }
}

impl Network for Ranges {
    fn follow(&self, from: &str, link: &str) -> Option<String> {
        let in_bucket = self.bucket.as_ref().and_then(|bucket| bucket.url(link));
        let target = self
            .upstream
            .follow(from, in_bucket.as_deref().unwrap_or(link))?;
        (self.upstream.is_web(&target) && self.upstream.url(&target).is_ok()).then_some(target)
    }

    fn range(&self, target: &str, offset: u64, count: u64) -> Result<Part, Error> {
        let (ranges, target) = (self.clone(), target.to_owned());
        background::wait(async move { ranges.part(&target, offset, count).await })
    }

    fn key(&self) -> u64 {
        self.key
    }
}
