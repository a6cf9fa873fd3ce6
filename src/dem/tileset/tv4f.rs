//! TV4F: `index.json` and `xxxUyyyc.tvg`, in one UTM zone at the file's own resolution.

use std::iter::once;
use std::sync::Arc;

use super::{Answer, Dem, Error, Layout, Paths, Settings};
use crate::dem::crs::Crs;
use crate::dem::patch::{Rect, extremes};
use crate::dem::sampler::Lattice;
use crate::dem::surface::{nearest_turn, points_in};
use crate::dem::view::{View, Voids};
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

/// Where all layers together span more tiles than this, only the first layer's area is covered.
const MAX_OF_LAYERS: i64 = 1 << 16;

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
        let own = &dem.top().geometry.crs;
        let zone = own.zone().unwrap_or_else(|| central_zone(dem.focus));
        let datum = DATUMS
            .into_iter()
            .find(|(name, _)| own.zone().is_some() && own.datum_name() == Some(name));
        let crs = if datum.is_some() {
            own.clone()
        } else {
            Crs::from_zone(zone).map_err(Error::Refused)?
        };
        let datum = datum.map(|(_, code)| code);
        let over = |footprint| {
            let extent = extent(&dem, footprint, zone, &crs).ok_or_else(|| {
                Error::refused("the file lies too far from its UTM zone for TV4F")
            })?;
            Ok(Self::of_view(
                View::projected(dem.clone(), crs.clone(), extent, settings.height_offset),
                zone,
                datum,
            ))
        };
        match over(dem.footprint) {
            Ok(all) if all.range.area() <= MAX_OF_LAYERS => Ok(all),
            _ => over(dem.focus),
        }
    }

    fn of_view(view: View, zone: Zone, datum: Option<i64>) -> Self {
        // The header has whole metres. Round down, but not for the scale error of a projection.
        let cell = 1.0 / view.step([1.0; 2]);
        let resolution = (cell + (0.02 * cell).min(0.5)).clamp(1.0, 100_000.0) as u32;
        let [west, south, east, north] = view.extent;
        let [first, last] = [(west, south), (east, north)]
            .map(|(x, y)| Name::containing(zone, ORDER, resolution, x, y));
        let range = Rect {
            left: first.x.into(),
            top: first.y.into(),
            right: i64::from(last.x) + 1,
            bottom: i64::from(last.y) + 1,
        };
        Self {
            view,
            zone,
            datum,
            resolution,
            range,
        }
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
        self.view.reaches(&Vec::from_iter(points), EDGE)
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

/// The eastings and northings that a footprint spans, as far as the zone can be stretched.
fn extent(dem: &Dem, footprint: [f64; 4], zone: Zone, crs: &Crs) -> Option<[f64; 4]> {
    let [west, south, east, north] = footprint;
    let meridian = nearest_turn(f64::from(zone.number) * 6.0 - 183.0, west.midpoint(east));
    let (west, east) = (west.max(meridian - WIDEST), east.min(meridian + WIDEST));
    let degrees = points_in([west, south, east, north]);
    extremes(degrees.filter_map(|point| dem.top().geometry.wgs84.transform(crs, point)))
}
