//! Many files as one raster. Each is opened when its cells are first needed.

pub mod files;
pub mod index;
pub mod vrt;

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;
use tracing::Dispatch;
use tracing::subscriber::NoSubscriber;

use super::{Crs, Error, Layer, Options, Patch, Placement, Raster, ReadBlock, Rect, Region};
use crate::dem::memo::Memo;
use crate::dem::parts::{Parts, outline};
use crate::dem::remote::{Location, RemoteFile, Watch};

const BLOCK: [i64; 2] = [128; 2];
/// What an open file counts for in the memory budget. It keeps their number under 200.
const OPEN_FILE: usize = 1 << 20;
/// The most rectangles in which a mosaic is said to have heights.
const MAX_REGIONS: usize = 256;
/// Positions that differ by less than this share of a cell are the same.
const SAME: f64 = 1e-3;

/// One file of a mosaic.
pub struct Member {
    pub location: Location,
    /// The left, top, width and height of its place among the mosaic's cells.
    pub place: [f64; 4],
    /// The same of the part of the file that is shown there. `None` for all of it.
    pub window: Option<[f64; 4]>,
    pub nodata: Option<f64>,
    /// The file as it was when its place was noted.
    pub watch: Option<Watch>,
}

impl Member {
    /// The cells of the mosaic whose centres are on this file.
    fn cells(&self) -> Rect {
        let [left, top, width, height] = self.place;
        let [left, top, right, bottom] =
            [left, top, left + width, top + height].map(|at| at.round().clamp(-1e12, 1e12) as i64);
        Rect {
            left,
            top,
            right,
            bottom,
        }
    }
}

/// Where files overlap, the first of `members` that has a height wins.
pub fn raster(
    members: Vec<Member>,
    within: Option<Rect>,
    crs: Crs,
    placement: Placement,
    options: &Options,
) -> Result<Raster, Error> {
    let rects: Vec<_> = members
        .iter()
        .map(|member| within.map_or(member.cells(), |within| member.cells().meet(within)))
        .collect();
    let cells = rects
        .iter()
        .copied()
        .filter(|rect| rect.area() > 0)
        .reduce(Rect::join)
        .ok_or_else(|| Error::refused("the mosaic has no file on it"))?;
    let parts = Arc::new(Parts::new(rects));
    let mosaic = Mosaic {
        reported: members.iter().map(|_| false.into()).collect(),
        members,
        parts: parts.clone(),
        options: options.clone(),
        open: Memo::default(),
        damaged: Mutex::default(),
    };
    // The files of one product have the same overviews. Of the first few, one should be sound.
    let mut coarsest = 1.0;
    for index in 0..mosaic.members.len().min(4) {
        match mosaic.member(index) {
            Ok(opened) => {
                coarsest = opened
                    .raster
                    .layers
                    .last()
                    .map_or(1.0, |layer| layer.scale[0])
            }
            Err(Error::Damaged(_) | Error::Refused(_)) if index + 1 < mosaic.members.len() => {
                continue;
            }
            Err(error) => return Err(error.within(mosaic.members[index].location.name())),
        }
        break;
    }
    let layer = |halvings: u32| Layer {
        cells: cells.in_blocks([1 << halvings; 2]),
        scale: [f64::from(1 << halvings); 2],
        block: BLOCK,
        present: None,
        parts: Some(parts.clone()),
    };
    let layers = (0..=(coarsest.log2().round() as u32).min(16))
        .map(layer)
        .collect();
    Ok(Raster {
        crs,
        placement,
        layers,
        blocks: Box::new(mosaic),
        is_corrected: false,
    })
}

struct Mosaic {
    members: Vec<Member>,
    parts: Arc<Parts>,
    options: Options,
    open: Memo,
    /// Whether the log has named each member as damaged.
    reported: Vec<AtomicBool>,
    /// For the blocks of the full resolution that lack heights because of damage: where, and why.
    damaged: Mutex<HashMap<[i64; 2], Damage>>,
}

/// The cells of one block that could not be read, and why.
type Damage = Vec<(Rect, Error)>;

/// A member that is open, and its decoded blocks.
struct Opened {
    raster: Raster,
    blocks: Memo,
}

impl ReadBlock for Mosaic {
    fn read(&self, layer: usize, block: [i64; 2]) -> Result<Patch, Error> {
        let (mut patch, factor) = (Patch::void(Rect::of_block(block, BLOCK)), 1 << layer);
        let mut found: Vec<_> = self.parts.meeting(patch.rect.times(factor)).collect();
        found.sort_by_key(|&(_, index)| index);
        let mut damaged = Vec::new();
        for (cells, index) in found {
            let [left, top, right, bottom] = [cells.left, cells.top, cells.right, cells.bottom]
                .map(|at| (at + (factor - 1) / 2).div_euclid(factor));
            let part = Rect {
                left,
                top,
                right,
                bottom,
            }
            .meet(patch.rect);
            if part.area() == 0 || !has_void(&patch, part) {
                continue;
            }
            let own = match self.resample(index, factor as f64, part) {
                Ok(own) => own,
                Err(error @ Error::Io(_)) => {
                    self.open.forget([index as i64; 3]);
                    return Err(error);
                }
                Err(error) => {
                    let error = error.within(self.members[index].location.name());
                    if !self.reported[index].swap(true, Relaxed) {
                        tracing::warn!(
                            "a file of the mosaic cannot be read, so its tiles fail: {error}"
                        );
                    }
                    damaged.push((part, error));
                    continue;
                }
            };
            for row in part.top..part.bottom {
                for (height, &own) in patch.row_mut(row, part).iter_mut().zip(own.row(row, part)) {
                    if height.is_nan() {
                        *height = own;
                    }
                }
            }
        }
        damaged.retain(|&(part, _)| has_void(&patch, part));
        if layer == 0 && !damaged.is_empty() {
            self.damaged.lock().insert(block, damaged);
        }
        Ok(patch)
    }

