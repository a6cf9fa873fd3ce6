//! Upstreams that speak HTTP or HTTPS.

mod body;
mod connect;
mod retry;

use std::error::Error;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{bail, ensure};
use bytes::Bytes;
use futures_util::stream::{self, FuturesUnordered, StreamExt};
use http::header::{
    ACCEPT_ENCODING, AUTHORIZATION, CONTENT_LENGTH, COOKIE, LOCATION, TRANSFER_ENCODING,
    USER_AGENT, VIA,
};
use http::header::{CACHE_CONTROL, ETAG, EXPIRES, LAST_MODIFIED, PROXY_AUTHORIZATION};
use http::{HeaderMap, HeaderValue, Method, Response, Version};
use http_body_util::Full;
use hyper::body::Incoming;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;

use hyper_util::rt::{TokioExecutor, TokioTimer};
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use url::{Position, Url};

use self::body::Download;
use self::connect::Connector;
use self::retry::{MAX_ATTEMPTS, Retries, backoff};
use super::roots::{Roots, outside};
use super::secrets::Secrets;
use super::{Reply, Request, trust};
use crate::config::{Limits, Route};
use crate::http::error::{Cause, HttpError};
use crate::http::headers;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(15);
const MAX_REDIRECTS: usize = 5;
/// An HTTP/2 connection with requests under way is pinged after this much silence, and given up
/// if the answer takes twice as long.
const PING_AFTER: Duration = Duration::from_secs(1);

/// The longest `Retry-After` that a fetch waits out. Clients are told of a longer one.
const MAX_WAIT: Duration = Duration::from_secs(5);
const AGENT: &str = concat!("terrapace/", env!("CARGO_PKG_VERSION"));

/// A pool of connections, the bound on how many are in use, and the retry budget.
pub struct Web {
    client: Client<HttpsConnector<Connector>, Full<Bytes>>,
    connector: Connector,
    permits: Arc<Semaphore>,
    timeout: Duration,
    retries: Retries,
    /// A route that takes writes fronts an application, whose errors are answers to its clients.
    relays_errors: bool,
}

/// One fetch, with all that it takes to send it again.
struct Exchange {
    web: Arc<Web>,
    url: Url,
    request: Request,
    roots: Arc<Roots>,
    secrets: Arc<Secrets>,
}

impl Web {
    pub fn new(route: &Route, limits: &Limits) -> anyhow::Result<Arc<Self>> {
        let timeout = route
            .upstream_timeout
            .map_or(DEFAULT_TIMEOUT, |time| time.0);
        Self::open(
            route.upstream_ca.as_deref(),
            route.upstream_proxy.as_deref(),
            timeout,
            !route.methods.only_reads(),
            limits,
        )
    }

    fn open(
        ca: Option<&Path>,
        proxy: Option<&str>,
        timeout: Duration,
        relays_errors: bool,
        limits: &Limits,
    ) -> anyhow::Result<Arc<Self>> {
        let connector = Connector::new(proxy, timeout)?;
        let tls = HttpsConnectorBuilder::new().with_tls_config(trust::client_config(ca)?);
        let client = Client::builder(TokioExecutor::new())
            .timer(TokioTimer::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(Duration::from_secs(50))
            .http2_keep_alive_interval(PING_AFTER)
            .http2_keep_alive_timeout(2 * PING_AFTER)
            .build(
                tls.https_or_http()
                    .enable_all_versions()
                    .wrap_connector(connector.clone()),
            );
        let permits = Semaphore::new(limits.upstream_requests.get().min(Semaphore::MAX_PERMITS));
        Ok(Arc::new(Self {
            client,
            connector,
            permits: permits.into(),
            timeout,
            retries: Retries::default(),
            relays_errors,
        }))
    }

    /// How many requests were repeated since the last call.
    pub fn take_retries(&self) -> u64 {
        self.retries.take_count()
    }

    pub async fn fetch(
        self: &Arc<Self>,
        request: Request,
        roots: &Arc<Roots>,
        secrets: &Arc<Secrets>,
    ) -> Result<Reply, HttpError> {
        let url = roots.url(&request.target)?;
        let Ok(Ok(permit)) = timeout(self.timeout, self.permits.clone().acquire_owned()).await
        else {
            return Err(
                self.late("the upstream has `limits.upstream_requests` under way, and none ended")
            );
        };
        let exchange = Exchange {
            web: self.clone(),
            url,
            request,
            roots: roots.clone(),
            secrets: secrets.clone(),
        };
        let response = exchange.head().await?;
        let headers = response.headers().clone();
        let chunked = headers::list(&headers, TRANSFER_ENCODING)
            .any(|coding| coding.eq_ignore_ascii_case("chunked"));
        Ok(Reply {
            status: response.status(),
            framed: chunked
                || response.version() == Version::HTTP_2
                || headers.contains_key(CONTENT_LENGTH),
            headers,
            body: stream::try_unfold(Download::new(response, exchange, permit), Download::next)
                .boxed(),
        })
    }

    fn late(&self, what: &str) -> HttpError {
        HttpError::timeout(format!(
            "{what} within {:?} (`upstream_timeout`)",
            self.timeout
        ))
    }
}

impl Exchange {
    fn is_repeatable(&self) -> bool {
        matches!(self.request.method, Method::GET | Method::HEAD)
    }

