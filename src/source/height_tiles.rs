//! A server or a folder of Terrain-RGB, Terrarium or Esri tiles, described as a pyramid of heights.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde_json::Value;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use super::fetcher::{self, Check, Fetcher};
use crate::config::{self, Encoding, Route};
use crate::dem::tiles::{self, Evidence, FetchTile, TilePyramid};
use crate::dem::{Crs, Dem, Error, Options, Rect};
use crate::format::coord::TileCoord;
use crate::format::esri::{Fault, Root};
use crate::format::{Limits, rgb, text, tilejson};
use crate::http::error::HttpError;

/// A decoded tile is looked up in the cache again after the route's `default_ttl`, within these bounds.
const LIFETIME: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_secs(60);
/// No server's tiles are looked for below this level.
const DEEPEST: u8 = 22;
/// In a folder, a level with more tiles than this counts as having whole columns.
const MAX_LISTED: usize = 1 << 18;

/// The `upstream` of a route with `from`.
pub struct HeightTiles {
    kind: config::HeightTiles,
    fetcher: Arc<dyn Fetcher>,
    folder: Option<PathBuf>,
    lifetime: Option<Duration>,
}

impl HeightTiles {
    /// With `follows`, tiles that change upstream are read again.
    pub fn new(
        kind: config::HeightTiles,
        route: &Route,
        fetcher: Arc<dyn Fetcher>,
        follows: bool,
    ) -> Self {
        let folder = match &route.upstream {
            config::Upstream::Path(path) if path.is_file() => std::path::absolute(path)
                .ok()
                .and_then(|path| Some(path.parent()?.to_owned())),
            config::Upstream::Path(path) => Some(path.clone()),
            _ => None,
        };
        let lifetime = route.default_ttl.map_or(*LIFETIME.end(), |time| {
            time.0.clamp(*LIFETIME.start(), *LIFETIME.end())
        });
        Self {
            kind,
            fetcher,
            folder,
            lifetime: follows.then_some(lifetime),
        }
    }

    pub fn is_remote(&self) -> bool {
        self.folder.is_none()
    }

    /// `encoding` outranks what the document and the tiles say.
    pub fn open(
        &self,
        title: &str,
        encoding: Option<Encoding>,
        options: &Options,
    ) -> Result<Arc<Dem>, Error> {
        let document = self.document()?;
        let levels = self.folder.iter().flat_map(|folder| numbered(folder));
        let times: Vec<_> = levels
            .map(|(_, path)| {
                path.metadata()
                    .and_then(|metadata| metadata.modified())
                    .ok()
            })
            .collect();
        let reach = xxh3_128(self.fetcher.upstream().reach().as_bytes());
        let key = format!(
            "{reach:x} {:?} {encoding:?} {:?} {times:?}",
            self.kind,
            document.as_ref().map(|(_, body)| xxh3_64(body))
        );
        Dem::of_tiles(title, &key, options, || {
            let pyramid = match (self.kind, document) {
                (config::HeightTiles::TerrainRgb, document) => {
                    self.describe_images(document, encoding)?
                }
                (config::HeightTiles::Esri, Some((_, root))) => self.describe_service(&root)?,
                (config::HeightTiles::Esri, None) => {
                    return Err(Error::refused(
                        "it has no root of a tiled Esri service; give the URL that ends in ImageServer",
                    ));
                }
            };
            Ok(TilePyramid {
                is_remote: self.is_remote(),
                lifetime: self.lifetime,
                ..pyramid
            })
        })
    }

    /// The target and the body of the TileJSON or of the service's root.
    fn document(&self) -> Result<Option<(String, Bytes)>, Error> {
        let (usual, check): (&[&str], Check) = match self.kind {
            config::HeightTiles::TerrainRgb => (
                &["/tiles.json", "/tile.json", "/tilejson.json", ""],
                |body| Ok(tilejson::TileJson::parse(body, &Limits::default()).map(drop)?),
            ),
            config::HeightTiles::Esri => (&["?f=json", "/root.json"], |body| {
                Root::parse(body, &Limits::default())
                    .map(drop)
                    .map_err(|error| fault_in(body).unwrap_or(error.into()))
            }),
        };
        if let Some(named) = &self.fetcher.upstream().document {
            let body = fetcher::get(&self.fetcher, named, check)?.ok_or_else(|| {
                Error::refused("the document that `upstream` names does not exist")
            })?;
            return Ok(Some((named.clone(), body)));
        }
        for target in usual {
            match fetcher::get(&self.fetcher, target, check) {
                Ok(Some(body)) => return Ok(Some((target.to_string(), body))),
                Err(error @ Error::Io(_)) => return Err(error),
                Err(error @ Error::Refused(_)) if self.kind == config::HeightTiles::Esri => {
                    return Err(error);
                }
                // A server of plain files answers for a folder with 403 or with a listing.
                Ok(None) | Err(_) => {}
            }
        }
        Ok(None)
    }

