//! Running the server as a process: its runtime, its signals and its first lines.

use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;

use tokio::runtime::{Builder, Runtime};

use crate::config::Config;
use crate::proxy::Sources;
use crate::server::{Server, State};

/// Serves until a signal ends it. SIGHUP reloads `file`. `welcome` is given the server's URL, and
/// returns what to print below it.
pub fn serve(
    config: Config,
    sources: Sources,
    file: Option<&Path>,
    welcome: impl FnOnce(&str) -> String,
) -> anyhow::Result<()> {
    super::log::start(config.log);
    let scheme = if config.tls.is_some() {
        "https"
    } else {
        "http"
    };
    let runtime = runtime(config.workers.get())?;
    let result = runtime.block_on(async {
        let server = Server::bind(config, sources)?;
        let stop = signals(server.state(), file)?;
        let address = server.address()?;
        let admin = server
            .admin_address()?
            .map(|admin| format!("admin on http://{admin}\n"))
            .unwrap_or_default();
        let reachable = if address.ip().is_unspecified() {
            SocketAddr::from((Ipv4Addr::LOCALHOST, address.port()))
        } else {
            address
        };
        // Nobody may be reading, and that is no reason not to serve.
        let _ = write!(
            std::io::stdout(),
            "listening on {scheme}://{address}\n{admin}{}",
            welcome(&format!("{scheme}://{reachable}"))
        );
        Ok(tokio::spawn(server.run(stop)).await?)
    });
    runtime.shutdown_timeout(std::time::Duration::from_secs(1));
    result
}

/// One worker gets the scheduler that has no threads to coordinate.
pub fn runtime(workers: usize) -> std::io::Result<Runtime> {
    let mut builder = if workers == 1 {
        Builder::new_current_thread()
    } else {
        Builder::new_multi_thread()
    };
    builder
        .worker_threads(workers)
        .max_blocking_threads(64)
        .enable_all()
        .build()
}

/// Resolves at SIGINT or SIGTERM. A second one ends the process at once.
#[cfg(unix)]
fn signals(
    state: Arc<State>,
    file: Option<&Path>,
) -> std::io::Result<impl Future<Output = ()> + use<>> {
    use tokio::signal::unix::{SignalKind, signal};

    if let Some(file) = file.map(Arc::<Path>::from) {
        let mut hangup = signal(SignalKind::hangup())?;
        tokio::spawn(async move {
            while hangup.recv().await.is_some() {
                let (state, file) = (state.clone(), file.clone());
                let _ =
                    tokio::task::spawn_blocking(move || state.reload(Config::load(&file))).await;
            }
        });
    }
    let (mut interrupt, mut terminate) = (
        signal(SignalKind::interrupt())?,
        signal(SignalKind::terminate())?,
    );
    Ok(async move {
        tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
        tokio::spawn(async move {
            tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
            std::process::exit(1);
        });
    })
}

#[cfg(not(unix))]
fn signals(_: Arc<State>, _: Option<&Path>) -> std::io::Result<impl Future<Output = ()> + use<>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
