//! One surface as a map sees it: heights on a regular lattice in the map's own coordinates.
//!
//! A sample depends on its place in the lattice alone, never on the tile that asks for it. That
//! is why neighbours share their edges exactly.

use std::sync::Arc;

use super::Error;
use super::crs::Crs;
use super::patch::{Patch, Point, Rect};
use super::pyramid::Reading;
use super::surface::{MERCATOR_LIMIT, Surface, nearest_turn};

/// Projecting is slow, so it is done at the corners of squares of this many samples a side, and
/// within them only if interpolating is off by more than [`SLIP`] of a sample.
const SQUARE: i64 = 16;
const SLIP: f64 = 0.002;

/// For this many samples beyond the file, a filled surface keeps the height of its edge. The drop
/// to sea level thus lies wholly outside the file.
pub const MARGIN: f64 = 2.0;

/// A pole's height is the mean of this many samples along the edge of a web map.
const POLE_SAMPLES: i64 = 64;

/// The coordinates of a map.
#[derive(Clone)]
pub enum Plane {
    Geographic,
    /// Web Mercator, scaled to run from -180 to 180 both ways.
    Mercator,
    Projected(Arc<Crs>),
}

impl Plane {
    /// The least x and y of a footprint, and the greatest. Only Web Mercator changes them.
    pub fn extent(&self, [west, south, east, north]: [f64; 4]) -> [f64; 4] {
        let y = |latitude: f64| match self {
            Self::Mercator => latitude
                .clamp(-MERCATOR_LIMIT, MERCATOR_LIMIT)
                .to_radians()
                .tan()
                .asinh()
                .to_degrees(),
            _ => latitude,
        };
        [west, y(south), east, y(north)]
    }
}

/// Sample (0, 0) is at `origin`. Columns run east and rows south.
#[derive(Debug, Clone, Copy)]
pub struct Lattice {
    pub origin: Point,
    pub spacing: [f64; 2],
}

/// What a sampler makes of voids, and of places outside its surface.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Gaps {
    /// Both are NaN.
    Kept,
    /// Voids are interpolated. Beyond the [`MARGIN`] is NaN.
    Filled,
    /// Voids are interpolated, and the edge's heights hold for ever.
    Extended,
}

/// A surface on one map.
pub struct Sampler {
    pub surface: Arc<Surface>,
    /// The least x and y of the surface on the map, and the greatest.
    extent: [f64; 4],
    plane: Plane,
    /// The surface's cells in one unit of x and of y.
    density: [f64; 2],
}

impl Sampler {
    pub fn new(surface: Arc<Surface>, plane: Plane, extent: [f64; 4]) -> Self {
        let mut sampler = Self {
            surface,
            extent,
            plane,
            density: [0.0; 2],
        };
        sampler.density = [0, 1].map(|axis| sampler.measure_density(axis));
        sampler
    }

    /// The most cells of the file between two neighbouring samples.
    pub fn step(&self, spacing: [f64; 2]) -> f64 {
        (self.density[0] * spacing[0]).max(self.density[1] * spacing[1])
    }

    /// Where among the file's cells a point of the map lies.
    pub fn locate(&self, [x, y]: Point) -> Option<Point> {
        let Surface { geometry, caps, .. } = &*self.surface;
        let latitude = match &self.plane {
            Plane::Projected(crs) => return geometry.locate(crs, [x, y]),
            Plane::Geographic => {
                let [south, north] =
                    caps.map(|has_cap| if has_cap { MERCATOR_LIMIT } else { 90.0 });
                y.clamp(-south, north)
            }
            Plane::Mercator => y.to_radians().sinh().atan().to_degrees(),
        };
        geometry.locate(&geometry.wgs84, [nearest_turn(x, 0.0), latitude])
    }

    /// Whether any of `samples` may be near the surface.
    pub fn touches(&self, Lattice { origin, spacing }: Lattice, samples: Rect) -> bool {
        let [x, y] = samples.point([0.5; 2]);
        let reach = samples.width().max(samples.height()) as f64 / 2.0 + MARGIN + 1.0;
        self.is_within(
            [origin[0] + x * spacing[0], origin[1] - y * spacing[1]],
            reach * spacing[0].max(spacing[1]),
        )
    }

    /// The heights at `samples` of a lattice, from the level of the pyramid that fits its spacing.
    /// Sets `provisional` if they are a sketch.
    pub fn sample(
        &self,
        lattice: Lattice,
        samples: Rect,
        gaps: Gaps,
        provisional: &mut bool,
    ) -> Result<Patch, Error> {
        let mut patch = self.sample_grid(lattice, samples, gaps, provisional)?;
        if !matches!(self.plane, Plane::Geographic) {
            return Ok(patch);
        }
        for (sign, _) in [-1.0, 1.0]
            .into_iter()
            .zip(self.surface.caps)
            .filter(|(_, has_cap)| *has_cap)
        {
            let share = |row: i64| {
                let latitude = sign * (lattice.origin[1] - row as f64 * lattice.spacing[1]);
                ((latitude - MERCATOR_LIMIT) / (90.0 - MERCATOR_LIMIT)).clamp(0.0, 1.0) as f32
            };
            if share(samples.top).max(share(samples.bottom - 1)) == 0.0 {
                continue;
            }
            // Towards a pole the heights of the map's edge converge, so that the globe is closed.
            let edge = Lattice {
                origin: [-180.0, sign * MERCATOR_LIMIT],
                spacing: [360.0 / POLE_SAMPLES as f64; 2],
            };
            let edge = self.sample_grid(
                edge,
                Rect::new([0, 0], [POLE_SAMPLES, 1]),
                Gaps::Extended,
                provisional,
            )?;
            let pole = edge.mean(edge.rect);
            for row in (samples.top..samples.bottom).filter(|&row| share(row) > 0.0) {
                for height in patch.row_mut(row, samples) {
                    *height = pole + (*height - pole) * (1.0 - share(row));
                }
            }
        }
        Ok(patch)
    }