    /// A server's refusal of one tile may pass, and must not be taken for a void.
    fn tiles_at(&self, template: String, check: Check) -> FetchTile {
        let fetcher = self.fetcher.clone();
        Box::new(move |TileCoord { level, x, y }| {
            let numbers = [
                ("{z}", level.into()),
                ("{x}", x),
                ("{y}", y),
                ("{-y}", ((1u32 << level) - 1).wrapping_sub(y)),
            ];
            let target = numbers
                .iter()
                .fold(template.clone(), |target, (name, number)| {
                    target.replace(name, &number.to_string())
                });
            fetcher::get(&fetcher, &target, check).map_err(|error| match error {
                Error::Refused(cause) => Error::Io(format!(
                    "{cause}; if that means a missing tile, list the status in `missing_statuses`"
                )),
                error => error,
            })
        })
    }

    fn describe_images(
        &self,
        document: Option<(String, Bytes)>,
        encoding: Option<Encoding>,
    ) -> Result<TilePyramid, Error> {
        let (fields, templates) = match &document {
            Some((target, body)) => {
                let fields = text::json(body, &Limits::default())?;
                let link = fields["tiles"][0]
                    .as_str()
                    .unwrap_or_default()
                    .replace("{ratio}", "");
                let template = self.fetcher.upstream().follow(target, &link).ok_or_else(|| Error::refused("its TileJSON names tiles outside this route's `upstream`; add their place to `also_upstreams`, or map it in `upstream_aliases`"))?;
                let template = if fields["scheme"] == "tms" {
                    template.replace("{y}", "{-y}")
                } else {
                    template
                };
                (fields, vec![template])
            }
            None => (
                Value::Null,
                vec!["/{z}/{x}/{y}.png".into(), "/{z}/{x}/{y}.webp".into()],
            ),
        };
        if tilejson::has_custom_encoding(&fields) && encoding.is_none() {
            return Err(Error::refused(
                "its TileJSON states a formula for heights that is neither Mapbox's nor Terrarium's; if it is one of them after all, name it in `encoding`",
            ));
        }
        let cover = self
            .folder
            .as_deref()
            .filter(|_| templates[0].starts_with("/{z}/{x}/{y}."))
            .map(cover_of);
        let (stated, bounds) = (tilejson::zooms(&fields), tilejson::bounds(&fields));
        let listed = cover.as_ref().and_then(|cover| {
            Some((
                cover.iter().position(|rects| !rects.is_empty())? as u8,
                cover.len() as u8 - 1,
            ))
        });
        let (first, last) = match listed {
            Some((first, last)) => (first, Some(last)),
            None => (
                *stated.start() as u8,
                Some(*stated.end())
                    .filter(|&last| last < f64::MAX)
                    .map(|last| last as u8),
            ),
        };
        let starts: Vec<_> = match cover
            .as_ref()
            .and_then(|cover| cover.get(usize::from(first)))
        {
            Some(rects) => rects
                .iter()
                .skip(rects.len() / 2)
                .take(1)
                .map(|rect| TileCoord {
                    level: first,
                    x: rect.left as u32,
                    y: rect.top as u32,
                })
                .collect(),
            None => tiles_within(bounds, first.min(DEEPEST)),
        };
        for template in templates {
            let fetch = self.tiles_at(template, |body| {
                Ok(rgb::Tile::read(body, &Limits::default()).map(drop)?)
            });
            let named = encoding.or(tilejson::encoding(&fields));
            let Some((evidence, reached)) = descend(&fetch, starts.clone(), last, named.is_some())?
            else {
                continue;
            };
            let encoding = (encoding.or(evidence.proven).or(named).or(evidence.possible)).ok_or_else(|| Error::refused("its tiles do not look like Terrain-RGB or Terrarium; if they are, name their `encoding`"))?;
            if evidence.proven.is_some_and(|proven| proven != encoding) {
                return Err(Error::refused(format!(
                    "its tiles are not in the encoding {}; correct `encoding`",
                    encoding.name()
                )));
            }
            return Ok(TilePyramid {
                cover,
                ..TilePyramid::mercator(
                    fetch,
                    encoding,
                    first..=last.unwrap_or(reached),
                    evidence.size,
                    bounds,
                )?
            });
        }
        Err(Error::refused(match document {
            Some(_) => {
                "it has none of the tiles that were tried on its coarsest level; correct `minzoom` and `bounds` in its TileJSON"
            }
            None => "it has neither a TileJSON nor the tile 0/0/0; give the URL of its TileJSON",
        }))
    }

