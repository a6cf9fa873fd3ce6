//! One client connection, from its first byte to its close.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use futures_util::TryFutureExt;
use http::header::CONNECTION;
use http::{HeaderValue, Request, Response, StatusCode, Version};
use http_body::{Frame, SizeHint};
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_rustls::TlsAcceptor;

use super::State;
use super::heads::{Heads, USUAL_HEAD};
use super::stream::Stream;
use super::system::Socket;
use super::watched::{Activity, Exchange, Overdue, Watch, Watched};
use crate::config::{Limits, Time};
use crate::http::error::HttpError;
use crate::http::headers;
use crate::proxy::{Body, Peer, Proxy};
use crate::runtime::Charge;

/// How often a connection's time limits are looked at.
const TICK: Duration = Duration::from_millis(400);
/// The header timeout of a connection that is beyond a limit.
const OVER_LIMIT_TIMEOUT: Duration = Duration::from_secs(1);
/// How long a refused client gets to read why.
const LINGER: Duration = Duration::from_secs(1);
/// This many requests at once are let in even when memory is exhausted, so that hits go on.
/// CesiumJS has at most 18 under way.
const USUAL_STREAMS: u64 = 20;
/// About what a request takes while it waits, beside its head.
const STREAM_BYTES: usize = 6 << 10;

struct Connection {
    state: Arc<State>,
    peer: Arc<Peer>,
    activity: Arc<Activity>,
    limits: Limits,
    opened: Instant,

    /// Set when the next reply is to be the last.
    closing: AtomicBool,
}

pub async fn serve(state: Arc<State>, stream: TcpStream, address: SocketAddr) {
    let proxy = state.proxy.load_full();
    let (limits, tls) = (proxy.config.limits, state.tls.load_full());
    let open = state.open.fetch_add(1, Relaxed) + 1;
    let _counted = Counted(state.clone());
    // A quarter more are let in for cache hits, and the rest only told why not.
    let most = limits.connections.get().min(state.ceiling / 3 * 2);
    if open > most + (most / 4).max(64) {
        proxy.instance.count_refusal("connections");
        let failure = HttpError::limit(
            StatusCode::SERVICE_UNAVAILABLE,
            "the number of connections",
            "connections",
            most,
        );
        if tls.is_none() && open < state.ceiling {
            refuse(stream, &failure).await;
        }
        return;
    }
    let _ = stream.set_nodelay(true);
    let socket = Arc::new(Socket::new(&stream));
    let peer = Peer::new(
        &proxy,
        address.ip(),
        tls.is_some(),
        open > most,
        Some(socket.clone()),
    );
    drop(proxy);
    let peer = Arc::new(peer);

    let connection = Arc::new(Connection {
        state,
        peer,
        activity: Arc::default(),
        limits,
        opened: Instant::now(),
        closing: AtomicBool::new(false),
    });
    let stream = Stream {
        tcp: stream,
        socket,
        peer: connection.peer.clone(),
    };
    match tls {
        Some(tls) => {
            // Both are boxed, or every connection's task would hold room for TLS twice.
            let handshake = Box::pin(TlsAcceptor::from(tls).accept(stream).map_ok(Box::new));
            if let Some(Ok(stream)) = connection.opening(handshake).await {
                let multiplexed = stream.get_ref().1.alpn_protocol() == Some(b"h2");
                connection.serve_http(stream, multiplexed).await;
            }
        }
        None => {
            let mut start = [0; 4];
            if let Some(Ok(1..)) = connection.opening(stream.tcp.peek(&mut start)).await {
                connection.serve_http(stream, &start == b"PRI ").await;
            }
        }
    }
}

impl Connection {
    fn is_over_limit(&self) -> bool {
        self.peer.is_over_limit(&self.limits)
    }

    fn header_timeout(&self) -> Duration {
        self.limits.header_timeout.0.min(if self.is_over_limit() {
            OVER_LIMIT_TIMEOUT
        } else {
            Duration::MAX
        })
    }

    /// Waits for the TLS handshake or the first bytes, but neither beyond the header timeout nor long into a shutdown.
    async fn opening<T>(&self, words: impl Future<Output = T>) -> Option<T> {
        let shutdown = async {
            self.state.closing.cancelled().await;
            sleep(TICK).await;
        };
        tokio::select! {
            words = timeout_at(self.opened + self.header_timeout(), words) => words.inspect_err(|_| self.count("header_timeout")).ok(),
            () = shutdown => None,
        }
    }

    async fn serve_http(
        self: &Arc<Self>,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        multiplexed: bool,
    ) {
        let longest = self.limits.headers.0;
        let mut stream = Watched {
            stream,
            activity: self.activity.clone(),
            longest_head: longest,
            multiplexed,
            heads: Heads::new(self.state.proxy.load().instance.resources.budget.open()),
        };
        let this = self.clone();
        let service = service_fn(move |request| this.clone().exchange(request));
        // The libraries' own bound is set higher, since their refusal would not name the limit.
        let outer_bound = longest.saturating_mul(2).clamp(16 << 10, u32::MAX.into());
        if multiplexed {
            let mut builder = http2::Builder::new(TokioExecutor::new());
            builder
                .max_concurrent_streams(self.limits.streams)
                .max_header_list_size(outer_bound as u32);
            let serving = Box::pin(builder.serve_connection(TokioIo::new(&mut stream), service));
            self.watch(serving, |serving| serving.as_mut().graceful_shutdown())
                .await;
            if stream.heads.refusal.is_some() {
                self.count("inflight");
            }
            return;
        }
        let serving = http1::Builder::new()
            .max_buf_size(outer_bound as usize)
            .serve_connection(TokioIo::new(&mut stream), service);
        let overdue = self
            .watch(serving, |serving| Pin::new(serving).graceful_shutdown())
            .await;
        let failure = match self.activity.head() {
            bytes if bytes > longest => {
                self.count("headers");
                self.head_too_long()
            }
            _ if let Some(failure) = stream.heads.refusal => {
                self.count("inflight");
                *failure
            }
            1.. if overdue == Some(Overdue::Head) => HttpError::limit(
                StatusCode::REQUEST_TIMEOUT,
                "the wait for the request's headers",
                "header_timeout",
                Time(self.header_timeout()),
            ),
            _ => return,
        };
        refuse(stream.stream, &failure).await;
    }

