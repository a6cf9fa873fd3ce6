//! Upstreams that speak HTTP or HTTPS.

use std::error::Error;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{bail, ensure};
use bytes::Bytes;
use futures_util::stream::{self, StreamExt};
use http::header::{
    ACCEPT_ENCODING, AUTHORIZATION, CONTENT_LENGTH, COOKIE, LOCATION, TRANSFER_ENCODING,
    USER_AGENT, VIA,
};
use http::{HeaderMap, HeaderValue, Method, Response, Version};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout, timeout_at};
use url::{Position, Url};

use super::roots::{Roots, outside};
use super::secrets::Secrets;
use super::{Reply, Request, trust};
use crate::config::{Limits, Route};
use crate::failure::Failure;
use crate::headers;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(15);
const MOST_REDIRECTS: usize = 5;
/// Bytes a second. A body that drips in more slowly than this, after a grace, is given up.
const SLOWEST_BODY: u64 = 1000;
const AGENT: &str = concat!("terrapace/", env!("CARGO_PKG_VERSION"));

/// A pool of connections, and the bound on how many are in use.
pub struct Web {
    client: Client<HttpsConnector<HttpConnector>, Full<Bytes>>,
    turns: Arc<Semaphore>,
    timeout: Duration,
}

impl Web {
    pub fn new(route: &Route, limits: &Limits) -> anyhow::Result<Self> {
        let timeout = route
            .upstream_timeout
            .map_or(DEFAULT_TIMEOUT, |time| time.0);
        Self::open(route.upstream_ca.as_deref(), timeout, limits)
    }

    fn open(authority: Option<&Path>, timeout: Duration, limits: &Limits) -> anyhow::Result<Self> {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_keepalive(Some(Duration::from_secs(30)));
        let tls = HttpsConnectorBuilder::new().with_tls_config(trust::client_config(authority)?);
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(Duration::from_secs(50))
            .build(
                tls.https_or_http()
                    .enable_all_versions()
                    .wrap_connector(tcp),
            );
        let turns = Semaphore::new(limits.upstream_requests.get().min(Semaphore::MAX_PERMITS));
        Ok(Self {
            client,
            turns: turns.into(),
            timeout,
        })
    }

    pub async fn fetch(
        &self,
        request: Request,
        roots: &Roots,
        secrets: &Secrets,
    ) -> Result<Reply, Failure> {
        let late = |what| {
            Failure::timeout(format!(
                "{what} within {:?} (`upstream_timeout`)",
                self.timeout
            ))
        };
        let url = roots.url(&request.target)?;
        let Ok(Ok(turn)) = timeout(self.timeout, self.turns.clone().acquire_owned()).await else {
            return Err(late(
                "the upstream has `limits.upstream_requests` under way, and none ended",
            ));
        };
        let head = timeout(self.timeout, self.follow(url, &request, roots, secrets)).await;
        Ok(self.reply(
            head.map_err(|_| late("the upstream did not answer"))??,
            turn,
        ))
    }

    async fn follow(
        &self,
        mut url: Url,
        request: &Request,
        roots: &Roots,
        secrets: &Secrets,
    ) -> Result<Response<Incoming>, Failure> {
        let first_host = url.host().map(|host| (host.to_owned(), url.port()));
        for _ in 0..=MOST_REDIRECTS {
            let mut headers = request.headers.clone();
            // A redirect to another host carries its own credentials, if it needs any.
            if url.host().map(|host| (host.to_owned(), url.port())) == first_host {
                headers.extend(secrets.headers.clone());
                secrets.sign(&mut url);
            } else {
                headers.remove(AUTHORIZATION);
                headers.remove(COOKIE);
                headers.remove(headers::X_ESRI_AUTHORIZATION);
                headers.remove(http::header::REFERER);
            }
            let response = self.send(&url, request, headers).await?;
            match redirect(&url, response.status().as_u16(), response.headers())
                .filter(|_| request.follow)
            {
                Some(next) if roots.allow(&next) => url = next,
                Some(_) => return Err(outside("the upstream redirects to a place")),
                None => return Ok(response),
            }
        }
        Err(Failure::upstream(format!(
            "the upstream redirects more than {MOST_REDIRECTS} times"
        )))
    }