    /// The head of a reply, after as many attempts as the budget and `upstream_timeout` allow.
    ///
    /// An attempt that stays silent is not given up, since the upstream may only be slow. Another
    /// is sent beside it, and the first answer counts.
    async fn head(&self) -> Result<Response<Incoming>, HttpError> {
        let Web {
            retries, timeout, ..
        } = &*self.web;
        let turn_by = Instant::now() + MAX_WAIT.min(*timeout);
        retries.await_turn(turn_by).await?;
        let mut deadline = Instant::now() + *timeout;
        let (mut under_way, mut attempts) = (FuturesUnordered::from_iter([self.follow()]), 1);
        loop {
            let may_repeat = self.is_repeatable() && attempts < MAX_ATTEMPTS;
            match timeout_at(
                deadline.min(Instant::now() + *timeout / 3),
                under_way.next(),
            )
            .await
            {
                Ok(Some(result)) if !self.is_passing_fault(&result) => {
                    retries.note_success();
                    return result;
                }
                Ok(Some(result)) => {
                    retries.note_failure();
                    let wait = result
                        .as_ref()
                        .ok()
                        .and_then(|response| self.note_pause(response));
                    if !under_way.is_empty() {
                        continue;
                    }
                    let wait = wait.unwrap_or_default().max(backoff(attempts));
                    if !may_repeat
                        || retries.is_down()
                        || Instant::now() + wait
                            > turn_by.max(deadline.min(Instant::now() + MAX_WAIT))
                    {
                        return result;
                    }
                    sleep(wait).await;
                    if retries.await_turn(Instant::now() + MAX_WAIT).await.is_err()
                        || !retries.take()
                    {
                        return result;
                    }
                    deadline = deadline.max(Instant::now() + *timeout / 3);
                }
                _ if Instant::now() >= deadline => {
                    retries.note_failure();
                    return Err(self.web.late("the upstream did not answer"));
                }
                _ if may_repeat && retries.take() => {}
                _ => continue,
            }
            attempts += 1;
            under_way.push(self.follow());
        }
    }

    /// Whether another attempt may go better.
    fn is_passing_fault(&self, result: &Result<Response<Incoming>, HttpError>) -> bool {
        let response = match result {
            Ok(_) if self.web.relays_errors => return false,
            Ok(response) => response,
            Err(failure) => return failure.cause == Cause::Upstream,
        };
        // An `http` route relays and may cache an error that describes itself as a resource.
        let has = |name| response.headers().contains_key(name);
        let has_lifetime = headers::list(response.headers(), CACHE_CONTROL)
            .any(|directive| directive.contains("age="));
        let is_resource = !self.request.follow
            && (has_lifetime || has(EXPIRES) || has(LAST_MODIFIED) || has(ETAG));
        matches!(
            response.status().as_u16(),
            408 | 429 | 500 | 502 | 503 | 504
        ) && !is_resource
    }

    /// Pauses the route as a reply asks, unless the request was made on one client's own account.
    fn note_pause(&self, response: &Response<Incoming>) -> Option<Duration> {
        let wait = headers::retry_after(response.headers())
            .filter(|_| matches!(response.status().as_u16(), 429 | 503))?;
        let is_personal = [AUTHORIZATION, COOKIE, headers::X_ESRI_AUTHORIZATION]
            .iter()
            .any(|name| self.request.headers.contains_key(name))
            || self
                .url
                .query_pairs()
                .any(|(name, _)| name.contains("token") || name.contains("key"));
        if !is_personal {
            self.web.retries.pause(wait, response.status());
        }
        Some(wait)
    }

