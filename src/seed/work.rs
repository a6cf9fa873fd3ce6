//! Works through the planned tiles, and keeps count.

use std::cell::RefCell;
use std::collections::HashSet;
use std::fmt;

use anyhow::{bail, ensure};
use futures_util::{StreamExt, stream};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use url::Url;

use super::client::{Client, Outcome};
use crate::service::plan::range::TileRange;

/// Tiles for each concurrent request between two waits for the stores. Without those waits, a store
/// that is slower than the upstream would drop records.
const ROUND: usize = 32;
/// Failures in a row that show the upstream to be gone, or to be refusing us.
const HOPELESS: u32 = 16;

/// How the tiles of one pass have fared.
#[derive(Default)]
pub struct Tally {
    fetched: u64,
    cached: u64,
    missing: u64,
    unstorable: u64,
    failed: u64,
    failed_in_a_row: u32,
    last_failure: Option<anyhow::Error>,
    store_errors: u64,
}

/// The tiles of nested sheets that were found missing, by document, level, column and row.
#[derive(Default)]
struct Holes<'a>(RefCell<HashSet<(&'a Url, u8, [i64; 2])>>);

/// Asks for every tile. An error of `after_round`, which is called whenever the stores have caught
/// up, ends the pass.
pub async fn work(
    client: &Client,
    ranges: &[TileRange],
    concurrency: usize,
    mut after_round: impl AsyncFnMut(&mut Tally) -> anyhow::Result<()>,
) -> anyhow::Result<Tally> {
    let total = ranges
        .iter()
        .map(TileRange::count)
        .fold(0, u64::saturating_add);
    ensure!(
        total > 0,
        "the tileset has no tile in that area at those levels; --bbox is west, south, east, north"
    );
    let style =
        ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} tiles, {eta} left")?;
    let bar = ProgressBar::new(total)
        .with_style(style)
        .with_finish(ProgressFinish::AndClear);
    let (mut tally, holes) = (Tally::default(), Holes::default());
    let tiles = ranges.iter().flat_map(|range| {
        range
            .blocks
            .iter()
            .flat_map(|block| block.cells())
            .map(move |cell| (range, cell))
    });
    let mut tiles = tiles.peekable();
    let mut stores_failed = false;
    while tiles.peek().is_some() && tally.failed_in_a_row < HOPELESS {
        let round = stream::iter(tiles.by_ref().take(ROUND * concurrency));
        let mut results = round
            .map(|(range, cell)| seed(client, range, cell, &holes))
            .buffer_unordered(concurrency);
        while tally.failed_in_a_row < HOPELESS
            && let Some(result) = results.next().await
        {
            tally.count(result);
            bar.inc(1);
        }
        client.cache().settle().await;
        let errors = client
            .cache()
            .health()
            .map(|(_, health)| health.errors)
            .sum();
        let failed_now = std::mem::replace(&mut tally.store_errors, errors) < errors;
        ensure!(
            !(failed_now && stores_failed),
            "the cache keeps failing, for the reason logged above"
        );
        stores_failed = failed_now;
        client.await_stores().await?;
        after_round(&mut tally).await?;
    }
    Ok(tally)
}

async fn seed<'a>(
    client: &Client,
    range: &'a TileRange,
    cell: [i64; 2],
    holes: &Holes<'a>,
) -> anyhow::Result<Outcome> {
    let url = range.url(cell)?;
    if range.nested && holes.is_below_one(range, cell) {
        return Ok(Outcome::Missing);
    }
    let outcome = client.tile(&url).await?;
    if range.nested && outcome == Outcome::Missing {
        holes
            .0
            .borrow_mut()
            .insert((&range.base, range.level, cell));
    }
    Ok(outcome)
}

impl<'a> Holes<'a> {
    fn is_below_one(&self, range: &'a TileRange, cell: [i64; 2]) -> bool {
        let holes = self.0.borrow();
        (1..=range.level).any(|up| {
            holes.contains(&(&range.base, range.level - up, cell.map(|index| index >> up)))
        })
    }
}

impl Tally {
    /// The tiles that exist and are in the cache.
    pub fn present(&self) -> u64 {
        self.fetched + self.cached
    }

    /// Gives the last failure, if there was one.
    pub fn ensure_no_failure(&mut self) -> anyhow::Result<()> {
        self.last_failure.take().map_or(Ok(()), Err)
    }

    /// Fails unless every tile was stored, or is missing upstream.
    pub fn verdict(&self) -> anyhow::Result<()> {
        if let Some(failure) = &self.last_failure {
            let stopped = if self.failed_in_a_row >= HOPELESS {
                "stopped, as every tile fails"
            } else {
                "some tiles failed"
            };
            bail!("{stopped}; the same command resumes. The last was {failure:#}");
        }
        ensure!(
            self.store_errors == 0,
            "the cache failed on some tiles, for the reason logged above; the same command resumes"
        );
        ensure!(
            self.unstorable == 0,
            "the upstream does not allow some tiles to be kept; if it calls them `private`, see the route key `cache_private`"
        );
        ensure!(
            self.present() > 0,
            "the upstream has none of these tiles; check --bbox and --levels, or give --template"
        );
        Ok(())
    }

    fn count(&mut self, result: anyhow::Result<Outcome>) {
        let outcome = match result {
            Ok(outcome) => outcome,
            Err(failure) => {
                self.failed += 1;
                self.failed_in_a_row += 1;
                self.last_failure = Some(failure);
                return;
            }
        };
        self.failed_in_a_row = 0;
        *match outcome {
            Outcome::Fetched => &mut self.fetched,
            Outcome::Cached => &mut self.cached,
            Outcome::Missing => &mut self.missing,
            Outcome::Unstorable => &mut self.unstorable,
        } += 1;
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "tiles: {} fetched, {} already cached, {} missing upstream",
            self.fetched, self.cached, self.missing
        )?;
        for (count, what) in [(self.unstorable, "not storable"), (self.failed, "failed")] {
            if count > 0 {
                write!(f, ", {count} {what}")?;
            }
        }
        Ok(())
    }
}