    /// Tries a read twice, since a pooled connection may have been closed a moment ago.
    async fn send(
        &self,
        url: &Url,
        request: &Request,
        mut headers: HeaderMap,
    ) -> Result<Response<Incoming>, Failure> {
        let uri: http::Uri = url[..Position::AfterQuery].parse().map_err(|cause| {
            Failure::bad_request(format!("the upstream cannot be asked for this: {cause}"))
        })?;
        headers
            .entry(USER_AGENT)
            .or_insert(HeaderValue::from_static(AGENT));
        headers.append(VIA, HeaderValue::from_static("1.1 terrapace"));
        let attempt = || {
            let mut outgoing = http::Request::new(Full::new(request.body.clone()));
            *outgoing.method_mut() = request.method.clone();
            *outgoing.uri_mut() = uri.clone();
            *outgoing.headers_mut() = headers.clone();
            self.client.request(outgoing)
        };
        let result = match attempt().await {
            Err(_) if matches!(request.method, Method::GET | Method::HEAD) => attempt().await,
            result => result,
        };
        result.map_err(|cause| {
            Failure::upstream(format!("cannot reach the upstream: {}", root_cause(&cause)))
        })
    }

    fn reply(&self, response: Response<Incoming>, turn: OwnedSemaphorePermit) -> Reply {
        let (head, body) = response.into_parts();
        let chunked = headers::list(&head.headers, TRANSFER_ENCODING)
            .any(|coding| coding.eq_ignore_ascii_case("chunked"));
        let download = Download {
            body,
            patience: self.timeout,
            deadline: Instant::now() + self.timeout * 4,
            _turn: turn,
        };
        Reply {
            status: head.status,
            framed: chunked
                || head.version == Version::HTTP_2
                || head.headers.contains_key(CONTENT_LENGTH),
            headers: head.headers,
            body: stream::try_unfold(download, Download::next).boxed(),
        }
    }
}

struct Download {
    body: Incoming,
    patience: Duration,
    deadline: Instant,
    _turn: OwnedSemaphorePermit,
}

impl Download {
    async fn next(mut self) -> Result<Option<(Bytes, Self)>, Failure> {
        loop {
            let frame = timeout_at(
                self.deadline.min(Instant::now() + self.patience),
                self.body.frame(),
            )
            .await;
            let stalled = |_| {
                Failure::timeout(format!(
                    "the upstream's reply stalled (`upstream_timeout` is {:?})",
                    self.patience
                ))
            };
            let Some(frame) = frame.map_err(stalled)? else {
                return Ok(None);
            };
            let frame = frame.map_err(|cause| {
                Failure::upstream(format!(
                    "the upstream's reply was cut short: {}",
                    root_cause(&cause)
                ))
            })?;
            if let Ok(chunk) = frame.into_data() {
                self.deadline += Duration::from_millis(chunk.len() as u64 * 1000 / SLOWEST_BODY);
                return Ok(Some((chunk, self)));
            }
        }
    }
}

fn redirect(from: &Url, status: u16, headers: &HeaderMap) -> Option<Url> {
    let location = headers
        .get(LOCATION)
        .filter(|_| matches!(status, 301 | 302 | 303 | 307 | 308))?;
    from.join(str::from_utf8(location.as_bytes()).ok()?).ok()
}

fn root_cause<'a>(error: &'a (dyn Error + 'static)) -> &'a dyn Error {
    std::iter::successors(Some(error), |&error| error.source())
        .last()
        .unwrap_or(error)
}

/// Fetches a URL that the user typed, following redirects wherever they lead. The body may be gzipped.
pub async fn download(mut url: Url, mut headers: HeaderMap) -> anyhow::Result<(HeaderMap, Bytes)> {
    let limits = Limits::default();
    let web = Web::open(None, DEFAULT_TIMEOUT, &limits)?;
    headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
    for _ in 0..=MOST_REDIRECTS {
        let target = url[Position::BeforePath..Position::AfterQuery].to_owned();
        let request = Request {
            target,
            headers: headers.clone(),
            ..Request::default()
        };
        let mut reply = web
            .fetch(
                request,
                &Roots::new(Some(url.join("/")?), None),
                &Secrets::default(),
            )
            .await?;
        if let Some(next) = redirect(&url, reply.status.as_u16(), &reply.headers) {
            url = next;
            continue;
        }
        ensure!(reply.status == 200, "the server answered {}", reply.status);
        let body = reply.collect(limits.body.0 as usize).await?;
        ensure!(
            body.len() as u64 <= limits.body.0,
            "the reply is larger than {}",
            limits.body
        );
        return Ok((reply.headers, body));
    }
    bail!("the server redirects more than {MOST_REDIRECTS} times")
}