    fn damage(&self, rect: Rect) -> Option<Error> {
        let damaged = self.damaged.lock();
        let mut near = rect
            .in_blocks(BLOCK)
            .cells()
            .filter_map(|block| damaged.get(&block))
            .flatten();
        near.find(|(part, _)| part.meet(rect).area() > 0)
            .map(|(_, error)| error.clone())
    }

    fn is_remote(&self) -> bool {
        matches!(self.members[0].location, Location::Remote(..))
    }

    fn regions(&self) -> Option<Vec<Region>> {
        let rects: Vec<_> = self.parts.all().filter(|rect| rect.area() > 0).collect();
        Some(
            outline(&rects, MAX_REGIONS)
                .into_iter()
                .map(|cells| Region { cells, scale: 1.0 })
                .collect(),
        )
    }
}

fn has_void(patch: &Patch, part: Rect) -> bool {
    (part.top..part.bottom).any(|row| patch.row(row, part).iter().any(|height| height.is_nan()))
}

/// Runs `open` without its warnings, which thousands of files would repeat.
fn quietly<T>(open: impl FnOnce() -> T) -> T {
    static SILENT: LazyLock<Dispatch> = LazyLock::new(|| Dispatch::new(NoSubscriber::default()));
    tracing::dispatcher::with_default(&SILENT, open)
}

impl Mosaic {
    fn member(&self, index: usize) -> Result<Arc<Opened>, Error> {
        self.open.get([index as i64; 3], || {
            let Member {
                location,
                nodata,
                watch,
                ..
            } = &self.members[index];
            if watch.as_ref().is_some_and(|watch| !watch.is_current()) {
                return Err(Error::damaged("it has changed since the mosaic was opened"));
            }
            let options = Options {
                nodata: nodata.or(self.options.nodata),
                ..self.options.clone()
            };
            let raster = match location {
                Location::Path(path) if !path.exists() => {
                    return Err(Error::damaged("the file does not exist"));
                }
                Location::Path(path) => quietly(|| super::open_unplaced(path, &options))?,
                Location::Remote(network, target) => {
                    let file = RemoteFile::open(network, target)?;
                    quietly(|| super::open_remote(file, &options))?
                }
            };
            let weight = OPEN_FILE + raster.blocks.weight();
            Ok((
                Opened {
                    raster,
                    blocks: Memo::default(),
                },
                weight,
            ))
        })
    }

    /// A member's heights at `part` of a layer whose cells are `factor` times the mosaic's.
    fn resample(&self, index: usize, factor: f64, part: Rect) -> Result<Patch, Error> {
        let (member, opened) = (&self.members[index], self.member(index)?);
        let layers = &opened.raster.layers;
        let whole = layers[0].cells;
        let window = member
            .window
            .unwrap_or([whole.left, whole.top, whole.width(), whole.height()].map(|at| at as f64));
        let ratio = [0, 1].map(|axis| window[axis + 2] / member.place[axis + 2]);
        let layer = layers
            .iter()
            .rposition(|layer| layer.scale[0] <= factor * ratio[0] * std::f64::consts::SQRT_2)
            .unwrap_or(0);
        let Layer { scale, cells, .. } = layers[layer];
        let point = |cell: [i64; 2]| {
            [0, 1].map(|axis| {
                (((cell[axis] as f64 + 0.5) * factor - member.place[axis]) * ratio[axis]
                    + window[axis])
                    / scale[axis]
            })
        };
        let corners = [[part.left, part.top], [part.right - 1, part.bottom - 1]];
        let shift = [0, 1].map(|axis| {
            (point(corners[0])[axis] - 0.5).round().clamp(-1e13, 1e13) as i64 - corners[0][axis]
        });
        let is_aligned = corners.iter().all(|&cell| {
            (0..2).all(|axis| {
                (point(cell)[axis] - 0.5 - (cell[axis] + shift[axis]) as f64).abs() < SAME
            })
        });
        if is_aligned {
            let own = Rect::new(
                [part.left + shift[0], part.top + shift[1]],
                [part.width(), part.height()],
            );
            return Ok(Patch {
                rect: part,
                ..opened.window(layer, own)?
            });
        }
        let reach = Rect::around(corners.into_iter().map(point), cells)
            .filter(|reach| (1..=super::MAX_BLOCK_CELLS).contains(&reach.area()));
        let own = opened.window(layer, reach.ok_or_else(|| Error::refused("it is far finer than the mosaic; add overviews with `gdaladdo -r average FILE`"))?)?;
        Ok(Patch {
            rect: part,
            heights: part.cells().map(|cell| own.bilinear(point(cell))).collect(),
        })
    }
}

impl Opened {
    fn window(&self, layer: usize, rect: Rect) -> Result<Patch, Error> {
        let (own, mut patch) = (&self.raster.layers[layer], Patch::void(rect));
        let inside = rect.meet(own.cells);
        for block in inside
            .in_blocks(own.block)
            .cells()
            .filter(|&block| inside.area() > 0 && own.holds(block))
        {
            let block = self.blocks.get([layer as i64, block[0], block[1]], || {
                let block = self.raster.blocks.read(layer, block)?;
                let bytes = size_of_val(&block.heights[..]);
                Ok((block, bytes))
            })?;
            patch.copy_from(&block, inside);
        }
        Ok(patch)
    }
}
