//! How a route's heights or archive are opened, now and again whenever they have changed.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, bail, ensure};

use super::archive::StoredTiles;
use super::fetcher::{self, Caching, Fetcher};
use super::height_tiles::HeightTiles;
use super::ranges::Ranges;
use super::{Nature, Upstream};
use crate::config::{self, Encoding, Kind, Layer, Limits, Route};
use crate::dem::remote::{Location, Network};
use crate::dem::tiles::FetchTile;
use crate::dem::{Archive, Content, Dem, Error, Geoid, Opened, Options, is_vrt};
use crate::format::frozen;

/// All that it takes to open a route's `upstream`, other than a tileset that is served as it is.
pub struct Recipe {
    route: Route,
    /// From the top.
    inputs: Vec<Input>,
    limits: Limits,
    caching: Option<Caching>,
}

/// One layer, or the only one.
struct Input {
    name: String,
    place: Place,
    options: Options,
    /// Of the tiles that heights are read from, if the operator names it.
    encoding: Option<Encoding>,
    height_offset: f64,
    geoid: Option<Location>,
    /// Tells it from all others in cache keys. It holds no token.
    identity: String,
}

enum Place {
    File(Location, Ranges),
    Mosaic(PathBuf),
    Tiles(HeightTiles),
}

impl Recipe {
    /// Reads no heights, and sends nothing. `patient` is as in [`Options`].
    pub fn new(
        route: &Route,
        nature: Nature,
        limits: &Limits,
        caching: Option<Caching>,
        patient: bool,
    ) -> anyhow::Result<Self> {
        ensure!(
            route.kind != Kind::Http,
            "an `http` route serves a folder or a web server as it is; give the folder, or another kind"
        );
        let mut recipe = Self {
            route: route.clone(),
            inputs: Vec::new(),
            limits: *limits,
            caching,
        };
        recipe.inputs = match &route.upstream {
            config::Upstream::Layers(layers) => {
                let input = |layer: &Layer| {
                    recipe
                        .input(layer, None, patient)
                        .with_context(|| format!("the layer {}", layer.upstream))
                };
                layers.iter().map(input).collect::<anyhow::Result<_>>()?
            }
            only => vec![recipe.input(
                &Layer {
                    table: route.table.clone(),
                    ..only.clone().into()
                },
                Some(nature),
                patient,
            )?],
        };
        Ok(recipe)
    }

    /// What a layer leaves out, it takes from the route.
    fn input(&self, layer: &Layer, nature: Option<Nature>, patient: bool) -> anyhow::Result<Input> {
        let Self { route, limits, .. } = self;
        let mut own = Route {
            upstream: layer.upstream.clone(),
            from: layer.from,
            ..route.clone()
        };
        let nature = nature.unwrap_or_else(|| Nature::of(&own));
        own.from = own.from.or(route.from);
        let place = match (nature, &own.upstream, own.from) {
            (Nature::File, config::Upstream::S3(_), _) if !own.upstream.is_remote_file() => bail!(
                "an s3:// upstream is a .pmtiles, .tif or .vrt file; for tiles in S3, give the bucket's https:// URL"
            ),
            (Nature::File, ..) => Ranges::locate(&own, limits)
                .map(|(location, ranges)| Place::File(location, ranges))?,
            (Nature::Mosaic, config::Upstream::Path(path), _) => {
                Place::Mosaic(std::path::absolute(path)?)
            }
            (_, _, Some(from)) => Place::Tiles(HeightTiles::new(
                from,
                &own,
                self.fetcher(&own, Upstream::open(&own, limits, None)?),
                self.caching.is_some(),
            )),
            (_, config::Upstream::Path(path), _) if !path.exists() => {
                bail!("no such file or folder exists")
            }
            _ => bail!(
                "it is no elevation file, mosaic or archive. If it has tiles, name their kind in `from`; of the files on a server, only PMTiles, GeoTIFF and .vrt are read"
            ),
        };
        let of_geopackage = route
            .table
            .clone()
            .filter(|_| own.upstream.extension().as_deref() == Some("gpkg"));
        let options = Options {
            table: layer.table.clone().or(of_geopackage),
            crs: layer.crs.clone().or(route.crs.clone()),
            nodata: layer.nodata.or(route.nodata),
            patient,
        };
        // On a route whose own tiles have an encoding, the route's key is theirs.
        let encoding = layer
            .encoding
            .or(route.encoding.filter(|_| !route.kind.takes("encoding")));
        let (geoid, height_offset) = (
            layer.geoid.as_ref().or(route.geoid.as_ref()),
            layer.height_offset.unwrap_or(0.0),
        );
        let mut identity = format!(
            "{} {} {} {}",
            name_of(&own.upstream)?,
            frozen::text(options.table.as_deref()),
            frozen::text(options.crs.as_deref()),
            frozen::option(options.nodata.map(frozen::number))
        );
        identity.extend(encoding.map(|encoding| format!(" in {}", encoding.name())));
        identity.extend(layer.height_offset.map(|metres| format!(" plus {metres}")));
        identity.extend(
            geoid
                .map(name_of)
                .transpose()?
                .map(|name| format!(" on {name}")),
        );
        let geoid = geoid
            .map(|geoid| self.locate_geoid(geoid).context("`geoid` cannot be used"))
            .transpose()?;
        Ok(Input {
            name: layer.upstream.to_string(),
            place,
            options,
            encoding,
            height_offset,
            geoid,
            identity,
        })
    }

