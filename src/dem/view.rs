//! An elevation model as a map sees it: its layers blended, and its geoid and offsets added.

use std::sync::Arc;

use super::blend::Blend;
use super::crs::Crs;
use super::patch::{Patch, Point, Rect, extremes};
use super::sampler::{Gaps, Lattice, Plane, Sampler};
use super::surface::{Surface, nearest_turn, overlap, points_in};
use super::{Dem, Error};
use crate::format::grid::Grid;

/// A layer fades into those below it over this many of its cells, and over no fewer samples.
const FADE: f64 = 4.0;
const MAX_FADE_SAMPLES: f64 = 16.0;

/// What becomes of voids, and of places outside the model.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Voids {
    /// Both are NaN.
    Kept,
    /// Voids are interpolated, and outside is sea level.
    Filled,
}

/// Heights on a lattice.
pub struct Sampled {
    pub grid: Grid,
    /// Whether the heights are a sketch, which the pyramid will replace.
    pub provisional: bool,
}

/// An elevation model on one map.
pub struct View {
    pub dem: Arc<Dem>,
    /// The least x and y of the model on the map, and the greatest.
    pub extent: [f64; 4],
    plane: Plane,
    /// From the top.
    sheets: Vec<Sheet>,
    height_offset: f32,
}

/// One of the model's sheets on this map.
struct Sheet {
    heights: Sampler,
    height_offset: f32,
    geoid: Option<Sampler>,
}

/// The samples that are wanted, and whether any so far came from a sketch.
struct Job {
    lattice: Lattice,
    samples: Rect,
    provisional: bool,
}

impl View {
    pub fn geographic(dem: Arc<Dem>, height_offset: f64) -> Self {
        Self::of_the_earth(dem, Plane::Geographic, height_offset)
    }

    pub fn mercator(dem: Arc<Dem>, height_offset: f64) -> Self {
        Self::of_the_earth(dem, Plane::Mercator, height_offset)
    }

    /// The part of a projected map that lies within `extent`.
    pub fn projected(dem: Arc<Dem>, crs: Crs, extent: [f64; 4], height_offset: f64) -> Self {
        let (wgs84, middle) = (
            &dem.top().geometry.wgs84,
            dem.focus[0].midpoint(dem.focus[2]),
        );
        let degrees = points_in(extent).filter_map(|point| crs.transform(wgs84, point));
        let window = extremes(degrees.map(|[x, y]| [nearest_turn(x, middle), y]));
        let extent_of = |surface: &Surface| {
            if dem.sheets.len() == 1 {
                return Some(extent);
            }
            extremes(
                points_in(overlap(window?, surface.footprint)?)
                    .filter_map(|point| wgs84.transform(&crs, point)),
            )
        };
        Self::new(
            &dem,
            Plane::Projected(crs.clone().into()),
            extent,
            extent_of,
            height_offset,
        )
    }

    fn of_the_earth(dem: Arc<Dem>, plane: Plane, height_offset: f64) -> Self {
        let extent_of = |surface: &Surface| Some(plane.extent(surface.footprint));
        Self::new(
            &dem,
            plane.clone(),
            plane.extent(dem.footprint),
            extent_of,
            height_offset,
        )
    }

    /// Leaves out the sheets for which `extent_of` has no place on the map, but never the first.
    fn new(
        dem: &Arc<Dem>,
        plane: Plane,
        extent: [f64; 4],
        extent_of: impl Fn(&Surface) -> Option<[f64; 4]>,
        height_offset: f64,
    ) -> Self {
        let sheets = dem.sheets.iter().enumerate().filter_map(|(index, sheet)| {
            let extent = extent_of(&sheet.surface).or((index == 0).then_some(extent))?;
            let sampler =
                |surface: &Arc<Surface>| Sampler::new(surface.clone(), plane.clone(), extent);
            Some(Sheet {
                heights: sampler(&sheet.surface),
                height_offset: sheet.height_offset as f32,
                geoid: sheet.geoid.as_ref().map(|geoid| sampler(&geoid.surface)),
            })
        });
        Self {
            sheets: sheets.collect(),
            dem: dem.clone(),
            extent,
            plane,
            height_offset: height_offset as f32,
        }
    }

    /// The most cells of the top surface between two neighbouring samples.
    pub fn step(&self, spacing: [f64; 2]) -> f64 {
        self.sheets[0].heights.step(spacing)
    }

