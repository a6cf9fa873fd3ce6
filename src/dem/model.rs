//! An elevation model: one raster, or several that lie over one another.

use std::path::Path;
use std::sync::Arc;

use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::crs::Crs;
use super::geoid::Geoid;
use super::memo::in_use;
use super::options::check_offset;
use super::patch::extremes;
use super::reader::{Placement, Raster};
use super::remote::{Location, Watch};
use super::surface::{Geometry, Surface};
use super::{Error, Options, reader};
use crate::format::frozen;
use crate::format::grid::Grid;
use crate::format::tv4f::Zone;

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
    /// Whether the heights may change while `version` stays, as those from a tile server do.
    pub is_live: bool,
    /// From the top. There is at least one.
    pub(super) sheets: Vec<Sheet>,
    /// West, south, east and north. Across the antimeridian, one side is beyond 180 degrees.
    pub(super) footprint: [f64; 4],
    /// The footprint of the first of its layers.
    pub(super) focus: [f64; 4],
    /// The files that it was read from, as they were then.
    pub(super) watches: Vec<Watch>,
    /// The models that it was stacked from. Holding them lets other routes share them.
    _members: Vec<Arc<Dem>>,
}

/// A surface, and what is added to its heights.
#[derive(Clone)]
pub(super) struct Sheet {
    pub surface: Arc<Surface>,
    pub height_offset: f64,
    pub geoid: Option<Arc<Geoid>>,
}

impl Dem {
    /// An elevation file. Reads no more than its headers, and gives the same `Dem` while it is
    /// unchanged, so that all routes on one file share its blocks and its pyramid.
    pub fn open(path: &Path, options: &Options) -> Result<Arc<Self>, Error> {
        let mut state = format!(
            "{} {}",
            stamp(path).map_err(Error::unopened)?,
            options.as_text()
        );
        let sidecars = reader::sidecar::paths(path);
        for sidecar in &sidecars {
            state += &stamp(sidecar).map_err(Error::unopened)?;
        }
        let watch = Watch::of(&Location::Path(path.into()))?;
        let key = format!(
            "{:?} {state} {}",
            path.canonicalize().map_err(Error::unopened)?,
            watch.version()
        );
        in_use(key, || {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            let mut raster = reader::open(path, options)?;
            raster.is_corrected |= !sidecars.is_empty();
            let dem = Self::new(
                &name,
                xxh3_64(state.as_bytes()),
                vec![raster],
                options.patient,
            )?;
            Ok(dem.watching(watch))
        })
    }

    /// Models as layers, each with metres and perhaps a geoid to add. The first that has a height wins.
    pub fn stacked(layers: Vec<(Arc<Self>, f64, Option<Arc<Geoid>>)>) -> Result<Arc<Self>, Error> {
        let (top, ..) = layers
            .first()
            .ok_or_else(|| Error::refused("there is no layer"))?;
        if let [(only, 0.0, None)] = &layers[..] {
            return Ok(only.clone());
        }
        let (mut sheets, mut watches, mut version) = (Vec::new(), Vec::new(), Xxh3::new());
        for (dem, height_offset, geoid) in &layers {
            check_offset(*height_offset)?;
            if let Some(geoid) = geoid {
                geoid
                    .check(dem.footprint)
                    .map_err(|error| error.within(&dem.title))?;
            }
            let of_geoid = geoid.as_ref().map(|geoid| &geoid.watch);
            version.update(
                format!(
                    "{} {height_offset} {:?}",
                    dem.version,
                    of_geoid.map(Watch::version)
                )
                .as_bytes(),
            );
            watches.extend(dem.watches.iter().chain(of_geoid).cloned());
            sheets.extend(dem.sheets.iter().map(|sheet| Sheet {
                surface: sheet.surface.clone(),
                height_offset: *height_offset,
                geoid: geoid.clone(),
            }));
        }
        let titles: Vec<_> = layers.iter().map(|(dem, ..)| dem.title.as_str()).collect();
        Ok(Arc::new(Self {
            title: titles.join(" over "),
            version: version.digest(),
            fingerprint: None,
            is_live: layers.iter().any(|(dem, ..)| dem.is_live),
            footprint: around(&sheets),
            focus: top.footprint,
            sheets,
            watches,
            _members: layers.into_iter().map(|(dem, ..)| dem).collect(),
        }))
    }

    /// Whether nothing shows that one of its files has changed.
    pub fn is_current(&self) -> bool {
        self.watches.iter().all(Watch::is_current)
    }

    /// Whether making a tile may wait for a server.
    pub fn is_remote(&self) -> bool {
        self.sheets
            .iter()
            .any(|sheet| sheet.surface.pyramid.blocks().is_remote())
    }

    /// The first surface. The formats that have one grid take its.
    pub(super) fn top(&self) -> &Surface {
        &self.sheets[0].surface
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
        } = &self.top().geometry;
        let system = crs
            .code()
            .map(|code| format!("EPSG:{code}"))
            .or(crs.own_definition().map(str::to_owned));
        let mut facts = vec![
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
        ];
        facts.extend((self.sheets.len() > 1).then(|| ("grids", self.sheets.len().into())));
        facts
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
        Self::new(title, version.digest(), vec![raster], true).map(Arc::new)
    }

    /// One layer. Where its `rasters` overlap, the first wins.
    pub(super) fn new(
        title: &str,
        version: u64,
        rasters: Vec<Raster>,
        patient: bool,
    ) -> Result<Self, Error> {
        let top = rasters
            .first()
            .ok_or_else(|| Error::refused("there are no heights"))?;
        let fingerprint = (top.crs.own_definition().or(top.is_corrected.then_some("")))
            .map(|text| xxh3_64(text.as_bytes()));
        let sheet = |raster| {
            Ok(Sheet {
                surface: Surface::new(raster, patient)?,
                height_offset: 0.0,
                geoid: None,
            })
        };
        let sheets: Vec<_> = rasters
            .into_iter()
            .map(sheet)
            .collect::<Result<_, Error>>()?;
        Ok(Self {
            title: title.to_owned(),
            version: version ^ fingerprint.unwrap_or(0),
            fingerprint,
            is_live: false,
            footprint: around(&sheets),
            focus: around(&sheets),
            sheets,
            watches: Vec::new(),
            _members: Vec::new(),
        })
    }

    pub(super) fn watching(mut self, watch: Watch) -> Arc<Self> {
        self.watches.push(watch);
        Arc::new(self)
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

/// The footprint of all `sheets`.
fn around(sheets: &[Sheet]) -> [f64; 4] {
    let corners = sheets
        .iter()
        .flat_map(|sheet| sheet.surface.footprint.as_chunks().0.to_vec());
    match extremes(corners).unwrap_or_default() {
        [west, south, east, north] if east - west > 360.0 => [-180.0, south, 180.0, north],
        footprint => footprint,
    }
}
