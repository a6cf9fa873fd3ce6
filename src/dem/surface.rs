//! One raster, and where on the Earth it lies.

use std::sync::{Arc, OnceLock};

use super::Error;
use super::crs::Crs;
use super::parts::Parts;
use super::patch::{Point, Rect, extremes};
use super::pyramid::Pyramid;
use super::reader::{Placement, Raster};

/// The latitude at which Web Mercator ends.
pub const MERCATOR_LIMIT: f64 = 85.051_128_779_806_59;

/// Heights on one grid, at every resolution.
pub struct Surface {
    pub geometry: Geometry,
    /// West, south, east and north. Across the antimeridian, one side is beyond 180 degrees.
    pub footprint: [f64; 4],
    pub pyramid: Arc<Pyramid>,
    /// The cells that a mosaic or a set of tiles covers. A file covers all of its own.
    pub parts: Option<Arc<Parts>>,
    /// Whether it is a web map whose southern edge, and whose northern, is continued to the pole.
    pub caps: [bool; 2],
    areas: OnceLock<Vec<Area>>,
}

/// A part of the Earth in which a surface has heights.
#[derive(Debug, Clone, Copy)]
pub struct Area {
    pub footprint: [f64; 4],
    /// How many of the surface's cells lie between two heights there.
    pub scale: f64,
}

impl Surface {
    /// `patient` is as in [`Options`](super::Options).
    pub fn new(raster: Raster, patient: bool) -> Result<Arc<Self>, Error> {
        let Raster {
            crs,
            placement,
            layers,
            blocks,
            ..
        } = raster;
        let geometry = Geometry {
            crs,
            wgs84: Crs::from_epsg(4326).map_err(Error::Refused)?,
            placement,
            cells: layers[0].cells,
        };
        let footprint = geometry.footprint(geometry.cells, fractions()).ok_or_else(|| {
            let [x, y] = placement.to_world(geometry.cells.point([0.5; 2]));
            Error::refused(format!(
                "the file's centre is at {x}, {y}, which is nowhere on the Earth in its coordinate system; give the right one with --crs or the route key `crs`"
            ))
        })?;
        let is_world_map = blocks.is_tiles()
            && geometry.crs.code() == Some(3857)
            && footprint[2] - footprint[0] >= 360.0;
        let caps =
            [-footprint[1], footprint[3]].map(|latitude| is_world_map && is_edge_of_map(latitude));
        Ok(Arc::new(Self {
            geometry,
            footprint: with_caps(footprint, caps),
            parts: layers[0].parts.clone(),
            pyramid: Pyramid::start(layers, blocks, patient),
            caps,
            areas: OnceLock::new(),
        }))
    }

    pub fn areas(&self) -> &[Area] {
        self.areas.get_or_init(|| {
            let Some(regions) = self.pyramid.blocks().regions() else {
                return vec![Area {
                    footprint: self.footprint,
                    scale: 1.0,
                }];
            };
            let rim = || fractions().filter(|at| at.contains(&0.0) || at.contains(&1.0));
            let areas = regions.into_iter().map(|region| {
                let footprint = self.geometry.footprint(region.cells, rim());
                Area {
                    footprint: footprint
                        .map_or(self.footprint, |footprint| with_caps(footprint, self.caps)),
                    scale: region.scale,
                }
            });
            areas.collect()
        })
    }
}

fn is_edge_of_map(latitude: f64) -> bool {
    latitude > MERCATOR_LIMIT - 1e-6
}

fn with_caps([west, south, east, north]: [f64; 4], caps: [bool; 2]) -> [f64; 4] {
    let reach = |latitude, has_cap| {
        if has_cap && is_edge_of_map(latitude) {
            90.0
        } else {
            latitude
        }
    };
    [west, -reach(-south, caps[0]), east, reach(north, caps[1])]
}

/// What two footprints share, in the longitudes of the first.
pub fn overlap(first: [f64; 4], second: [f64; 4]) -> Option<[f64; 4]> {
    let [mut west, south, mut east, north] = second;
    let middle = west.midpoint(east);
    let turn = nearest_turn(middle, first[0].midpoint(first[2])) - middle;
    (west, east) = match east - west >= 360.0 {
        true => (first[0], first[2]),
        false => (west + turn, east + turn),
    };
    let shared = [
        west.max(first[0]),
        south.max(first[1]),
        east.min(first[2]),
        north.min(first[3]),
    ];
    (shared[0] < shared[2] && shared[1] < shared[3]).then_some(shared)
}

/// Points all over a rectangle that is given by its least x and y, and its greatest.
pub fn points_in([west, south, east, north]: [f64; 4]) -> impl Iterator<Item = Point> {
    fractions()
        .map(move |[across, up]| [west + across * (east - west), south + up * (north - south)])
}

/// The way between a file's cells and other coordinate systems.
pub struct Geometry {
    pub crs: Crs,
    pub wgs84: Crs,
    pub placement: Placement,
    pub cells: Rect,
}

impl Geometry {
    /// Where among the cells a point of the system `from` lies.
    pub fn locate(&self, from: &Crs, point: Point) -> Option<Point> {
        let mut world = from.transform(&self.crs, point)?;
        if self.crs.is_geographic() {
            // The file's longitudes may run from 0 to 360, or across the antimeridian.
            world[0] = nearest_turn(
                world[0],
                self.placement.to_world(self.cells.point([0.5; 2]))[0],
            );
        }
        Some(self.placement.to_cells(world))
    }

    /// The longitude and latitude at a point among the cells.
    fn degrees(&self, point: Point) -> Option<Point> {
        let [x, y] = self.placement.to_world(point);
        if !self.crs.is_geographic() {
            return self.crs.transform(&self.wgs84, [x, y]);
        }
        // Cells that are centred on a pole reach beyond it.
        (x.abs() < 400.0 && y.abs() < 100.0)
            .then(|| self.crs.transform(&self.wgs84, [x, y.clamp(-90.0, 90.0)]))?
    }

    /// Goes by the points at these `fractions` of the width and the height of `cells`.
    fn footprint(
        &self,
        cells: Rect,
        fractions: impl Iterator<Item = [f64; 2]>,
    ) -> Option<[f64; 4]> {
        let middle = nearest_turn(self.degrees(cells.point([0.5; 2]))?[0], 0.0);
        let points = fractions.filter_map(|at| self.degrees(cells.point(at)));
        let [mut west, mut south, mut east, mut north] =
            extremes(points.map(|[x, y]| [nearest_turn(x, middle), y]))?;
        for pole in [-90.0, 90.0] {
            let place = self.locate(&self.wgs84, [middle, pole]);
            if place.is_some_and(|place| cells.is_near(place, 0.0)) {
                (south, north) = (south.min(pole), north.max(pole));
            }
        }
        // Of a file that goes all round, the points above miss up to one step at each end.
        if east - west > 335.0 {
            (west, east) = (-180.0, 180.0);
        }
        Some([west, south, east, north])
    }
}

/// Fractions of a rectangle's width and height, close enough together to follow its outline
/// through a projection.
pub fn fractions() -> impl Iterator<Item = [f64; 2]> {
    Rect::new([0, 0], [33, 33])
        .cells()
        .map(|cell| cell.map(|index| index as f64 / 32.0))
}

/// `longitude`, give or take whole turns, from 180 degrees west of `middle` to just under 180 east.
pub fn nearest_turn(longitude: f64, middle: f64) -> f64 {
    longitude - 360.0 * ((longitude - middle + 180.0) / 360.0).floor()
}
