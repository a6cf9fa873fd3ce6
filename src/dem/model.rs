//! An opened elevation file, and where on the Earth it lies.

use std::path::Path;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::crs::Crs;
use super::patch::{Point, Rect, extremes};
use super::pyramid::Pyramid;
use super::reader::{Placement, Raster};
use super::{Error, Options, reader};
use crate::format::frozen;
use crate::format::grid::Grid;
use crate::format::tv4f::Zone;

/// The files in use, so that all routes on one share its reader, its blocks and its pyramid.
static OPEN: Mutex<Vec<(String, Weak<Dem>)>> = Mutex::new(Vec::new());

/// A file's length and time. Part of every ETag, so its form never changes.
fn stamp(path: &Path) -> std::io::Result<String> {
    let metadata = path.metadata()?;
    let time = metadata
        .modified()
        .ok()
        .and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
    let time = time.map(|time| {
        format!(
            "SystemTime {{ tv_sec: {}, tv_nsec: {} }}",
            time.as_secs(),
            time.subsec_nanos()
        )
    });
    Ok(format!("{} {}", metadata.len(), frozen::option(time)))
}

/// An elevation model: heights at every resolution, and where they lie.
pub struct Dem {
    pub(super) title: String,
    /// Changes whenever the heights may have.
    pub version: u64,
    /// Tells stored tiles apart if the file is read by more than its own EPSG code and numbers.
    pub fingerprint: Option<u64>,
    pub(super) geometry: Geometry,
    /// West, south, east and north. Across the antimeridian, one side is beyond 180 degrees.
    pub(super) footprint: [f64; 4],
    pub(super) pyramid: Arc<Pyramid>,
}

impl Dem {
    /// Reads no more than the file's headers. Gives the same `Dem` while the file is unchanged.
    pub fn open(path: &Path, options: &Options) -> Result<Arc<Self>, Error> {
        let unreadable =
            |cause: std::io::Error| Error::Io(format!("cannot open the file: {cause}"));
        let mut state = format!("{} {}", stamp(path).map_err(unreadable)?, options.as_text());
        let sidecars = reader::sidecar::paths(path);
        for sidecar in &sidecars {
            state += &stamp(sidecar).map_err(unreadable)?;
        }
        let key = format!("{:?} {state}", path.canonicalize().map_err(unreadable)?);
        let mut open = OPEN.lock();
        open.retain(|(_, dem)| dem.strong_count() > 0);
        if let Some(dem) = open
            .iter()
            .find_map(|(held, dem)| dem.upgrade().filter(|_| *held == key))
        {
            return Ok(dem);
        }
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let mut raster = reader::open(path, options)?;
        raster.is_corrected |= !sidecars.is_empty();
        let dem = Self::new(&name, xxh3_64(state.as_bytes()), raster, options.patient)?;
        open.push((key, Arc::downgrade(&dem)));
        Ok(dem)
    }

    /// Whether `path` begins, or is named, like a file that [`Self::open`] reads. An ordinary TIFF
    /// or a zip of something else is then refused there.
    pub fn recognises(path: &Path) -> bool {
        reader::recognises(path)
    }

    /// What `inspect` says of the file.
    pub fn describe(&self) -> Vec<(&'static str, serde_json::Value)> {
        let Geometry {
            crs,
            placement,
            cells,
            ..
        } = &self.geometry;
        let system = crs
            .code()
            .map(|code| format!("EPSG:{code}"))
            .or(crs.own_definition().map(str::to_owned));
        vec![
            ("width", cells.width().into()),
            ("height", cells.height().into()),
            (
                "cell",
                [placement.across, placement.down]
                    .map(|[x, y]| x.hypot(y))
                    .to_vec()
                    .into(),
            ),
            ("crs", system.into()),
            (
                "bounds",
                self.bounds()
                    .map(|degrees| (degrees * 1e7).round() / 1e7)
                    .to_vec()
                    .into(),
            ),
        ]
    }

    /// Heights in memory, `cell` metres apart, of which the first is at the easting and northing
    /// `north_west`.
    pub fn from_grid(
        title: &str,
        grid: Grid,
        zone: Zone,
        north_west: [f64; 2],
        cell: f64,
    ) -> Result<Arc<Self>, Error> {
        let mut version = Xxh3::new();
        grid.heights
            .iter()
            .for_each(|height| version.update(&height.to_le_bytes()));
        let placement = Placement::north_up(
            [north_west[0] - cell / 2.0, north_west[1] + cell / 2.0],
            [cell; 2],
        );
        let raster = reader::from_grid(
            grid,
            Crs::from_zone(zone).map_err(Error::Refused)?,
            placement,
        );
        Self::new(title, version.digest(), raster, true)
    }

    pub(super) fn new(
        title: &str,
        version: u64,
        raster: Raster,
        patient: bool,
    ) -> Result<Arc<Self>, Error> {
        let Raster {
            crs,
            placement,
            layers,
            blocks,
            is_corrected,
        } = raster;
        let fingerprint = (crs.own_definition().or(is_corrected.then_some("")))
            .map(|text| xxh3_64(text.as_bytes()));
        let geometry = Geometry {
            crs,
            wgs84: Crs::from_epsg(4326).map_err(Error::Refused)?,
            placement,
            cells: layers[0].cells,
        };
        let footprint = geometry.footprint().ok_or_else(|| {
            let [x, y] = placement.to_world(geometry.cells.point([0.5; 2]));
            Error::refused(format!(
                "the file's centre is at {x}, {y}, which is nowhere on the Earth in its coordinate system; give the right one with --crs or the route key `crs`"
            ))
        })?;
        let pyramid = Pyramid::start(layers, blocks, patient);
        Ok(Arc::new(Self {
            title: title.to_owned(),
            version: version ^ fingerprint.unwrap_or(0),
            fingerprint,
            geometry,
            footprint,
            pyramid,
        }))
    }

    /// West, south, east and north, in degrees. Few clients take bounds across the antimeridian,
    /// so a file that lies across it gets all longitudes.
    pub fn bounds(&self) -> [f64; 4] {
        let [west, south, east, north] = self.footprint;
        // A file that ends on the antimeridian often reaches half a cell beyond it.
        let crosses = (-180.0 - west).max(east - 180.0) > 0.01 * (east - west);
        let (west, east) = if crosses {
            (-180.0, 180.0)
        } else {
            (west.max(-180.0), east.min(180.0))
        };
        [west, south, east, north]
    }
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

    /// The longitude and latitude at these fractions of the width and the height.
    fn degrees(&self, fractions: [f64; 2]) -> Option<Point> {
        let [x, y] = self.placement.to_world(self.cells.point(fractions));
        if !self.crs.is_geographic() {
            return self.crs.transform(&self.wgs84, [x, y]);
        }
        // Cells that are centred on a pole reach beyond it.
        (x.abs() < 400.0 && y.abs() < 100.0)
            .then(|| self.crs.transform(&self.wgs84, [x, y.clamp(-90.0, 90.0)]))?
    }

    fn footprint(&self) -> Option<[f64; 4]> {
        let middle = nearest_turn(self.degrees([0.5; 2])?[0], 0.0);
        let points = fractions().filter_map(|at| self.degrees(at));
        let [mut west, mut south, mut east, mut north] =
            extremes(points.map(|[x, y]| [nearest_turn(x, middle), y]))?;
        for pole in [-90.0, 90.0] {
            let place = self.locate(&self.wgs84, [middle, pole]);
            if place.is_some_and(|place| self.cells.is_near(place, 0.0)) {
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
