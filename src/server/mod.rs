//! Listeners, TLS, connection limits, the admin port, reload and shutdown.

mod admin;
mod connection;
mod heads;
mod stream;
mod system;
#[cfg(test)]
mod tests;
mod tls;
mod watched;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use anyhow::Context;
use arc_swap::{ArcSwap, ArcSwapOption};
use futures_util::FutureExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::config::Config;
use crate::proxy::{Instance, Proxy, Sources};

const BACKLOG: u32 = 4096;
/// How long writes to the stores get to finish, once the last reply has.
const LAST_WRITES: Duration = Duration::from_secs(2);
/// How long the first requests wait for the purges that were made while the node was stopped.
const CATCH_UP: Duration = Duration::from_secs(2);

/// The listeners, and what their connections share.
pub struct Server {
    listener: TcpListener,
    admin: Option<TcpListener>,
    state: Arc<State>,
}

/// What every connection shares.
pub struct State {
    proxy: ArcSwap<Proxy>,
    tls: ArcSwapOption<rustls::ServerConfig>,
    /// The config at the start, of which a part holds until a restart.
    first: Config,
    open: AtomicUsize,
    /// The most connections that the limit on open files leaves room for.
    ceiling: usize,
    closing: CancellationToken,
}

impl Server {
    /// Opens the stores, the routes and the ports. Call it inside a runtime.
    pub fn bind(config: Config, sources: Sources) -> anyhow::Result<Self> {
        let tls = config.tls.as_ref().map(tls::load).transpose()?;
        let listener = listen(config.listen, "listen")?;
        let admin = config
            .admin
            .map(|address| listen(address, "admin"))
            .transpose()?;
        let proxy = Proxy::new(config.clone(), Instance::open(&config)?, sources)?;
        let ceiling = system::raise_file_limit()
            .saturating_sub(2 * config.limits.upstream_requests.get())
            .max(64);
        if ceiling < config.limits.connections.get() {
            tracing::warn!(
                connections = ceiling,
                "the limit on open files leaves room for fewer than `limits.connections`"
            );
        }
        let state = State {
            proxy: ArcSwap::from_pointee(proxy),
            tls: tls.into(),
            first: config,
            open: AtomicUsize::new(0),
            ceiling,
            closing: CancellationToken::new(),
        };
        Ok(Self {
            listener,
            admin,
            state: state.into(),
        })
    }

    /// Refuses what [`Self::bind`] would refuse, but binds no port and changes no file.
    pub fn check(config: &Config) -> anyhow::Result<()> {
        config.tls.as_ref().map(tls::load).transpose()?;
        for (address, key) in [(Some(config.listen), "listen"), (config.admin, "admin")] {
            // Port 0 shows whether the address is this machine's, also beside a running server.
            address
                .map(|address| listen((address.ip(), 0).into(), key))
                .transpose()?;
        }
        Instance::check(config)?;
        Proxy::new(
            config.clone(),
            Instance::without_stores(config, 0)?,
            &|_| None,
        )
        .map(drop)
    }

    pub fn address(&self) -> std::io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    pub fn admin_address(&self) -> std::io::Result<Option<SocketAddr>> {
        self.admin.as_ref().map(TcpListener::local_addr).transpose()
    }

    pub fn state(&self) -> Arc<State> {
        self.state.clone()
    }

    /// Serves until `stop` resolves, and then until the replies under way have ended.
    pub async fn run(self, stop: impl Future<Output = ()>) {
        let Self {
            listener,
            admin,
            state,
        } = self;
        let instance = state.proxy.load().instance.clone();
        let serving = async {
            instance.catch_up(CATCH_UP).await;
            let connections = TaskTracker::new();
            let serve =
                |(stream, peer)| connections.spawn(connection::serve(state.clone(), stream, peer));
            let mut stop = std::pin::pin!(stop);
            loop {
                tokio::select! {
                    accepted = accept(&listener) => drop(serve(accepted)),
                    () = &mut stop => break,
                }
            }
            // Closing the listener would reset those that the system has accepted already.
            while let Some(Ok(accepted)) =
                tokio::task::unconstrained(listener.accept()).now_or_never()
            {
                serve(accepted);
            }
            drop(listener);
            state.closing.cancel();
            connections.close();
            tracing::info!(connections = connections.len(), "shutting down");
            if timeout(
                state.proxy.load().config.limits.shutdown_timeout.0,
                connections.wait(),
            )
            .await
            .is_err()
            {
                tracing::warn!(
                    connections = connections.len(),
                    "`limits.shutdown_timeout` has passed; closing what is left"
                );
            }
            let _ = timeout(LAST_WRITES, instance.cache.settle()).await;
        };
        tokio::select! {
            () = serving => {}
            () = admin::serve(admin, &state) => {}
            () = instance.follow_fleet() => {}
            () = Proxy::prefetch(|| state.proxy.load_full()) => {}
        }
    }
}

impl State {
    /// Takes a new config and its certificates, or on any error keeps the old ones whole.
    /// Requests under way end with the config that they began with.
    pub fn reload(&self, config: anyhow::Result<Config>) {
        let result = config.and_then(|config| self.swap(config));
        let label = if result.is_ok() { "ok" } else { "error" };
        match result {
            Ok(()) => tracing::info!("reloaded"),
            Err(cause) => tracing::error!(
                cause = format!("{cause:#}"),
                "cannot reload; the old config stays"
            ),
        }
        self.proxy
            .load()
            .instance
            .resources
            .metrics
            .reloads
            .with_label_values(&[label])
            .inc();
    }

    fn swap(&self, config: Config) -> anyhow::Result<()> {
        let old = self.proxy.load_full();
        let tls = config.tls.as_ref().map(tls::load).transpose()?;
        let new = Arc::new(Proxy::new(config, old.instance.clone(), &|_| None)?);
        for key in self.first.needs_restart(&new.config) {
            tracing::warn!(key, "this change takes effect at the next start");
        }
        self.tls.store(tls);
        self.proxy.store(new);
        Ok(())
    }

    fn connections(&self) -> usize {
        self.open.load(Relaxed)
    }
}

fn listen(address: SocketAddr, key: &str) -> anyhow::Result<TcpListener> {
    let bind = || {
        let socket = if address.is_ipv4() {
            TcpSocket::new_v4()
        } else {
            TcpSocket::new_v6()
        }?;
        #[cfg(unix)]
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    bind().with_context(|| format!("cannot listen on {address}; give `{key}` another address"))
}

/// A failed accept, as when files run out, is waited out.
async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok(accepted) => return accepted,
            Err(cause) if cause.kind() == std::io::ErrorKind::ConnectionAborted => {}
            Err(cause) => {
                tracing::warn!(%cause, "cannot accept a connection");
                sleep(Duration::from_millis(200)).await;
            }
        }
    }
}