    fn describe_service(&self, body: &Bytes) -> Result<TilePyramid, Error> {
        let (root, fields) = (
            Root::parse(body, &Limits::default())?,
            text::json(body, &Limits::default())?,
        );
        let unusable = |what: &str| {
            Error::refused(format!(
                "the service's tiles cannot be read as heights: {what}; a route of the kind `esri` without `from` serves them as they are"
            ))
        };
        let stated = |name: &str| fields[name].as_u64().map(|level| level.min(255) as u8);
        let levels = || {
            root.levels().filter(|&level| {
                level >= stated("minLOD").unwrap_or(0)
                    && level <= stated("maxLOD").unwrap_or(30).min(30)
            })
        };
        let (first, last) = levels()
            .min()
            .zip(levels().max())
            .ok_or_else(|| unusable("it lists no level"))?;
        let cell = root
            .resolution(last)
            .ok_or_else(|| unusable("its levels have no resolution"))?;
        let is_halved = |level: u8| {
            root.resolution(level)
                .is_some_and(|own| (own / cell / f64::from(last - level).exp2() - 1.0).abs() < 1e-4)
        };
        let (Some(origin), Some([size, rows]), Some(whole)) =
            (root.origin, root.tile_size, root.extent())
        else {
            return Err(unusable(
                "its root lacks an origin, a tile size or an extent",
            ));
        };
        if !root.may_hold_heights || size != rows || !(first..=last).all(is_halved) {
            return Err(unusable(
                "they are not square tiles of elevation, on levels that each halve the cell",
            ));
        }
        let full = ["xmin", "ymin", "xmax", "ymax"].map(|side| fields["fullExtent"][side].as_f64());
        let extent = std::array::from_fn(|side| full[side].unwrap_or(whole[side]));
        let crs = root
            .system
            .names()
            .find_map(|name| Crs::parse(&name).ok())
            .ok_or_else(|| unusable("its coordinate system is unknown"))?;
        let fetch = self.tiles_at("/tile/{z}/{y}/{x}".into(), |body| match fault_in(body) {
            Some(fault) => Err(fault),
            None => tiles::decode(body.clone(), None).map(drop).map_err(invalid),
        });
        let span = size * cell * f64::from(last - first).exp2();
        let [x, y] = [
            extent[0].midpoint(extent[2]) - origin[0],
            origin[1] - extent[1].midpoint(extent[3]),
        ]
        .map(|distance| (distance / span) as u32);
        let sample = fetch(TileCoord { level: first, x, y })?
            .map(|body| tiles::decode(body, None))
            .transpose()?;
        let at_corners = sample.is_none_or(|grid| grid.width as f64 > size);
        Ok(TilePyramid {
            fetch,
            encoding: None,
            zooms: first..=last,
            size: size as usize,
            at_corners,
            crs,
            origin,
            cell,
            extent,
            cover: None,
            is_remote: true,
            lifetime: None,
        })
    }
}

fn invalid(error: Error) -> HttpError {
    crate::format::Error::malformed(error.to_string()).into()
}

/// ArcGIS Server sends its errors with status 200.
fn fault_in(body: &[u8]) -> Option<HttpError> {
    let Fault { code, message, .. } = Fault::find(body)?;
    Some(match code {
        Some(404 | 422) => HttpError::missing(message),
        Some(401 | 403 | 498 | 499) => HttpError::of_status(http::StatusCode::FORBIDDEN),
        Some(_) => HttpError::upstream(format!("the service answered with an error: {message}")),
        None => return None,
    })
}

