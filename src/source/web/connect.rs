//! Opening a TCP connection to an upstream, directly or through a forward proxy.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use anyhow::ensure;
use futures_util::future::BoxFuture;
use http::{HeaderValue, Uri};
use hyper::rt::{Read, ReadBufCursor, Write};
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::legacy::connect::{Connected, Connection, HttpConnector};
use hyper_util::client::proxy::matcher::Matcher;
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tower_service::Service;

/// Shared among a host's addresses, which are tried in turn.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

const PROXY_VARIABLES: [&str; 6] = [
    "HTTP_PROXY",
    "HTTPS_PROXY",
    "ALL_PROXY",
    "http_proxy",
    "https_proxy",
    "all_proxy",
];

#[derive(Clone)]
pub struct Connector {
    tcp: HttpConnector,
    proxies: Option<Arc<Matcher>>,
}

/// A connection, and whether requests on it must name their whole URL for a forward proxy.
pub struct Dialed {
    stream: TokioIo<TcpStream>,
    is_to_proxy: bool,
}

impl Connector {
    /// `proxy` is the route's `upstream_proxy`, and `timeout` its `upstream_timeout`.
    pub fn new(proxy: Option<&str>, timeout: Duration) -> anyhow::Result<Self> {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_keepalive(Some(Duration::from_secs(30)));
        tcp.set_connect_timeout(Some(CONNECT_TIMEOUT.min(timeout)));
        let proxies = match proxy.map(str::trim) {
            None => None,
            Some("env") => Some(Matcher::from_env()),
            Some(url) => {
                // The URL may hold a password, so the error does not repeat it.
                let is_http =
                    url::Url::parse(url).is_ok_and(|url| url.scheme() == "http" && url.has_host());
                ensure!(
                    is_http,
                    "`upstream_proxy` is \"env\", or a URL such as http://proxy.example:3128"
                );
                Some(Matcher::builder().all(url.to_owned()).build())
            }
        };
        Ok(Self {
            tcp,
            proxies: proxies.map(Arc::new),
        })
    }

    /// The `Proxy-Authorization` of a request that is not tunnelled.
    pub fn authorization(&self, uri: &Uri) -> Option<HeaderValue> {
        let proxy = self
            .proxies
            .as_ref()?
            .intercept(uri)
            .filter(|_| uri.scheme_str() == Some("http"))?;
        proxy.basic_auth().cloned()
    }

    /// What to add to the message of a failure to connect.
    pub fn advice(&self) -> &'static str {
        let is_set = |name: &&str| std::env::var_os(name).is_some_and(|value| !value.is_empty());
        match self.proxies {
            Some(_) => " (this route has an `upstream_proxy`)",
            None if PROXY_VARIABLES.iter().any(is_set) => {
                "; the environment names a proxy, which is used only with `upstream_proxy = \"env\"`"
            }
            None => "",
        }
    }
}

impl Service<Uri> for Connector {
    type Response = Dialed;
    type Error = Box<dyn std::error::Error + Send + Sync>;
    type Future = BoxFuture<'static, Result<Dialed, Self::Error>>;

    fn poll_ready(&mut self, context: &mut Context) -> Poll<Result<(), Self::Error>> {
        self.tcp.poll_ready(context).map_err(Into::into)
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let (mut tcp, proxy) = (
            self.tcp.clone(),
            self.proxies
                .as_ref()
                .and_then(|proxies| proxies.intercept(&uri)),
        );
        Box::pin(async move {
            let (stream, is_to_proxy) = match proxy {
                None => (tcp.call(uri).await?, false),
                Some(proxy) if proxy.uri().scheme_str() != Some("http") => {
                    return Err("only an http:// proxy can be used".into());
                }
                Some(proxy) if uri.scheme_str() == Some("http") => {
                    (tcp.call(proxy.uri().clone()).await?, true)
                }
                Some(proxy) => {
                    let mut tunnel = Tunnel::new(proxy.uri().clone(), tcp);
                    if let Some(authorization) = proxy.basic_auth() {
                        tunnel = tunnel.with_auth(authorization.clone());
                    }
                    (tunnel.call(uri).await?, false)
                }
            };
            Ok(Dialed {
                stream,
                is_to_proxy,
            })
        })
    }
}

impl Connection for Dialed {
    fn connected(&self) -> Connected {
        self.stream.connected().proxy(self.is_to_proxy)
    }
}

impl Read for Dialed {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: ReadBufCursor,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl Write for Dialed {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
