//! Asking the proxy, in this process, for what a client would: to fill the stores, or to try a route.

pub mod client;
pub mod probe;
mod proof;
#[cfg(test)]
mod tests;
mod work;

use std::io::Write;

use anyhow::Context;

use self::client::Client;
use self::proof::Hold;
use crate::config::Route;
use crate::service::kinds;
use crate::service::plan::Coverage;

/// Fetches the area, writes the count of its tiles to `summary`, and reads it back.
pub async fn seed(
    client: &Client,
    route: &Route,
    coverage: &Coverage<'_>,
    concurrency: usize,
    pin: bool,
    mut summary: impl Write,
) -> anyhow::Result<Hold> {
    client.cache().start_seeding();
    let ranges = kinds::plan(client, route.kind, coverage).await?;
    let tally = work::work(client, &ranges, concurrency, async |_| Ok(())).await?;
    writeln!(summary, "{tally}").context("cannot print the summary")?;
    tally.verdict()?;
    proof::read_back(
        client,
        route.kind,
        coverage,
        concurrency,
        tally.present(),
        pin,
    )
    .await
}
