//! A pyramid of Terrain-RGB, Terrarium or Esri tiles as one raster. Where a tile is missing, its
//! nearest ancestor stands in.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::{Crs, Error, Layer, Patch, Placement, Raster, ReadBlock, Rect, Region};
use crate::dem::memo::Memo;
use crate::dem::parts::{Parts, add_disjoint, outline};
use crate::format::coord::TileCoord;
use crate::format::grid::Grid;
use crate::format::raster::EQUATOR;
use crate::format::rgb::{self, Encoding};
use crate::format::{Limits, lerc};
use crate::http::coding;

/// Its cells are under a centimetre wide.
const DEEPEST: u8 = 24;
const BLOCK: [i64; 2] = [128; 2];
/// The most rectangles in which one level is said to have tiles.
const MAX_REGIONS: usize = 48;

/// The most tiles that a server's coarsest level may have.
const MAX_COARSEST: i64 = 1 << 14;

/// Gives a tile's body, or `None` if there is no such tile. Rows count from the north.
pub type FetchTile = Box<dyn Fn(TileCoord) -> Result<Option<Bytes>, Error> + Send + Sync>;

/// Tiles of heights, each level twice as fine as the one before.
pub struct TilePyramid {
    pub fetch: FetchTile,
    /// `None` for LERC.
    pub encoding: Option<Encoding>,
    pub zooms: RangeInclusive<u8>,
    /// The cells along the side of a tile.
    pub size: usize,
    /// Whether a tile has one more row and column, at the corners of its cells.
    pub at_corners: bool,
    pub crs: Crs,
    /// The north-west corner of the first tile of any level.
    pub origin: [f64; 2],
    /// The side of a cell of the deepest level.
    pub cell: f64,
    /// The least x and y of the data, and the greatest.
    pub extent: [f64; 4],
    /// For each level from 0, rectangles of tiles outside of which there is none, if that is known.
    pub cover: Option<Vec<Vec<Rect>>>,
    /// Whether `fetch` asks a server.
    pub is_remote: bool,
    /// How long a tile is kept before `fetch` is asked again, unless the tiles never change.
    pub lifetime: Option<Duration>,
}

impl TilePyramid {
    /// The tiles of web maps, within `bounds` in degrees.
    pub fn mercator(
        fetch: FetchTile,
        encoding: Encoding,
        zooms: RangeInclusive<u8>,
        size: usize,
        bounds: Option<[f64; 4]>,
    ) -> Result<Self, Error> {
        let zooms = *zooms.start()..=DEEPEST.min(*zooms.end());
        let [mut west, south, mut east, north] = bounds.unwrap_or([-180.0, -90.0, 180.0, 90.0]);
        if west >= east || west < -180.1 || east > 180.1 {
            (west, east) = (-180.0, 180.0);
        }
        // Bounds that mean all of the map are often rounded to 85 degrees.
        let y = |latitude: f64| match latitude.abs() >= 85.0 {
            true => 180f64.copysign(latitude),
            false => latitude.to_radians().tan().asinh().to_degrees(),
        };
        Ok(Self {
            fetch,
            encoding: Some(encoding),
            size,
            at_corners: false,
            crs: Crs::from_epsg(3857).map_err(Error::Refused)?,
            origin: [-EQUATOR / 2.0, EQUATOR / 2.0],
            cell: EQUATOR / (size << zooms.end()) as f64,
            extent: [west.max(-180.0), y(south), east.min(180.0), y(north)]
                .map(|degrees| degrees / 360.0 * EQUATOR),
            zooms,
            cover: None,
            is_remote: false,
            lifetime: None,
        })
    }

    /// How many cells of the deepest level lie along one of `level`.
    fn factor(&self, level: u8) -> i64 {
        1 << (self.zooms.end() - level)
    }
}

/// What one image shows of a set of tiles.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Evidence {
    /// Its side, in pixels.
    pub size: usize,
    /// The encoding under which its colours prove to be heights.
    pub proven: Option<Encoding>,
    /// The encoding under which they are gentle slopes at heights that the Earth has.
    pub possible: Option<Encoding>,
}

impl Evidence {
    /// `None` for an image that cannot hold exact heights, such as a JPEG.
    pub fn of(image: &[u8]) -> Result<Option<Self>, Error> {
        let Some(tile) = rgb::Tile::read(image, &Limits::default())? else {
            return Ok(None);
        };
        // Each encoding reads the other's heights as far from any on the Earth.
        let is_earthly = |&encoding: &Encoding| {
            let mut heights = tile.grid(encoding).heights;
            heights.retain(|&height| height > encoding.height(0) as f32);
            let earthly = heights
                .iter()
                .filter(|height| (-11_500.0..9_000.0).contains(*height))
                .count();
            let gentle = heights
                .array_windows()
                .filter(|[a, b]| (a - b).abs() < 100.0)
                .count();
            earthly * 100 > heights.len() * 99 && gentle * 4 > heights.len() * 3
        };
        let possible = [Encoding::Mapbox, Encoding::Terrarium]
            .into_iter()
            .find(is_earthly);
        Ok(Some(Self {
            size: tile.width(),
            proven: tile.likely_encoding(),
            possible,
        }))
    }

