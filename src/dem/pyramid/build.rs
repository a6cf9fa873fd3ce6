//! Filling the store, in one pass over the file.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::store::{BLOCK, Store};
use super::{Averager, Error, Layer, Memo, Pool, Pyramid, Rect};

/// Some minutes of work and 20 GiB of store: a file of 260,000 by 260,000 cells.
const MAX_CELLS: i64 = 1 << 36;

/// While tiles are being made, the background rests this many times as long as it works.
const REST: u32 = 7;

/// Tiles count as being made for this long after the last one was begun.
const LULL: Duration = Duration::from_millis(200);

/// How long the background waits before it asks a server again that has failed.
const PAUSE: Duration = Duration::from_secs(10);

/// Held while the background reads local files, so that many pyramids take the memory of one.
static BACKGROUND: Mutex<()> = Mutex::new(());

/// The cells of the file that building reads.
pub fn cost(pyramid: &Pyramid) -> i64 {
    let sources = pyramid
        .levels
        .windows(3)
        .filter(|levels| levels[2].halvings == 2);
    let rects = sources
        .filter_map(|levels| levels[0].layer)
        .flat_map(|layer| pyramid.layers[layer].occupied());
    rects.map(Rect::area).fold(0, i64::saturating_add)
}

/// Calls `between_blocks` often, and stops at its first error.
pub fn store(
    pyramid: &Pyramid,
    mut between_blocks: impl FnMut() -> Result<(), Error>,
) -> Result<Store, Error> {
    if cost(pyramid) > MAX_CELLS {
        return Err(Error::refused(
            "the file is too large to average at each start; add overviews with `gdaladdo -r average FILE`",
        ));
    }
    // A pass over a large file would push the blocks that tiles need out of the shared cache.
    let own_cache = (cost(pyramid) > super::MAX_WAITED_FOR)
        .then(|| Memo::within(Pool::new(band_bytes(&pyramid.layers[0]))));
    let cache = own_cache.as_ref().unwrap_or(&pyramid.cache);
    let mut store = Store::new();
    let mut occupied: Vec<Rect> = Vec::new();
    for (index, level) in pyramid.levels.iter().enumerate() {
        occupied.retain(|_| level.halvings > 0);
        occupied
            .iter_mut()
            .for_each(|rect| *rect = rect.in_blocks([2, 2]));
        occupied.extend(
            level
                .layer
                .into_iter()
                .flat_map(|layer| pyramid.layers[layer].occupied()),
        );
        if !level.is_stored() {
            continue;
        }
        let blocks = occupied
            .iter()
            .flat_map(|rect| rect.in_blocks(BLOCK).cells());
        for [row, column] in blocks
            .map(|[column, row]| [row, column])
            .collect::<BTreeSet<_>>()
        {
            let averager = Averager {
                pyramid,
                cache,
                store: Some(&store),
                skips_damage: true,
            };
            let patch = averager.window(index, Rect::of_block([column, row], BLOCK))?;
            store.put(index, [column, row], &patch)?;
            between_blocks()?;
        }
    }
    Ok(store)
}

pub fn in_background(pyramid: Arc<Pyramid>) {
    let thread = std::thread::Builder::new()
        .name("pyramid".into())
        .spawn(move || {
            let is_remote = pyramid.blocks.is_remote();
            let _alone = (!is_remote).then(|| BACKGROUND.lock());
            let started = Instant::now();
            let is_wanted = || Arc::strong_count(&pyramid) > 1;
            let (mut readings, mut resumed, mut busy_until) = (0, started, started);
            let mut give_way = || {
                let before =
                    std::mem::replace(&mut readings, pyramid.readings.load(Ordering::Relaxed));
                if readings != before {
                    busy_until = Instant::now() + LULL;
                }
                if Instant::now() < busy_until {
                    std::thread::sleep((resumed.elapsed() * REST).min(LULL));
                }
                resumed = Instant::now();
                is_wanted()
                    .then_some(())
                    .ok_or_else(|| Error::refused("the file was closed"))
            };
            let store = loop {
                match store(&pyramid, &mut give_way) {
                    Err(Error::Io(_)) if is_remote && is_wanted() => std::thread::sleep(PAUSE),
                    store => break store,
                }
            };
            match store.map(|store| drop(pyramid.store.set(store))) {
                Ok(()) => tracing::info!(
                    seconds = started.elapsed().as_secs_f32(),
                    "the elevation file's pyramid is built"
                ),
                Err(error) if is_wanted() => {
                    tracing::error!("coarse tiles stay rough and uncached: {error}")
                }
                Err(_) => {}
            }
        });
    if let Err(cause) = thread {
        tracing::error!("coarse tiles stay rough and uncached: cannot start a thread: {cause}");
    }
}

/// Room for the file's blocks under one row of stored ones, so that none is decoded twice.
fn band_bytes(layer: &Layer) -> usize {
    let rows = 4 * BLOCK[1] + 2 * layer.block[1];
    let cells = (layer.cells.width() + layer.block[0]).saturating_mul(rows);
    // A tile that does not stay is decoded once more, but a strip once for each stored block.
    let most = if layer.block[0] < layer.cells.width() {
        64 << 20
    } else {
        1 << 30
    };
    cells.saturating_mul(size_of::<f32>() as i64 + 1).min(most) as usize
}
