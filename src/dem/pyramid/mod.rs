//! A file's heights at every resolution: its own overviews where it has them, averages elsewhere.
//!
//! An average comes out the same whether it is made for one request or read from the store, so
//! tiles agree whenever they were made. Only a sketch differs, and it marks its reading as
//! provisional.

mod build;
mod levels;
mod sketch;
mod store;
#[cfg(test)]
mod tests;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock, Once, OnceLock};

use parking_lot::Mutex;

pub use self::levels::Level;
use self::store::Store;
use super::memo::{Memo, Pool};
use super::patch::{Patch, Point, Rect};
use super::reader::{Layer, ReadBlock};
use super::{Error, turn};

/// A file that is cut short has thousands of damaged blocks, and a few say it all.
const MAX_REPORTS: u64 = 5;

/// Sketches read blocks from all over the file that nothing else needs. A small cache of their own
/// lets neighbours share them, and then reuses their memory, which is cheaper than taking more.
static SKETCHES: LazyLock<Arc<Pool>> = LazyLock::new(|| Pool::new(16 << 20));

/// The most cells that are decoded for a coarse window while there is no store: five by five
/// blocks of the usual size.
const MAX_DECODED: i64 = 25 << 16;

/// Up to this many cells, building the store takes some tenths of a second, and a request waits.
const MAX_WAITED_FOR: i64 = 16 << 20;

pub struct Pyramid {
    layers: Vec<Layer>,
    blocks: Box<dyn ReadBlock>,
    /// From the full resolution to a few cells.
    levels: Vec<Level>,
    cache: Memo,
    sketch_cache: Memo,
    store: OnceLock<Store>,
    /// Held by the request that builds the store.
    building: Mutex<()>,
    in_background: bool,
    /// Starts the build in the background.
    started: Once,
    /// How many blocks could not be read.
    failures: AtomicU64,
    /// Counts readings, so that the background can give way to them.
    readings: AtomicU64,
}

impl Pyramid {
    /// Starts to build in the background if that takes long and the caller is not `patient`. A
    /// remote file is not downloaded for that until a tile needs it.
    pub fn start(layers: Vec<Layer>, blocks: Box<dyn ReadBlock>, patient: bool) -> Arc<Self> {
        let mut pyramid = Self::new(layers, blocks);
        pyramid.in_background = !patient && build::cost(&pyramid) > MAX_WAITED_FOR;
        let pyramid = Arc::new(pyramid);
        if pyramid.in_background && !pyramid.blocks.is_remote() {
            pyramid.start_building();
        }
        pyramid
    }

    fn start_building(self: &Arc<Self>) {
        self.started
            .call_once(|| build::in_background(self.clone()));
    }

    /// Says whether a reading had sketches in it, and sees that they will be replaced.
    pub fn finish(self: &Arc<Self>, reading: Reading) -> bool {
        if reading.provisional {
            self.start_building();
        }
        reading.provisional
    }

    fn new(layers: Vec<Layer>, blocks: Box<dyn ReadBlock>) -> Self {
        Self {
            levels: levels::plan(&layers),
            layers,
            blocks,
            cache: Memo::default(),
            sketch_cache: Memo::within(SKETCHES.clone()),
            store: OnceLock::new(),
            building: Mutex::new(()),
            in_background: false,
            started: Once::new(),
            failures: AtomicU64::new(0),
            readings: AtomicU64::new(0),
        }
    }

    pub fn blocks(&self) -> &dyn ReadBlock {
        &*self.blocks
    }

    pub fn level(&self, index: usize) -> &Level {
        &self.levels[index]
    }

    /// The level whose cells are nearest in size to `step` cells of the full resolution.
    pub fn level_for(&self, step: f64) -> usize {
        let fits =
            |level: &Level| level.scale[0].max(level.scale[1]) <= step * std::f64::consts::SQRT_2;
        self.levels.iter().rposition(fits).unwrap_or(0)
    }

    /// The first level from `finest` that has anything at `point`. In a sparse GeoPackage, some
    /// areas have only coarse tiles.
    pub fn level_holding(&self, finest: usize, point: Point) -> usize {
        let holds = |level: &Level| {
            level
                .layer
                .is_some_and(|layer| self.layers[layer].holds_point(point))
        };
        self.levels.iter().position(holds).unwrap_or(0).max(finest)
    }

    pub fn reading(&self) -> Reading<'_> {
        self.readings.fetch_add(1, Ordering::Relaxed);
        Reading {
            pyramid: self,
            provisional: false,
        }
    }

    /// The layer that `level` is averaged from, and how many of its cells lie along one of the level's.
    fn source(&self, level: usize) -> (usize, i64) {
        let Level { halvings, .. } = self.levels[level];
        let layer = self.levels[level - halvings as usize].layer;
        (layer.unwrap_or_default(), 1 << halvings)
    }

    /// The cells in the file's blocks under `rect`.
    fn cost(&self, level: usize, rect: Rect) -> i64 {
        let (layer, factor) = self.source(level);
        let block = self.layers[layer].block;
        let blocks = rect.times(factor).in_blocks(block);
        blocks.area().saturating_mul(block[0] * block[1])
    }
}

/// The reads for one tile.
pub struct Reading<'a> {
    pyramid: &'a Pyramid,
    /// Whether anything read so far was a sketch.
    pub provisional: bool,
}

