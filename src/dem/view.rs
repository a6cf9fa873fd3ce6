//! A file as a map sees it: heights on a regular lattice in the map's own coordinates.
//!
//! A sample depends on its place in the lattice alone, never on the tile that asks for it. That
//! is why neighbours share their edges exactly.

use std::sync::Arc;

use super::crs::Crs;
use super::model::nearest_turn;
use super::patch::{Patch, Point, Rect};
use super::pyramid::Reading;
use super::{Dem, Error};
use crate::format::grid::Grid;

/// The latitude at which Web Mercator ends.
const MERCATOR_LIMIT: f64 = 85.051_128_779_806_59;

/// Projecting is slow, so it is done at the corners of squares of this many samples a side, and
/// within them only if interpolating is off by more than [`SLIP`] of a sample.
const SQUARE: i64 = 16;
const SLIP: f64 = 0.002;

/// For this many samples beyond the file, a filled surface keeps the height of its edge. The drop
/// to sea level thus lies wholly outside the file.
pub const MARGIN: f64 = 2.0;

/// The coordinates of a map.
pub enum Plane {
    Geographic,
    /// Web Mercator, scaled to run from -180 to 180 both ways.
    Mercator,
    Projected(Box<Crs>),
}

/// Sample (0, 0) is at `origin`. Columns run east and rows south.
#[derive(Debug, Clone, Copy)]
pub struct Lattice {
    pub origin: Point,
    pub spacing: [f64; 2],
}

/// What becomes of voids, and of places outside the file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Voids {
    /// Both are NaN.
    Kept,
    /// Voids are interpolated, and outside is sea level.
    Filled,
}

pub struct Sampled {
    pub grid: Grid,
    /// Whether the heights are a sketch, which the pyramid will replace.
    pub provisional: bool,
}

pub struct View {
    pub dem: Arc<Dem>,
    /// The least x and y of the file on the map, and the greatest.
    pub extent: [f64; 4],
    plane: Plane,
    /// The file's cells in one unit of x and of y.
    density: [f64; 2],
    height_offset: f32,
}

impl View {
    pub fn geographic(dem: Arc<Dem>, height_offset: f64) -> Self {
        let extent = dem.footprint;
        Self::new(dem, Plane::Geographic, extent, height_offset)
    }

    pub fn mercator(dem: Arc<Dem>, height_offset: f64) -> Self {
        let y = |latitude: f64| {
            latitude
                .clamp(-MERCATOR_LIMIT, MERCATOR_LIMIT)
                .to_radians()
                .tan()
                .asinh()
                .to_degrees()
        };
        let [west, south, east, north] = dem.footprint;
        Self::new(
            dem,
            Plane::Mercator,
            [west, y(south), east, y(north)],
            height_offset,
        )
    }

    pub fn new(dem: Arc<Dem>, plane: Plane, extent: [f64; 4], height_offset: f64) -> Self {
        let mut view = Self {
            dem,
            extent,
            plane,
            density: [0.0; 2],
            height_offset: height_offset as f32,
        };
        view.density = [0, 1].map(|axis| view.measure_density(axis));
        view
    }

    /// The most cells of the file between two neighbouring samples.
    pub fn step(&self, spacing: [f64; 2]) -> f64 {
        (self.density[0] * spacing[0]).max(self.density[1] * spacing[1])
    }

    /// Where among the file's cells a point of the map lies.
    pub fn locate(&self, [x, y]: Point) -> Option<Point> {
        let geometry = &self.dem.geometry;
        let latitude = match &self.plane {
            Plane::Projected(crs) => return geometry.locate(crs, [x, y]),
            Plane::Geographic => y.clamp(-90.0, 90.0),
            Plane::Mercator => y.to_radians().sinh().atan().to_degrees(),
        };
        geometry.locate(&geometry.wgs84, [nearest_turn(x, 0.0), latitude])
    }

    /// The heights at `samples` of a lattice, from the level of the pyramid that fits its spacing.
    pub fn sample(&self, lattice: Lattice, samples: Rect, voids: Voids) -> Result<Sampled, Error> {
        let pyramid = &self.dem.pyramid;
        let step = self.step(lattice.spacing);
        let finest = pyramid.level_for(step);
        let (margin, outside) = match voids {
            Voids::Kept => (1e-6, f32::NAN),
            Voids::Filled => (MARGIN * step, 0.0),
        };
        let mut wanted = Vec::with_capacity(samples.area() as usize);
        self.place(lattice, samples, |sample, point| {
            if self.dem.geometry.cells.is_near(point, margin) {
                let level = if voids == Voids::Kept {
                    pyramid.level_holding(finest, point)
                } else {
                    finest
                };
                wanted.push(Wanted {
                    index: samples.index(sample),
                    level,
                    point: pyramid.level(level).point(point),
                });
            }
        });
        wanted.sort_by_key(|wanted| wanted.level);

        let mut patch = Patch {
            rect: samples,
            heights: vec![outside; samples.area() as usize],
        };
        let mut reading = pyramid.reading();
        for on_one_level in wanted.chunk_by_mut(|a, b| a.level == b.level) {
            self.read(&mut reading, on_one_level, voids, &mut patch.heights)?;
        }
        patch
            .heights
            .iter_mut()
            .for_each(|height| *height += self.height_offset);
        Ok(Sampled {
            grid: patch.into_grid(),
            provisional: reading.provisional,
        })
    }