/// Goes down from the first of `candidates` that exists, towards high ground, where tilesets are
/// deepest. Gives what the tiles show, and the level reached. Where the `last` level is known, it
/// ends as soon as the encoding is.
fn descend(
    fetch: &FetchTile,
    mut candidates: Vec<TileCoord>,
    last: Option<u8>,
    is_named: bool,
) -> Result<Option<(Evidence, u8)>, Error> {
    let mut found: Option<(Evidence, u8)> = None;
    while let Some((tile, body)) = candidates
        .iter()
        .find_map(|&tile| fetch(tile).map(|body| Some((tile, body?))).transpose())
        .transpose()?
    {
        let own = Evidence::of(&body)?.ok_or_else(|| Error::refused("its tiles are pictures, and hold no exact heights; serve them with the kind `imagery`, without `from`"))?;
        let evidence = found.map_or(own, |(earlier, _)| earlier.and(own));
        found = Some((evidence, tile.level));
        if tile.level >= last.unwrap_or(DEEPEST).min(DEEPEST)
            || (last.is_some() && (is_named || evidence.proven.is_some()))
        {
            break;
        }
        let grid = tiles::decode(
            body,
            evidence
                .proven
                .or(evidence.possible)
                .or(Some(Encoding::Mapbox)),
        )?;
        let mut highest = [f32::MIN; 4];
        for (index, &height) in grid.heights.iter().enumerate() {
            let quarter = 2 * (index % grid.width) / grid.width
                + 2 * (2 * (index / grid.width) / grid.height);
            highest[quarter] = highest[quarter].max(height);
        }
        let mut quarters = [0, 1, 2, 3];
        quarters.sort_by(|&a: &u32, &b| highest[b as usize].total_cmp(&highest[a as usize]));
        candidates = quarters
            .map(|quarter| TileCoord {
                level: tile.level + 1,
                x: 2 * tile.x + quarter % 2,
                y: 2 * tile.y + quarter / 2,
            })
            .into();
    }
    Ok(found)
}

/// A few tiles of `level` within `bounds`, the middle one first.
fn tiles_within(bounds: Option<[f64; 4]>, level: u8) -> Vec<TileCoord> {
    let [west, south, east, north] = bounds.unwrap_or([-180.0, -85.0, 180.0, 85.0]);
    let index = |share: f64| ((share * f64::from(level).exp2()) as u32).min((1 << level) - 1);
    let mut tiles = Vec::new();
    for [across, up] in [0.5, 0.2, 0.8]
        .into_iter()
        .flat_map(|across| [0.5, 0.2, 0.8].map(|up| [across, up]))
    {
        let (longitude, latitude) = (west + across * (east - west), south + up * (north - south));
        let tile = TileCoord {
            level,
            x: index(0.5 + longitude / 360.0),
            y: index(0.5 - latitude.to_radians().tan().asinh().to_degrees() / 360.0),
        };
        if !tiles.contains(&tile) {
            tiles.push(tile);
        }
    }
    tiles
}

/// The files or folders in `folder` that are named by a number, in its order.
fn numbered(folder: &Path) -> Vec<(u32, PathBuf)> {
    let paths = folder
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path());
    let mut found: Vec<_> = paths
        .filter_map(|path| Some((path.file_stem()?.to_str()?.parse().ok()?, path)))
        .collect();
    found.sort_unstable();
    found
}

/// For each level from 0, the tiles that a folder has.
fn cover_of(folder: &Path) -> Vec<Vec<Rect>> {
    let mut cover = Vec::new();
    for (level, path) in numbered(folder)
        .into_iter()
        .filter(|(level, path)| *level <= 24 && path.is_dir())
    {
        let mut rects = Vec::new();
        for (x, column) in numbered(&path) {
            match rects.len() < MAX_LISTED {
                true => rects.extend(
                    numbered(&column)
                        .into_iter()
                        .map(|(y, _)| Rect::new([x.into(), y.into()], [1, 1])),
                ),
                false => rects.push(Rect::new([x.into(), 0], [1, 1 << level])),
            }
        }
        if !rects.is_empty() {
            cover.resize(level as usize, Vec::new());
            cover.push(rects);
        }
    }
    cover
}