    /// The route's tokens are not for the geoid's server.
    fn locate_geoid(&self, geoid: &config::Upstream) -> anyhow::Result<Location> {
        let route = Route {
            upstream: geoid.clone(),
            upstream_headers: Default::default(),
            upstream_query: Default::default(),
            confine: Vec::new(),
            ..self.route.clone()
        };
        Ok(Ranges::locate(&route, &self.limits)?.0)
    }

    fn fetcher(&self, route: &Route, upstream: Upstream) -> Arc<dyn Fetcher> {
        match &self.caching {
            Some(caching) if !upstream.is_folder => caching(route, upstream),
            _ => fetcher::direct(route, upstream, &self.limits),
        }
    }

    /// Part of every cache key, so its form never changes.
    pub(super) fn identity(&self) -> String {
        self.inputs
            .iter()
            .map(|input| input.identity.as_str())
            .collect::<Vec<_>>()
            .join(" over ")
    }

    /// Whether opening or reading may wait for a server.
    pub(super) fn is_remote(&self) -> bool {
        self.inputs.iter().any(Input::is_remote)
    }

    /// Whether it is one local file of heights, and nothing is added to them.
    pub(super) fn is_one_elevation_file(&self) -> bool {
        matches!(&self.inputs[..], [Input { place: Place::File(Location::Path(path), _), geoid: None, .. }] if !is_vrt(path) && !Archive::recognises(path))
    }

    /// Whether the only input's server answers, and with something else than the file.
    pub fn is_no_such_file(&self) -> bool {
        matches!(&self.inputs[..], [Input { place: Place::File(_, ranges), .. }] if ranges.is_no_such_file())
    }

    pub(super) fn open_local_layers(&self) -> Result<Vec<Arc<Dem>>, Error> {
        let local = self.inputs.iter().filter(|input| !input.is_remote());
        let open = |input: &Input| {
            input
                .open()
                .and_then(|opened| self.heights_of(input, opened))
                .map_err(|error| Error::refused(error.within(&input.name)))
        };
        local.map(open).collect()
    }

    /// The only input as it is, or else the heights of all.
    pub fn open(&self) -> Result<Opened, Error> {
        match &self.inputs[..] {
            [only] if only.geoid.is_none() && only.height_offset == 0.0 => only.open(),
            _ => self.stack().map(Opened::Heights),
        }
    }