    /// The extents in which there are heights, each with how many of them lie in one unit of the map.
    pub fn areas(&self) -> impl Iterator<Item = ([f64; 4], f64)> {
        self.sheets.iter().flat_map(|Sheet { heights, .. }| {
            let areas = heights.surface.areas().iter();
            areas.map(|area| {
                (
                    self.plane.extent(area.footprint),
                    heights.step([1.0; 2]) / area.scale,
                )
            })
        })
    }

    /// Whether the rectangle around `points` reaches more than `depth` cells into some surface.
    pub fn reaches(&self, points: &[Point], depth: f64) -> bool {
        self.sheets.iter().any(|Sheet { heights, .. }| {
            let Some([left, top, right, bottom]) =
                extremes(points.iter().filter_map(|&point| heights.locate(point)))
            else {
                return false;
            };
            let enters = |cells: Rect| {
                right > cells.left as f64 + depth
                    && left < cells.right as f64 - depth
                    && bottom > cells.top as f64 + depth
                    && top < cells.bottom as f64 - depth
            };
            let Surface {
                geometry, parts, ..
            } = &*heights.surface;
            let around = || Rect {
                left: left as i64 - 1,
                top: top as i64 - 1,
                right: right as i64 + 1,
                bottom: bottom as i64 + 1,
            };
            enters(geometry.cells)
                && parts
                    .as_ref()
                    .is_none_or(|parts| parts.meeting(around()).any(|(part, _)| enters(part)))
        })
    }

    /// The heights at `samples` of a lattice.
    pub fn sample(&self, lattice: Lattice, samples: Rect, voids: Voids) -> Result<Sampled, Error> {
        let mut job = Job {
            lattice,
            samples,
            provisional: false,
        };
        let mut patch = match (&self.sheets[..], voids) {
            ([only], Voids::Kept) => only.sample(&mut job, samples, Gaps::Kept)?,
            ([only], Voids::Filled) => only.sample(&mut job, samples, Gaps::Filled)?,
            _ => self.blend(&mut job, voids)?,
        };
        if voids == Voids::Filled && patch.has_void() {
            let mut sea = Patch {
                rect: samples,
                heights: vec![0.0; patch.heights.len()],
            };
            if let Some(lowest) = self.sheets.last() {
                lowest.add_geoid(&mut job, &mut sea)?;
            }
            patch.fill_from(&sea);
        }
        patch
            .heights
            .iter_mut()
            .for_each(|height| *height += self.height_offset);
        Ok(Sampled {
            grid: patch.into_grid(),
            provisional: job.provisional,
        })
    }

    fn blend(&self, job: &mut Job, voids: Voids) -> Result<Patch, Error> {
        let Job {
            lattice, samples, ..
        } = *job;
        let near = || {
            self.sheets
                .iter()
                .enumerate()
                .filter(|(_, sheet)| sheet.heights.touches(lattice, samples))
        };
        let mut blend = Blend::new(samples);
        for (index, sheet) in near() {
            let fade = match index + 1 < self.sheets.len() {
                true => {
                    (FADE / sheet.heights.step(lattice.spacing)).clamp(FADE, MAX_FADE_SAMPLES) as u8
                }
                false => 0,
            };
            blend.add(
                &sheet.sample(job, samples.widened(fade.into()), Gaps::Kept)?,
                fade,
            );
            if blend.is_covered() {
                break;
            }
        }
        let mut patch = blend.finish();
        for (_, sheet) in near() {
            if voids == Voids::Filled && patch.has_void() {
                patch.fill_from(&sheet.sample(job, samples, Gaps::Filled)?);
            }
        }
        Ok(patch)
    }
}

impl Sheet {
    fn sample(&self, job: &mut Job, samples: Rect, gaps: Gaps) -> Result<Patch, Error> {
        let mut patch = self
            .heights
            .sample(job.lattice, samples, gaps, &mut job.provisional)?;
        if self.height_offset != 0.0 {
            patch
                .heights
                .iter_mut()
                .for_each(|height| *height += self.height_offset);
        }
        self.add_geoid(job, &mut patch)?;
        Ok(patch)
    }

    fn add_geoid(&self, job: &mut Job, patch: &mut Patch) -> Result<(), Error> {
        if let Some(geoid) = &self.geoid {
            let geoid = geoid.sample(
                job.lattice,
                patch.rect,
                Gaps::Extended,
                &mut job.provisional,
            )?;
            // A projection may have no place for a point that is far from the heights.
            for (height, geoid) in patch
                .heights
                .iter_mut()
                .zip(geoid.heights)
                .filter(|(_, geoid)| !geoid.is_nan())
            {
                *height += geoid;
            }
        }
        Ok(())
    }
}