    /// Reads the cells around `wanted`, in parts if they lie far apart: round a pole, or at both
    /// ends of a file that spans the globe.
    fn read(
        &self,
        reading: &mut Reading,
        wanted: &mut [Wanted],
        voids: Voids,
        heights: &mut [f32],
    ) -> Result<(), Error> {
        let level = wanted[0].level;
        let Some(rect) = Rect::around(
            wanted.iter().map(|wanted| wanted.point),
            self.dem.pyramid.level(level).cells,
        ) else {
            return Ok(());
        };
        if rect.area() > 8 * wanted.len() as i64 + 4096 {
            let axis = usize::from(rect.height() > rect.width());
            wanted.sort_by(|a, b| a.point[axis].total_cmp(&b.point[axis]));
            let middle =
                wanted.partition_point(|wanted| wanted.point[axis] < rect.point([0.5; 2])[axis]);
            let (before, after) = wanted.split_at_mut(middle.clamp(1, wanted.len() - 1));
            self.read(reading, before, voids, heights)?;
            return self.read(reading, after, voids, heights);
        }
        let patch = match voids {
            Voids::Kept => reading.window(level, rect)?,
            Voids::Filled => reading.filled(level, rect)?,
        };
        for wanted in wanted {
            heights[wanted.index] = patch.bilinear(wanted.point);
        }
        Ok(())
    }

    /// Calls `found` with each sample that may be near the file, and its place among the cells.
    fn place(&self, lattice: Lattice, samples: Rect, mut found: impl FnMut([i64; 2], Point)) {
        let Lattice { origin, spacing } = lattice;
        let exact = |[column, row]: [i64; 2]| {
            let point = [
                origin[0] + column as f64 * spacing[0],
                origin[1] - row as f64 * spacing[1],
            ];
            self.is_near(point, MARGIN * spacing[0])
                .then(|| self.locate(point))?
        };
        for square in samples.in_blocks([SQUARE; 2]).cells() {
            let whole = Rect::of_block(square, [SQUARE; 2]);
            let shortcut = Square::new(whole, exact, SLIP * self.step(spacing));
            for sample in whole.meet(samples).cells() {
                if let Some(point) = shortcut
                    .as_ref()
                    .map(|square| square.at(sample))
                    .or_else(|| exact(sample))
                {
                    found(sample, point);
                }
            }
        }
    }

    /// Far from its own area, a projection is slow at best, and at worst folds back onto the file.
    fn is_near(&self, [x, y]: Point, margin: f64) -> bool {
        let [west, south, east, north] = self.extent;
        let middle = west.midpoint(east);
        matches!(self.plane, Plane::Projected(_))
            || ((south - margin..=north + margin).contains(&y)
                && (nearest_turn(x, middle) - middle).abs() <= (east - west) / 2.0 + margin)
    }

    /// Probes off the centre, where a polar file would have no width.
    fn measure_density(&self, axis: usize) -> f64 {
        let [west, south, east, north] = self.extent;
        let nudge = (east - west).max(north - south) * 1e-4;
        let at = |[across, up]: [f64; 2]| {
            let point = [west + across * (east - west), south + up * (north - south)];
            let mut nudged = point;
            nudged[axis] += nudge;
            let ([x, y], [next_x, next_y]) = (self.locate(point)?, self.locate(nudged)?);
            Some((next_x - x).hypot(next_y - y) / nudge)
        };
        let probes = [[0.3, 0.3], [0.3, 0.7], [0.7, 0.3], [0.7, 0.7]];
        probes.into_iter().filter_map(at).fold(0.0, f64::max)
    }
}

/// A sample's place in the result, and on a level of the pyramid.
struct Wanted {
    index: usize,
    level: usize,
    point: Point,
}

/// Samples over which a projection is as good as linear.
struct Square {
    samples: Rect,
    corners: [Point; 4],
}

impl Square {
    fn new(
        samples: Rect,
        exact: impl Fn([i64; 2]) -> Option<Point>,
        tolerance: f64,
    ) -> Option<Self> {
        let Rect {
            left,
            top,
            right,
            bottom,
        } = samples;
        let corners = [
            exact([left, top])?,
            exact([right, top])?,
            exact([left, bottom])?,
            exact([right, bottom])?,
        ];
        let square = Self { samples, corners };
        // In a conformal projection the errors across and down cancel at the very centre.
        let probe = [left + SQUARE / 2, top + SQUARE / 8];
        let ([x, y], [near_x, near_y]) = (exact(probe)?, square.at(probe));
        ((x - near_x).hypot(y - near_y) <= tolerance).then_some(square)
    }

    fn at(&self, [column, row]: [i64; 2]) -> Point {
        let across = (column - self.samples.left) as f64 / SQUARE as f64;
        let down = (row - self.samples.top) as f64 / SQUARE as f64;
        let between = |from: f64, to: f64, share: f64| from + (to - from) * share;
        let [a, b, c, d] = self.corners;
        [0, 1].map(|axis| {
            between(
                between(a[axis], b[axis], across),
                between(c[axis], d[axis], across),
                down,
            )
        })
    }
}