    fn sample_grid(
        &self,
        lattice: Lattice,
        samples: Rect,
        gaps: Gaps,
        provisional: &mut bool,
    ) -> Result<Patch, Error> {
        let Surface {
            pyramid,
            geometry,
            parts,
            ..
        } = &*self.surface;
        let step = self.step(lattice.spacing);
        let finest = pyramid.level_for(step);
        let (margin, reach) = match gaps {
            Gaps::Kept => (1e-6, MARGIN),
            Gaps::Filled => (MARGIN * step, MARGIN),
            Gaps::Extended => (f64::INFINITY, f64::INFINITY),
        };
        // Neighbouring samples are mostly on the same part.
        let mut part = parts.is_none().then_some(geometry.cells);
        let mut wanted = Vec::with_capacity(samples.area() as usize);
        self.place(lattice, samples, reach, |sample, point| {
            if !part.is_some_and(|part| part.is_near(point, margin)) {
                match parts.as_ref().and_then(|parts| parts.near(point, margin)) {
                    None => return,
                    found => part = found,
                }
            }
            let level = if gaps == Gaps::Kept {
                pyramid.level_holding(finest, point)
            } else {
                finest
            };
            wanted.push(Wanted {
                index: samples.index(sample),
                level,
                point: pyramid.level(level).point(point),
            });
        });
        wanted.sort_by_key(|wanted| wanted.level);

        let mut patch = Patch::void(samples);
        let mut reading = pyramid.reading();
        for on_one_level in wanted.chunk_by_mut(|a, b| a.level == b.level) {
            self.read(&mut reading, on_one_level, gaps, &mut patch.heights)?;
        }
        *provisional |= pyramid.finish(reading);
        Ok(patch)
    }

    /// Reads the cells around `wanted`, in parts if they lie far apart: round a pole, or at both
    /// ends of a file that spans the globe.
    fn read(
        &self,
        reading: &mut Reading,
        wanted: &mut [Wanted],
        gaps: Gaps,
        heights: &mut [f32],
    ) -> Result<(), Error> {
        let level = wanted[0].level;
        let Some(rect) = Rect::around(
            wanted.iter().map(|wanted| wanted.point),
            self.surface.pyramid.level(level).cells,
        ) else {
            return Ok(());
        };
        if rect.area() > 8 * wanted.len() as i64 + 4096 {
            let axis = usize::from(rect.height() > rect.width());
            wanted.sort_by(|a, b| a.point[axis].total_cmp(&b.point[axis]));
            let middle =
                wanted.partition_point(|wanted| wanted.point[axis] < rect.point([0.5; 2])[axis]);
            let (before, after) = wanted.split_at_mut(middle.clamp(1, wanted.len() - 1));
            self.read(reading, before, gaps, heights)?;
            return self.read(reading, after, gaps, heights);
        }
        let patch = match gaps {
            Gaps::Kept => reading.window(level, rect)?,
            Gaps::Filled | Gaps::Extended => reading.filled(level, rect)?,
        };
        for wanted in wanted {
            heights[wanted.index] = patch.bilinear(wanted.point);
        }
        Ok(())
    }

    /// Calls `found` with each sample that may be within `reach` samples of the surface, and its
    /// place among the cells.
    fn place(
        &self,
        lattice: Lattice,
        samples: Rect,
        reach: f64,
        mut found: impl FnMut([i64; 2], Point),
    ) {
        let Lattice { origin, spacing } = lattice;
        let exact = |[column, row]: [i64; 2]| {
            let point = [
                origin[0] + column as f64 * spacing[0],
                origin[1] - row as f64 * spacing[1],
            ];
            // Far from its own area, a projection is slow at best, and at worst folds back onto the file.
            (matches!(self.plane, Plane::Projected(_)) || self.is_within(point, reach * spacing[0]))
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

    /// Whether a point is no further outside the extent than `margin`.
    fn is_within(&self, [x, y]: Point, margin: f64) -> bool {
        let [west, south, east, north] = self.extent;
        let middle = west.midpoint(east);
        let x = if matches!(self.plane, Plane::Projected(_)) {
            x
        } else {
            nearest_turn(x, middle)
        };
        (south - margin..=north + margin).contains(&y)
            && (x - middle).abs() <= (east - west) / 2.0 + margin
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