    /// Whether an archive's tiles are what the route serves.
    pub(super) fn serves_as_stored(&self, archive: &Archive) -> bool {
        let route = &self.route;
        let is_other_encoding = route
            .encoding
            .zip(archive.encoding())
            .is_some_and(|(wanted, own)| wanted != own);
        match (route.kind, archive.content) {
            (Kind::QuantizedMesh, Content::Meshes)
            | (Kind::TerrainRgb, Content::Images(_, Some(_))) => {
                route.height_offset.is_none() && !is_other_encoding
            }
            (Kind::Imagery, Content::Images(..)) => true,
            _ => false,
        }
    }

    /// The heights in what [`Self::open`] gave.
    pub fn heights(&self, opened: Opened) -> Result<Arc<Dem>, Error> {
        self.heights_of(&self.inputs[0], opened)
    }

    fn stack(&self) -> Result<Arc<Dem>, Error> {
        let layer = |input: &Input| {
            let dem = input
                .open()
                .and_then(|opened| self.heights_of(input, opened));
            let dem = dem.map_err(|error| {
                if self.inputs.len() > 1 {
                    error.within(input.title())
                } else {
                    error
                }
            })?;
            let geoid = input.geoid.as_ref().map(|location| {
                Geoid::open(location)
                    .map_err(|error| error.within(format!("the geoid {}", location.name())))
            });
            Ok((dem, input.height_offset, geoid.transpose()?))
        };
        Dem::stacked(
            self.inputs
                .iter()
                .map(layer)
                .collect::<Result<_, Error>>()?,
        )
    }

    fn heights_of(&self, input: &Input, opened: Opened) -> Result<Arc<Dem>, Error> {
        match opened {
            Opened::Heights(dem) => Ok(dem),
            Opened::Archive(archive) => {
                let encoding = input.encoding.or(self
                    .route
                    .encoding
                    .filter(|_| archive.encoding().is_none() && !archive.may_be_heights()));
                Dem::of_archive(&archive, encoding, &input.options, || {
                    self.tiles_of(input, archive.clone())
                })
            }
        }
    }

    /// A remote archive's tiles go through the cache, under keys of its version.
    fn tiles_of(&self, input: &Input, archive: Arc<Archive>) -> Result<FetchTile, Error> {
        if !archive.is_remote() || self.caching.is_none() {
            return Ok(Box::new(move |tile| archive.tile(tile)));
        }
        let source = Arc::new(StoredTiles {
            identity: format!("{} {}", input.name, archive.version()),
            archive,
        });
        let upstream =
            Upstream::of_source(&self.route, &self.limits, source).map_err(Error::refused)?;
        let fetcher = self.fetcher(&self.route, upstream);
        Ok(Box::new(move |tile| {
            fetcher::get(
                &fetcher,
                &format!("/{}/{}/{}", tile.level, tile.x, tile.y),
                |_| Ok(()),
            )
        }))
    }
}

impl Input {
    fn is_remote(&self) -> bool {
        let is_own_remote = match &self.place {
            Place::File(location, _) => matches!(location, Location::Remote(..)),
            Place::Mosaic(_) => false,
            Place::Tiles(tiles) => tiles.is_remote(),
        };
        is_own_remote || matches!(self.geoid, Some(Location::Remote(..)))
    }

    /// Its name without the folders, which clients may see.
    fn title(&self) -> &str {
        self.name
            .trim_end_matches('/')
            .rsplit(['/', '\\'])
            .next()
            .unwrap_or_default()
    }

    fn open(&self) -> Result<Opened, Error> {
        match &self.place {
            Place::File(location, ranges) => Opened::file(
                location,
                &(Arc::new(ranges.clone()) as Arc<dyn Network>),
                &self.options,
            ),
            Place::Mosaic(place) => Dem::of_mosaic(place, &self.options).map(Opened::Heights),
            Place::Tiles(tiles) => tiles
                .open(self.title(), self.encoding, &self.options)
                .map(Opened::Heights),
        }
    }
}

fn name_of(upstream: &config::Upstream) -> std::io::Result<String> {
    Ok(frozen::quoted(&match upstream {
        config::Upstream::Path(path) => std::path::absolute(path)?.to_string_lossy().into_owned(),
        remote => remote.to_string(),
    }))
}