    async fn follow(&self) -> Result<Response<Incoming>, HttpError> {
        let Self {
            request,
            roots,
            secrets,
            ..
        } = self;
        let mut url = self.url.clone();
        let first_host = url.host().map(|host| (host.to_owned(), url.port()));
        for _ in 0..=MAX_REDIRECTS {
            let mut headers = request.headers.clone();
            // A redirect to another host carries its own credentials, if it needs any.
            if url.host().map(|host| (host.to_owned(), url.port())) == first_host {
                headers.extend(secrets.headers.clone());
                secrets.sign(&mut url);
            } else {
                for name in [
                    AUTHORIZATION,
                    COOKIE,
                    headers::X_ESRI_AUTHORIZATION,
                    http::header::REFERER,
                ] {
                    headers.remove(name);
                }
            }
            let response = self.send(&url, headers).await?;
            match redirect(&url, response.status().as_u16(), response.headers())
                .filter(|_| request.follow)
            {
                Some(next) if roots.allow(&next) => url = next,
                Some(_) => return Err(outside("the upstream redirects to a place")),
                None => return Ok(response),
            }
        }
        let endless = HttpError::upstream(format!(
            "the upstream redirects more than {MAX_REDIRECTS} times"
        ));
        Err(HttpError {
            cause: Cause::Invalid,
            ..endless
        })
    }

    async fn send(
        &self,
        url: &Url,
        mut headers: HeaderMap,
    ) -> Result<Response<Incoming>, HttpError> {
        let uri: http::Uri = url[..Position::AfterQuery].parse().map_err(|cause| {
            HttpError::bad_request(format!("the upstream cannot be asked for this: {cause}"))
        })?;
        headers
            .entry(USER_AGENT)
            .or_insert(HeaderValue::from_static(AGENT));
        headers.append(VIA, HeaderValue::from_static("1.1 terrapace"));
        if let Some(authorization) = self.web.connector.authorization(&uri) {
            headers.insert(PROXY_AUTHORIZATION, authorization);
        }
        let mut outgoing = http::Request::new(Full::new(self.request.body.clone()));
        *outgoing.method_mut() = self.request.method.clone();
        *outgoing.uri_mut() = uri;
        *outgoing.headers_mut() = headers;
        let Web {
            client, retries, ..
        } = &*self.web;
        let mut result = client.request(outgoing.clone()).await;
        // One silent connection loses all its requests at once, which says nothing of the upstream.
        if self.is_repeatable() && result.as_ref().is_err_and(|error| went_silent(error)) {
            retries.take_free();
            result = client.request(outgoing).await;
        }
        result.map_err(|error| {
            let cause = root_cause(&error).to_string();
            let advice = if cause.contains("CaUsedAsEndEntity") {
                "; its certificate is marked as a CA's, so make it again with `-addext basicConstraints=critical,CA:FALSE`"
            } else if cause.contains("UnknownIssuer") {
                "; name its CA's certificate in `upstream_ca`"
            } else if error.is_connect() {
                self.web.connector.advice()
            } else {
                ""
            };
            HttpError::upstream(format!("cannot reach the upstream: {cause}{advice}"))
        })
    }
}

fn redirect(from: &Url, status: u16, headers: &HeaderMap) -> Option<Url> {
    let location = headers
        .get(LOCATION)
        .filter(|_| matches!(status, 301 | 302 | 303 | 307 | 308))?;
    from.join(str::from_utf8(location.as_bytes()).ok()?).ok()
}

/// Whether a request failed because its HTTP/2 connection left a ping unanswered.
fn went_silent(error: &dyn Error) -> bool {
    let cause = error.source().and_then(|cause| cause.downcast_ref());
    cause.is_some_and(hyper::Error::is_timeout)
}

fn root_cause<'a>(error: &'a (dyn Error + 'static)) -> &'a dyn Error {
    std::iter::successors(Some(error), |&error| error.source())
        .last()
        .unwrap_or(error)
}

/// Fetches a URL that the user typed, following redirects wherever they lead. The body may be gzipped.
pub async fn download(mut url: Url, mut headers: HeaderMap) -> anyhow::Result<(HeaderMap, Bytes)> {
    let limits = Limits::default();
    let web = Web::open(None, None, DEFAULT_TIMEOUT, false, &limits)?;
    headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
    for _ in 0..=MAX_REDIRECTS {
        let target = url[Position::BeforePath..Position::AfterQuery].to_owned();
        let request = Request {
            target,
            headers: headers.clone(),
            ..Request::default()
        };
        let mut reply = web
            .fetch(
                request,
                &Roots::new(Some(url.join("/")?), None).into(),
                &Arc::default(),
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
    bail!("the server redirects more than {MAX_REDIRECTS} times")
}