    /// What this image and another of the same set show together.
    pub fn and(self, other: Self) -> Self {
        Self {
            size: other.size,
            proven: self.proven.or(other.proven),
            possible: self.possible.or(other.possible),
        }
    }
}

/// A tile's heights with its voids. `encoding` is `None` for LERC.
pub fn decode(body: Bytes, encoding: Option<Encoding>) -> Result<Grid, Error> {
    let limits = Limits::default();
    let body = coding::unwrap(body, &limits)?.plain;
    let grid = match encoding {
        Some(encoding) => rgb::Tile::read(&body, &limits)?.map(|tile| tile.grid(encoding)),
        None => lerc::Tile::read(&body, &limits)?.map(|tile| tile.grid()),
    };
    let mut grid =
        grid.ok_or_else(|| Error::damaged("it is a picture, and holds no exact heights"))?;
    mark_voids(&mut grid, encoding);
    Ok(grid)
}

/// Black means "no data" in both encodings, and so does any height that the Earth lacks.
fn mark_voids(grid: &mut Grid, encoding: Option<Encoding>) {
    let black = encoding.map_or(f32::NAN, |encoding| encoding.height(0) as f32);
    for height in &mut grid.heights {
        *height = if *height == black || height.abs() > 12_000.0 {
            f32::NAN
        } else {
            *height
        };
    }
}

pub fn open(mut tiles: TilePyramid) -> Result<Raster, Error> {
    let cover = tiles.cover.take();
    if let Some(first) = cover
        .as_ref()
        .and_then(|cover| cover.iter().position(|rects| !rects.is_empty()))
    {
        tiles.zooms = (first as u8).max(*tiles.zooms.start())..=*tiles.zooms.end();
    }
    let TilePyramid {
        origin: [x, y],
        cell,
        extent: [west, south, east, north],
        ..
    } = tiles;
    if tiles.zooms.is_empty()
        || tiles.zooms.len() > 31
        || !(2..=4096).contains(&tiles.size)
        || !cell.is_normal()
    {
        return Err(Error::refused(format!(
            "tiles of {} cells a side on the levels {:?} cannot be read as heights",
            tiles.size, tiles.zooms
        )));
    }
    let count = |distance: f64| (distance / cell).round().clamp(0.0, 1e12) as i64;
    let stated = Rect {
        left: count(west - x),
        top: count(y - north),
        right: count(east - x),
        bottom: count(y - south),
    };
    let mut regions = Vec::new();
    for level in tiles.zooms.clone() {
        let Some(cover) = &cover else { break };
        let (factor, rects) = (
            tiles.factor(level),
            cover.get(usize::from(level)).map_or(&[][..], Vec::as_slice),
        );
        let region = |rect: Rect| Region {
            cells: rect.times(factor * tiles.size as i64).meet(stated),
            scale: factor as f64,
        };
        regions.extend(
            outline(rects, MAX_REGIONS)
                .into_iter()
                .map(region)
                .filter(|region| region.cells.area() > 0),
        );
    }
    if cover.is_none() {
        let coarsest = stated
            .in_blocks([tiles.factor(*tiles.zooms.start()) * tiles.size as i64; 2])
            .area();
        if coarsest > MAX_COARSEST {
            return Err(Error::refused(format!(
                "coarser levels would be averaged from all {coarsest} tiles of level {}; state the tileset's `bounds`, or give it coarser levels",
                tiles.zooms.start()
            )));
        }
        regions.push(Region {
            cells: stated,
            scale: 1.0,
        });
    }
    let mut parts = Vec::new();
    regions
        .iter()
        .for_each(|region| add_disjoint(&mut parts, region.cells));
    let cells = parts.iter().copied().reduce(Rect::join).ok_or_else(|| {
        Error::refused(
            "no tile lies within the bounds that the tileset states; correct its `bounds`",
        )
    })?;
    let parts = Arc::new(Parts::new(parts));
    let layer = |level| {
        let factor = tiles.factor(level);
        Layer {
            cells: cells.in_blocks([factor; 2]),
            scale: [factor as f64; 2],
            block: BLOCK,
            present: None,
            parts: Some(parts.clone()),
        }
    };
    let shift = if tiles.at_corners { cell / 2.0 } else { 0.0 };
    Ok(Raster {
        crs: tiles.crs.clone(),
        placement: Placement::north_up([x - shift, y + shift], [cell; 2]),
        layers: tiles.zooms.clone().rev().map(layer).collect(),
        is_corrected: false,
        blocks: Box::new(Tiles {
            tiles,
            cells,
            regions,
            decoded: Memo::default(),
            opened: Instant::now(),
        }),
    })
}