    /// Drives the connection until it ends or is overdue. `finish` ends it after the replies under way.
    async fn watch<F: Future + Unpin>(
        &self,
        mut serving: F,
        finish: impl Fn(&mut F),
    ) -> Option<Overdue> {
        let mut watch = Watch::new(self.opened);
        let mut tick = pin!(sleep(TICK));
        let mut finishing = false;
        loop {
            tokio::select! {
                biased;
                _ = &mut serving => return None,
                () = &mut tick => tick.as_mut().reset(Instant::now() + TICK),
            }
            let overdue = watch.look(&self.activity, &self.limits, self.header_timeout());
            match overdue {
                Some(Overdue::Head) => self.count("header_timeout"),
                Some(Overdue::Send) => self.count("send_timeout"),
                Some(Overdue::Idle) if finishing => {}
                Some(Overdue::Idle) | None => {
                    // A close takes two steps: `closing` is set, and at the next tick `finish` is called.
                    // One tick passes between them, so that a request that is on its way
                    // is answered, with `Connection: close`, and not cut off.
                    let ending = self.state.closing.is_cancelled() || self.is_over_limit();
                    if !finishing
                        && (overdue.is_some() || self.closing.swap(ending, Relaxed))
                        && self.activity.head() == 0
                    {
                        finishing = true;
                        finish(&mut serving);
                    }
                    continue;
                }
            }
            return overdue;
        }
    }

    async fn exchange(
        self: Arc<Self>,
        request: Request<Incoming>,
    ) -> Result<Response<Reply>, Infallible> {
        let (exchange, read) = self.activity.begin();
        let proxy = self.state.proxy.load_full();
        let multiplexed = request.version() == Version::HTTP_2;
        let (mut response, charge) = match self.admit(&request, read, &proxy) {
            Ok(charge) => (proxy.handle(request, &self.peer).await, charge),
            Err(failure) => (proxy.refuse_early(request, &failure, &self.peer), None),
        };
        let last = self.is_over_limit()
            || self.closing.load(Relaxed)
            || response.status() == StatusCode::SERVICE_UNAVAILABLE;
        if last && !multiplexed {
            response
                .headers_mut()
                .insert(CONNECTION, HeaderValue::from_static("close"));
        }
        Ok(response.map(|body| Reply {
            body,
            _exchange: exchange.send(),
            _charge: charge,
        }))
    }

    /// Checks the length of a head, of which `read` bytes are known to have come, and counts the
    /// memory of a request that is beyond what any connection may have.
    fn admit(
        &self,
        request: &Request<Incoming>,
        read: u64,
        proxy: &Proxy,
    ) -> Result<Option<Charge>, HttpError> {
        if request.version() != Version::HTTP_2 && read <= USUAL_HEAD.min(self.limits.headers.0) {
            return Ok(None);
        }
        let target = request
            .uri()
            .path_and_query()
            .map_or(0, |target| target.as_str().len());
        let length = target + headers::wire_size(request.headers());
        if length as u64 > self.limits.headers.0 {
            return Err(self.head_too_long());
        }
        let memory = length + request.headers().len() * headers::FIELD_OVERHEAD;
        let is_usual = memory as u64 <= USUAL_HEAD && self.activity.open() <= USUAL_STREAMS;
        let charge = || {
            proxy
                .instance
                .resources
                .budget
                .charge(STREAM_BYTES + memory)
        };
        (!is_usual).then(charge).transpose()
    }

    fn head_too_long(&self) -> HttpError {
        HttpError::limit(
            StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
            "the head of the request",
            "headers",
            self.limits.headers,
        )
    }

    fn count(&self, limit: &str) {
        self.state.proxy.load().instance.count_refusal(limit);
    }
}

/// Answers in HTTP/1.1 where there is no request to answer. What the client still sends is read
/// for a moment, or the system would reset the connection and lose the answer.
async fn refuse(mut stream: impl AsyncRead + AsyncWrite + Unpin, failure: &HttpError) {
    let retry = if failure.status == StatusCode::SERVICE_UNAVAILABLE {
        "retry-after: 1\r\n"
    } else {
        ""
    };
    let fields = "content-type: text/plain\r\ncache-control: no-store\r\naccess-control-allow-origin: *\r\nconnection: close";
    let reply = format!(
        "HTTP/1.1 {}\r\n{retry}{fields}\r\ncontent-length: {}\r\n\r\n{}\n",
        failure.status,
        failure.message.len() + 1,
        failure.message
    );
    let farewell = async {
        stream.write_all(reply.as_bytes()).await?;
        stream.shutdown().await?;
        tokio::io::copy(&mut stream.take(8 << 20), &mut tokio::io::sink()).await
    };
    let _ = timeout(LINGER, Box::pin(farewell)).await;
}

struct Counted(Arc<State>);

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.open.fetch_sub(1, Relaxed);
    }
}

/// A reply's body, which keeps its exchange open.
struct Reply {
    body: Body,
    _exchange: Exchange,
    _charge: Option<Charge>,
}

impl http_body::Body for Reply {
    type Data = Bytes;
    type Error = HttpError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, HttpError>>> {
        Pin::new(&mut self.body).poll_frame(context)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