impl Reading<'_> {
    /// The heights of a level in `rect`, with its voids.
    pub fn window(&mut self, level: usize, rect: Rect) -> Result<Patch, Error> {
        let pyramid = self.pyramid;
        let stored = pyramid.levels[level].is_stored();
        let file = Averager {
            pyramid,
            cache: &pyramid.cache,
            store: None,
            skips_damage: stored,
        };
        match pyramid.store.get() {
            _ if !stored => file.window(level, rect),
            Some(store) => store.window(level, rect),
            _ if pyramid.cost(level, rect) <= MAX_DECODED => file.window(level, rect),
            _ if pyramid.in_background => {
                self.provisional = true;
                let cache = &pyramid.sketch_cache;
                sketch::window(&Averager { cache, ..file }, level, rect)
            }
            _ => {
                // A server that failed once may answer later, so no failure is kept.
                let _alone = turn::waiting(|| pyramid.building.lock());
                let store = match pyramid.store.get() {
                    Some(store) => store,
                    None => {
                        let store = build::store(pyramid, || Ok(()))?;
                        pyramid.store.get_or_init(|| store)
                    }
                };
                store.window(level, rect)
            }
        }
    }

    /// Like [`Self::window`], with each void interpolated from the next coarser level, itself
    /// filled. The result depends on the place alone, and stays within the heights around it.
    pub fn filled(&mut self, level: usize, rect: Rect) -> Result<Patch, Error> {
        let mut patch = self.window(level, rect)?;
        if !patch.has_void() {
            return Ok(patch);
        }
        let this = &self.pyramid.levels[level];
        let Some(coarser) = self.pyramid.levels.get(level + 1) else {
            let mean = self.window(level, this.cells)?.mean(this.cells);
            let fill = if mean.is_nan() { 0.0 } else { mean };
            patch
                .heights
                .iter_mut()
                .filter(|height| height.is_nan())
                .for_each(|height| *height = fill);
            return Ok(patch);
        };
        let above = |cell| coarser.point(this.centre(cell));
        let voids = rect
            .cells()
            .zip(&patch.heights)
            .filter(|(_, height)| height.is_nan());
        if let Some(reach) = Rect::around(voids.map(|(cell, _)| above(cell)), coarser.cells) {
            let coarse = self.filled(level + 1, reach)?;
            for (cell, height) in rect
                .cells()
                .zip(&mut patch.heights)
                .filter(|(_, height)| height.is_nan())
            {
                *height = coarse.bilinear(above(cell));
            }
        }
        Ok(patch)
    }
}

/// Makes any level from the file's blocks.
struct Averager<'a> {
    pyramid: &'a Pyramid,
    cache: &'a Memo,
    /// The finer levels that are stored already.
    store: Option<&'a Store>,
    /// Whether a damaged block counts as a void. Coarse tiles cover many blocks, and must not fail
    /// for one: without its root tile a client shows nothing.
    skips_damage: bool,
}

impl Averager<'_> {
    fn window(&self, level: usize, rect: Rect) -> Result<Patch, Error> {
        let Level {
            halvings, layer, ..
        } = self.pyramid.levels[level];
        let own = layer.map(|layer| self.of_layer(layer, rect)).transpose()?;
        if halvings == 0 {
            return Ok(own.unwrap_or_else(|| Patch::void(rect)));
        }
        let finer = match self.store {
            Some(store) if self.pyramid.levels[level - 1].is_stored() => {
                store.window(level - 1, rect.times(2))?
            }
            _ => self.window(level - 1, rect.times(2))?,
        };
        let mut patch = finer.halved();
        if let Some(own) = own {
            for (height, own) in patch
                .heights
                .iter_mut()
                .zip(own.heights)
                .filter(|(height, _)| height.is_nan())
            {
                *height = own;
            }
        }
        Ok(patch)
    }

    fn of_layer(&self, layer: usize, rect: Rect) -> Result<Patch, Error> {
        let Layer {
            cells, block: size, ..
        } = self.pyramid.layers[layer];
        let mut patch = Patch::void(rect);
        if rect.meet(cells).area() > 0 {
            for block in rect.meet(cells).in_blocks(size).cells() {
                if let Some(block) = self.block(layer, block)? {
                    patch.copy_from(&block, cells);
                }
            }
        }
        let is_strict = layer == 0 && !self.skips_damage;
        is_strict
            .then(|| self.pyramid.blocks.damage(rect))
            .flatten()
            .map_or(Ok(patch), Err)
    }

    fn block(&self, layer: usize, block: [i64; 2]) -> Result<Option<Arc<Patch>>, Error> {
        let Pyramid { layers, blocks, .. } = self.pyramid;
        if !layers[layer].holds(block) {
            return Ok(None);
        }
        let rect = Rect::of_block(block, layers[layer].block);
        let read = || {
            let place = || {
                format!(
                    "the elevation file's block at column {}, row {}",
                    rect.left, rect.top
                )
            };
            let read = blocks
                .read(layer, block)
                .map_err(|error| match blocks.is_tiles() {
                    true => error,
                    false => error.within(place()),
                });
            read.inspect_err(|error| {
                // Coarse tiles would otherwise hide it.
                if self.pyramid.failures.fetch_add(1, Ordering::Relaxed) < MAX_REPORTS {
                    tracing::warn!("{error}");
                }
            })
        };
        let weighed = || Ok((read()?, rect.area() as usize * size_of::<f32>()));
        let found = match blocks.is_tiles() {
            true => read().map(Arc::new),
            false => self.cache.get([layer as i64, block[0], block[1]], weighed),
        };
        match found {
            Err(Error::Damaged(_) | Error::Refused(_)) if self.skips_damage => Ok(None),
            block => block.map(Some),
        }
    }
}