struct Tiles {
    tiles: TilePyramid,
    /// Of the deepest level.
    cells: Rect,
    regions: Vec<Region>,
    decoded: Memo,
    opened: Instant,
}

impl ReadBlock for Tiles {
    fn read(&self, layer: usize, block: [i64; 2]) -> Result<Patch, Error> {
        self.window(
            self.tiles.zooms.end() - layer as u8,
            Rect::of_block(block, BLOCK),
        )
    }

    fn regions(&self) -> Option<Vec<Region>> {
        Some(self.regions.clone())
    }

    fn is_remote(&self) -> bool {
        self.tiles.is_remote
    }

    fn is_tiles(&self) -> bool {
        true
    }
}

impl Tiles {
    fn cells_of(&self, level: u8) -> Rect {
        self.cells.in_blocks([self.tiles.factor(level); 2])
    }

    fn window(&self, level: u8, rect: Rect) -> Result<Patch, Error> {
        let size = [self.tiles.size as i64; 2];
        let mut patch = Patch::void(rect.meet(self.cells_of(level)));
        for tile in patch.rect.in_blocks(size).cells() {
            let part = Rect::of_block(tile, size).meet(patch.rect);
            for ancestor in (*self.tiles.zooms.start()..=level).rev() {
                let up = level - ancestor;
                match &*self.tile(ancestor, tile.map(|at| at >> up))? {
                    None => continue,
                    Some(own) if up == 0 => patch.copy_from(own, part),
                    Some(_) => self.enlarge(ancestor, f64::from(1u32 << up), part, &mut patch)?,
                }
                break;
            }
        }
        Ok(patch)
    }

    /// Fills `part` from a level that is `factor` times coarser, across the borders of its tiles.
    fn enlarge(&self, level: u8, factor: f64, part: Rect, patch: &mut Patch) -> Result<(), Error> {
        let above = |cell: [i64; 2]| cell.map(|at| (at as f64 + 0.5) / factor);
        let corners = [[part.left, part.top], [part.right - 1, part.bottom - 1]];
        if let Some(reach) = Rect::around(corners.into_iter().map(above), self.cells_of(level)) {
            let coarse = self.window(level, reach)?;
            for cell in part.cells() {
                patch.heights[patch.rect.index(cell)] = coarse.bilinear(above(cell));
            }
        }
        Ok(())
    }

    fn tile(&self, level: u8, [x, y]: [i64; 2]) -> Result<Arc<Option<Patch>>, Error> {
        let age = self.tiles.lifetime.map_or(0.0, |lifetime| {
            self.opened.elapsed().div_duration_f64(lifetime)
        });
        self.decoded
            .get([(age as i64) << 8 | i64::from(level), x, y], || {
                self.decoded.forget_below((age as i64) << 8);
                let place = || format!("the source tile {level}/{x}/{y}");
                let body = (self.tiles.fetch)(TileCoord {
                    level,
                    x: x as u32,
                    y: y as u32,
                })
                .map_err(|error| error.within(place()))?;
                let Some(body) = body.filter(|body| !body.is_empty()) else {
                    return Ok((None, 0));
                };
                let heights = self
                    .decode(level, body)
                    .map_err(|error| error.within(place()))?;
                let bytes = size_of_val(&heights[..]);
                Ok((
                    Some(Patch {
                        rect: Rect::of_block([x, y], [self.tiles.size as i64; 2]),
                        heights,
                    }),
                    bytes,
                ))
            })
    }

    fn decode(&self, level: u8, body: Bytes) -> Result<Vec<f32>, Error> {
        let (grid, size) = (decode(body, self.tiles.encoding)?, self.tiles.size);
        let side = size + usize::from(self.tiles.at_corners);
        if [grid.width, grid.height] != [side; 2] {
            return Err(Error::damaged(format!(
                "it measures {} by {}, and the others {side} by {side}",
                grid.width, grid.height
            )));
        }
        if !self.tiles.at_corners {
            return Ok(grid.heights);
        }
        // The deepest level's samples are the centres of the raster's cells. Those of the others lie between.
        let corners = Patch {
            rect: Rect::new([0, 0], [side as i64; 2]),
            heights: grid.heights,
        };
        let shift = 1.0 - 0.5 / self.tiles.factor(level) as f64;
        let cells = Rect::new([0, 0], [size as i64; 2]).cells();
        Ok(cells
            .map(|cell| corners.bilinear(cell.map(|at| at as f64 + shift)))
            .collect())
    }
}
