//! TV4F: `index.json` and `xxxUyyyc.tvg`, in one UTM zone at the file's own resolution.

use std::iter::once;
use std::sync::Arc;

use super::{Answer, Dem, Error, Layout, Paths, Settings};
use crate::dem::crs::Crs;
use crate::dem::model::{fractions, nearest_turn};
use crate::dem::patch::{Rect, extremes};
use crate::dem::view::{Lattice, Plane, View, Voids};
use crate::format::tv4f::{Header, Index, Name, Packing, Tile, Zone};
use crate::http::coding::Effort;

/// The specification's typical tile, of 257 by 257 points.
const ORDER: u8 = 8;
const CELLS: i64 = 1 << ORDER;

/// Millimetres in one unit of height.
const GRANULARITY: u32 = 100;

/// How many degrees from the zone's central meridian tiles go. UTM is 15% off its scale there.
const WIDEST: f64 = 30.0;

/// A tile that reaches no further into the file than this, in cells, has no heights but those on the
/// edge that it shares with its neighbour.
const EDGE: f64 = 0.501;

/// An index of this many names is about 16 MB.
const MAX_LISTED: i64 = 1 << 20;

/// The header's codes for the datums that PROJ names.
const DATUMS: [(&str, i64); 2] = [("NAD27", 1), ("NAD83", 4)];

pub struct Tv4f {
    view: View,
    zone: Zone,
    /// The header's code, if the datum is not WGS 84.
    datum: Option<i64>,
    /// Metres between points.
    resolution: u32,
    /// The x and y of the tiles that may be on the file.
    range: Rect,
}

impl Tv4f {
    /// A file in UTM keeps its zone, and its datum if the format has a code for it.
    pub fn new(dem: Arc<Dem>, settings: Settings) -> Result<Self, Error> {
        let own = &dem.geometry.crs;
        let zone = own.zone().unwrap_or_else(|| central_zone(dem.footprint));
        let datum = DATUMS
            .into_iter()
            .find(|(name, _)| own.zone().is_some() && own.datum_name() == Some(name));
        let crs = if datum.is_some() {
            own.clone()
        } else {
            Crs::from_zone(zone).map_err(Error::Refused)?
        };
        let extent = extent(&dem, zone, &crs)
            .ok_or_else(|| Error::refused("the file lies too far from its UTM zone for TV4F"))?;
        let view = View::new(
            dem,
            Plane::Projected(Box::new(crs)),
            extent,
            settings.height_offset,
        );
        // The header has whole metres. Round down, but not for the scale error of a projection.
        let cell = 1.0 / view.step([1.0; 2]);
        let resolution = (cell + (0.02 * cell).min(0.5)).clamp(1.0, 100_000.0) as u32;
        let [west, south, east, north] = extent;
        let [first, last] = [(west, south), (east, north)]
            .map(|(x, y)| Name::containing(zone, ORDER, resolution, x, y));
        let range = Rect {
            left: first.x.into(),
            top: first.y.into(),
            right: i64::from(last.x) + 1,
            bottom: i64::from(last.y) + 1,
        };
        Ok(Self {
            view,
            zone,
            datum: datum.map(|(_, code)| code),
            resolution,
            range,
        })
    }

    fn names(&self) -> impl Iterator<Item = Name> + Send {
        self.range
            .cells()
            .map(|[x, y]| self.name(x as i32, y as i32))
            .filter(|&name| self.has(name))
    }

    fn name(&self, x: i32, y: i32) -> Name {
        Name {
            zone: self.zone,
            order: ORDER,
            x,
            y,
        }
    }

    fn has(&self, name: Name) -> bool {
        if name != self.name(name.x, name.y) || !self.range.contains([name.x.into(), name.y.into()])
        {
            return false;
        }
        let (west, south) = name.corner(self.resolution);
        let half = f64::from(self.resolution) * CELLS as f64 / 2.0;
        let points = Rect::new([0, 0], [3, 3])
            .cells()
            .map(|[x, y]| [west + x as f64 * half, south + y as f64 * half]);
        let cells = self.view.dem.geometry.cells;
        extremes(points.filter_map(|point| self.view.locate(point))).is_some_and(
            |[left, top, right, bottom]| {
                right > cells.left as f64 + EDGE
                    && left < cells.right as f64 - EDGE
                    && bottom > cells.top as f64 + EDGE
                    && top < cells.bottom as f64 - EDGE
            },
        )
    }

    fn index(&self) -> Result<Answer, Error> {
        if self.range.area() > MAX_LISTED {
            return Err(Error::refused(format!(
                "the file spans {} TV4F tiles, more than an index can list; cut out an area with `gdal_translate -projwin`",
                self.range.area()
            )));
        }
        let index = Index {
            title: self.view.dem.title.clone(),
            resolution: self.resolution,
            granularity: GRANULARITY,
            bounds: Some(self.view.dem.bounds()),
            tiles: self.names().collect(),
        };
        Ok(Answer::document("application/json", index.to_json()))
    }

    fn tile(&self, name: Name) -> Result<Answer, Error> {
        let lattice = Lattice {
            origin: self.name(0, 0).corner(self.resolution).into(),
            spacing: [self.resolution.into(); 2],
        };
        let samples = Rect::new(
            [i64::from(name.x) * CELLS, -(i64::from(name.y) + 1) * CELLS],
            [CELLS + 1; 2],
        );
        let sampled = self.view.sample(lattice, samples, Voids::Kept)?;
        let mut header = Header::new(name, self.resolution, GRANULARITY);
        header.datum = self.datum.unwrap_or(header.datum);
        let bytes = Tile::new(header, &sampled.grid)?.write(Packing::Gzip(Effort::Thorough))?;
        Ok(Answer::tile("application/octet-stream", bytes, &sampled))
    }
}

impl Layout for Tv4f {
    fn answer(&self, path: &str) -> Result<Option<Answer>, Error> {
        if path == Index::FILE {
            return self.index().map(Some);
        }
        Name::parse(path)
            .filter(|&name| self.has(name))
            .map(|name| self.tile(name))
            .transpose()
    }

    /// Lists no tile where the index would refuse to.
    fn files(&self) -> Paths<'_> {
        let tiles = (self.range.area() <= MAX_LISTED)
            .then(|| self.names())
            .into_iter()
            .flatten();
        Box::new(once(Index::FILE.into()).chain(tiles.map(|name| name.to_string())))
    }
}

fn central_zone([west, south, east, north]: [f64; 4]) -> Zone {
    let from_antimeridian = nearest_turn(west.midpoint(east), 0.0) + 180.0;
    Zone {
        number: (from_antimeridian / 6.0) as u8 % 60 + 1,
        south: south + north < 0.0,
    }
}

/// The eastings and northings that the file spans, as far as the zone can be stretched.
fn extent(dem: &Dem, zone: Zone, crs: &Crs) -> Option<[f64; 4]> {
    let [west, south, east, north] = dem.footprint;
    let meridian = nearest_turn(f64::from(zone.number) * 6.0 - 183.0, west.midpoint(east));
    let (west, east) = (west.max(meridian - WIDEST), east.min(meridian + WIDEST));
    let degrees = fractions()
        .map(|[across, up]| [west + across * (east - west), south + up * (north - south)]);
    extremes(degrees.filter_map(|point| dem.geometry.wgs84.transform(crs, point)))
}
