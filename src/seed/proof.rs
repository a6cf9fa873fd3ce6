//! Reads the area back with the upstream cut off, and finds for how long it will hold.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};

use super::client::Client;
use super::work;
use crate::cache::Cache;
use crate::config::Kind;
use crate::service::kinds;
use crate::service::plan::Coverage;

const MINUTE: u64 = 60;
const HOUR: u64 = 60 * MINUTE;
const DAY: u64 = 24 * HOUR;
/// The shortest time that is worded as 30 days.
const MONTH: Duration = Duration::from_secs(30 * DAY - DAY / 2);
const STALE_ADVICE: &str = "give the route a long `stale_if_error`, such as \"90d\"";

/// For how long the whole area is served without the upstream.
#[derive(Default)]
pub struct Hold {
    /// The time of the entry that lapses first, and its path. `None` if none ever does.
    shortest: Option<(Duration, String)>,
    /// How long the stores keep a record. `None` if one keeps it until it is evicted.
    retention: Option<Duration>,
    pinned: bool,
}

/// Asks for every document and tile once more, of the stores alone. `tiles` is the number that
/// were seeded. With `pin`, all that answers is pinned.
pub async fn read_back(
    client: &Client,
    kind: Kind,
    coverage: &Coverage<'_>,
    concurrency: usize,
    tiles: u64,
    pin: bool,
) -> anyhow::Result<Hold> {
    const FAILED: &str = "the area cannot be loaded without the upstream";
    let cache = client.cache();
    cache.cut_off().await;
    let retentions = cache.stores().iter().map(|store| store.retention());
    let mut hold = Hold {
        shortest: None,
        retention: retentions
            .collect::<Option<Vec<_>>>()
            .and_then(|times| times.into_iter().max()),
        pinned: pin,
    };
    let ranges = kinds::plan(client, kind, coverage).await.context(FAILED)?;
    let tally = work::work(client, &ranges, concurrency, async |tally| {
        tally.ensure_no_failure().context(FAILED)?;
        hold.take_in(cache).await
    })
    .await?;
    ensure!(
        tally.present() >= tiles,
        "{FAILED}: only {} of its {tiles} tiles were found again; run the same command once more",
        tally.present()
    );
    Ok(hold)
}

impl Hold {
    /// What the operator should know, if the area holds for less than a month.
    pub fn warning(&self) -> Option<String> {
        let (_, path) = self.shortest.as_ref().filter(|(time, _)| *time < MONTH)?;
        Some(format!(
            "that is under a month. {path} lapses first; {STALE_ADVICE}"
        ))
    }

    /// Counts the entries that have answered since the last call, and has the stores keep them.
    async fn take_in(&mut self, cache: &Cache) -> anyhow::Result<()> {
        let mut keys: Vec<Arc<str>> = Vec::new();
        for held in cache.take_held() {
            if let Some(time) = held.time
                && self
                    .shortest
                    .as_ref()
                    .is_none_or(|(least, _)| time < *least)
            {
                let path = held.key.lines().next().unwrap_or_default();
                ensure!(
                    time.as_secs() >= MINUTE,
                    "without the upstream, {path} is served for less than a minute; {STALE_ADVICE}"
                );
                self.shortest = Some((time, path.to_owned()));
            }
            keys.push(held.key);
        }
        keys.sort_unstable();
        keys.dedup();
        for store in cache.stores() {
            store.renew(&keys).await?;
            if self.pinned && !store.is_shared() {
                ensure!(
                    store.pin(&keys).await? == keys.len() as u64,
                    "a part of the area is not on disk, and cannot be pinned; raise the disk cache's `size`, or seed less"
                );
            }
        }
        Ok(())
    }
}

impl fmt::Display for Hold {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let shortest = self.shortest.as_ref().map(|(time, _)| *time);
        f.write_str("read back without the upstream: the area holds ")?;
        match shortest.into_iter().chain(self.retention).min() {
            Some(time) => write!(f, "for {}", roughly(time))?,
            None => f.write_str("with no time limit")?,
        }
        f.write_str(match self.pinned {
            true => ", and is pinned",
            false => ", unless it is evicted",
        })
    }
}

/// To the nearest of the largest unit that it has two of.
fn roughly(time: Duration) -> String {
    let seconds = time.as_secs();
    let (unit, name) = [(DAY, "days"), (HOUR, "hours"), (MINUTE, "minutes")]
        .into_iter()
        .find(|(unit, _)| seconds >= 2 * unit)
        .unwrap_or((1, "seconds"));
    format!("{} {name}", seconds.saturating_add(unit / 2) / unit)
}
