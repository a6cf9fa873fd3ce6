//! A runtime for the requests that blocking code makes, since that code may itself be blocking
//! the server's runtime, or run where there is none.

use std::sync::{LazyLock, mpsc};

use tokio::runtime::{Builder, Runtime};

use crate::dem::{Error, turn};

/// Far more than all sources may have waiting, so that none waits for a thread that another holds.
const MAX_THREADS: usize = 4096;

static RUNTIME: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    Builder::new_multi_thread()
        .worker_threads(1)
        .max_blocking_threads(MAX_THREADS)
        .thread_name("sources")
        .enable_all()
        .build()
});

pub fn runtime() -> Result<&'static Runtime, Error> {
    RUNTIME
        .as_ref()
        .map_err(|cause| Error::Io(format!("cannot start a thread: {cause}")))
}

/// Blocks until `work` is done, without a core's permit.
pub fn wait<T: Send + 'static>(
    work: impl Future<Output = Result<T, Error>> + Send + 'static,
) -> Result<T, Error> {
    let (done, result) = mpsc::sync_channel(1);
    runtime()?.spawn(async move { drop(done.send(work.await)) });
    turn::waiting(|| result.recv())
        .map_err(|_| Error::Io("terrapace failed on a request; its log has the place".into()))?
}
