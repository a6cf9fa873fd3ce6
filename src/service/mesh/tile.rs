//! Mesh tiles: one original with all its extensions, cut down for each request.

use std::borrow::Cow;

use bytes::Bytes;
use http::HeaderMap;
use http::header::ACCEPT;

use super::layer;
use crate::cache::{Content, Cutting, Found, Ladder, Reader, Received, Rung};
use crate::failure::Failure;
use crate::format::mesh::{self, Address, Contents, Cut, Layer};
use crate::format::rope::Rope;
use crate::format::{self, Limits};
use crate::headers;
use crate::service::{Answer, Ask, Tile, parameter};

const MEDIA_TYPE: &str = "application/vnd.quantized-mesh";

/// The name of the list of extensions, in the query and in `Accept`.
const EXTENSIONS: &str = "extensions";

/// What to ask an upstream for when no layer says what it has.
const ALL_EXTENSIONS: &str = "octvertexnormals-watermask-metadata";

/// A `heightmap-1.0` tile has 65 by 65 heights, a child mask, and a water mask of one byte or
/// of 256 by 256.
const HEIGHTMAP_LENGTHS: [usize; 2] = [65 * 65 * 2 + 2, 65 * 65 * 2 + 1 + 256 * 256];

/// Checking a tile of this length takes less time than a trip to the pool.
const QUICK_LENGTH: usize = 64 << 10;

struct TileReader {
    place: Place,
    expected: Expected,
    /// The extensions to ask the upstream for.
    extensions: String,
    /// Whether the tileset advertises normals, so that each tile must have them.
    promises_normals: bool,
    units: [f64; 4],
}

#[derive(Clone, Copy)]
enum Place {
    Known(Address),
    /// A level, column and row, in a projection that the tile's header has to show.
    Numbered([u32; 3]),
    Unknown,
}

#[derive(Clone, Copy, PartialEq)]
enum Expected {
    Mesh,
    Heightmap,
    Either,
}

/// What a request needs to know of a cached tile.
#[derive(Clone, Copy)]
struct Facts {
    level: Option<u8>,
    /// `None` for a heightmap.
    contents: Option<Contents>,
    makes_normals: bool,
}

struct MeshLadder {
    address: Option<Address>,
    units: [f64; 4],
    whole: Cut,
    limits: Limits,
}

/// The request's target without its list of extensions, so that all lists share one original.
pub fn target<'a>(ask: &Ask<'a>) -> Cow<'a, str> {
    if !ask.query.contains(EXTENSIONS) {
        return ask.target.into();
    }
    match without(ask.query, EXTENSIONS) {
        rest if rest.is_empty() => ask.path.into(),
        rest => format!("{}?{rest}", ask.path).into(),
    }
}

/// A query without the parameter `name`.
pub fn without(query: &str, name: &str) -> String {
    let is_other = |pair: &&str| pair.split('=').next() != Some(name);
    query
        .split('&')
        .filter(is_other)
        .collect::<Vec<_>>()
        .join("&")
}

/// A tile that memory lacks.
pub async fn fetch(ask: &Ask<'_>, target: &str, units: [f64; 4]) -> Result<Answer, Failure> {
    let reader = match layer::of_tile(ask, target).await? {
        Some((layer, numbers)) => {
            let address = (layer.numbering.address(numbers))
                .ok_or_else(|| Failure::missing("this level has no tile at that column and row"))?;
            TileReader::in_layer(&layer, address, units)
        }
        None if ask.path.contains(".terrain") => TileReader {
            expected: Expected::Either,
            ..TileReader::new(
                mesh::numbers_in(ask.path).map_or(Place::Unknown, Place::Numbered),
                units,
            )
        },
        None => {
            return Err(Failure::missing(
                "this route has layer.json, and the tiles that it lists",
            ));
        }
    };
    reader.fetch(ask, target).await
}

/// The mesh tile that a request names, for a route that has no `layer.json` and knows the
/// tile's `address` by other means. Without one the tile is not thinned.
pub async fn tile_at(
    ask: &Ask<'_>,
    address: Option<Address>,
    units: Option<[f64; 4]>,
) -> Result<Answer, Failure> {
    let place = address.map_or(Place::Unknown, Place::Known);
    let reader = TileReader {
        expected: Expected::Either,
        ..TileReader::new(place, units.unwrap_or(mesh::TOLERANCE))
    };
    reader.fetch(ask, &target(ask)).await
}

pub fn answer(ask: &Ask<'_>, found: Found) -> Result<Answer, Failure> {
    let Some(&facts) = found.facts::<Facts>() else {
        return Ok(Tile::new(found).into());
    };
    facts
        .level
        .map(|level| ask.check_level(level))
        .transpose()?;
    let Some(contents) = facts.contents else {
        return Ok(Tile::new(found).into());
    };
    let levels_left = (ask.tier.max_level.zip(facts.level)).map(|(last, level)| last - level);
    let tile = Tile {
        cut: contents.cut(named(ask), facts.makes_normals, levels_left).0,
        varies_by_accept: true,
        ..Tile::new(found)
    };
    Ok(tile.into())
}

/// The extensions that a request names: in its query like cesium-native, or else in `Accept`.
fn named(ask: &Ask<'_>) -> Cut {
    if ask.query.contains(EXTENSIONS)
        && let Some(names) = parameter(ask.query, EXTENSIONS)
    {
        return Cut::named(&names);
    }
    // Parsing all of `Accept` would cost every hit, and most name nothing.
    if !(ask.headers.get_all(ACCEPT).iter()).any(|line| mentions_extensions(line.as_bytes())) {
        return Cut::default();
    }
    let mut parameters = (headers::list(ask.headers, ACCEPT))
        .flat_map(|member| headers::split(member, ';'))
        .map(headers::parameter);
    let names = parameters.find(|(name, _)| name.eq_ignore_ascii_case(EXTENSIONS));
    names
        .and_then(|(_, names)| names)
        .map_or(Cut::default(), Cut::named)
}

fn mentions_extensions(line: &[u8]) -> bool {
    memchr::memchr_iter(b'=', line).any(|at| {
        line[at.saturating_sub(EXTENSIONS.len())..at].eq_ignore_ascii_case(EXTENSIONS.as_bytes())
    })
}

impl TileReader {
    fn new(place: Place, units: [f64; 4]) -> Self {
        Self {
            place,
            expected: Expected::Mesh,
            extensions: ALL_EXTENSIONS.into(),
            promises_normals: false,
            units,
        }
    }

    fn in_layer(layer: &Layer, address: Address, units: [f64; 4]) -> Self {
        let is_plain = |name: &&str| {
            !name.is_empty()
                && name
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        };
        let advertised = layer.extensions.iter().map(String::as_str);
        let has_new_name = advertised.clone().any(|name| name == "octvertexnormals");
        let names = advertised
            .filter(is_plain)
            .filter(|&name| name != "vertexnormals" || !has_new_name);
        let extensions = names.collect::<Vec<_>>().join("-");
        Self {
            place: Place::Known(address),
            expected: if layer.is_heightmap {
                Expected::Heightmap
            } else {
                Expected::Mesh
            },
            promises_normals: Cut::named(&extensions).has_normals(),
            extensions,
            units,
        }
    }

    async fn fetch(self, ask: &Ask<'_>, target: &str) -> Result<Answer, Failure> {
        self.level()
            .map(|level| ask.check_level(level))
            .transpose()?;
        answer(ask, ask.get(target, || self).await?)
    }

    fn level(&self) -> Option<u8> {
        match self.place {
            Place::Known(address) => Some(address.level()),
            Place::Numbered([level, ..]) => level.try_into().ok(),
            Place::Unknown => None,
        }
    }

    fn heightmap(&self, body: &[u8]) -> Result<Content, format::Error> {
        if !HEIGHTMAP_LENGTHS.contains(&body.len()) {
            let [short, long] = HEIGHTMAP_LENGTHS;
            return Err(format::Error::malformed(format!(
                "not a heightmap-1.0 tile: it has {} bytes, not {short} or {long}",
                body.len()
            )));
        }
        let facts = Facts {
            level: self.level(),
            contents: None,
            makes_normals: false,
        };
        Ok(Content::new("application/octet-stream")
            .compressible()
            .with_facts(facts, 0))
    }

    fn mesh(&self, body: &[u8], limits: &Limits) -> Result<Content, format::Error> {
        let contents = Contents::read(body, limits)?;
        let address = match self.place {
            Place::Known(address) => Some(address),
            Place::Numbered(numbers) => mesh::address_by_header(body, numbers),
            Place::Unknown => None,
        };
        let ladder = MeshLadder {
            address,
            units: self.units,
            whole: contents.whole,
            limits: *limits,
        };
        let facts = Facts {
            level: self.level(),
            contents: Some(contents),
            makes_normals: self.promises_normals,
        };
        let content = Content::new(MEDIA_TYPE).compressible().with_ladder(ladder);
        Ok(content.with_facts(facts, size_of::<(Facts, MeshLadder)>()))
    }
}

impl Reader for TileReader {
    fn read(&self, &Received { body, limits, .. }: &Received) -> Result<Content, Failure> {
        Ok(match self.expected {
            Expected::Mesh => self.mesh(body, limits)?,
            Expected::Heightmap => self.heightmap(body)?,
            Expected::Either => {
                (self.mesh(body, limits)).or_else(|error| self.heightmap(body).or(Err(error)))?
            }
        })
    }

    fn is_quick(&self, body: &[u8]) -> bool {
        body.len() <= QUICK_LENGTH
    }

    fn prepare(&self, headers: &mut HeaderMap) {
        let wanted = match &self.extensions[..] {
            _ if self.expected == Expected::Heightmap => return,
            "" => MEDIA_TYPE.to_owned(),
            names => format!("{MEDIA_TYPE};{EXTENSIONS}={names}"),
        };
        let accept = format!("{wanted},application/octet-stream;q=0.9,*/*;q=0.01");
        headers.insert(ACCEPT, headers::value(accept));
    }
}

impl Ladder for MeshLadder {
    fn thin(&self, original: &Bytes) -> [Rung; 4] {
        let rejected = |why: String| std::array::from_fn(|_| Rung::Rejected(why.clone()));
        let Some(address) = self.address else {
            return rejected("its path names no level, column and row".into());
        };
        let metres = self.units.map(|units| units * address.unit());
        match mesh::thin(original, address, metres, &self.limits) {
            Ok(outcomes) => outcomes.map(Rung::from),
            Err(error) => rejected(error.to_string()),
        }
    }

    fn cut(&self, cutting: &Cutting) -> Result<Option<Rope>, format::Error> {
        let tile = cutting.tile.to_bytes();
        let cut = mesh::tailor(&tile, Cut(cutting.cut), self.address, &self.limits)?;
        Ok((cut != tile).then(|| cut.into()))
    }

    fn keeps_original(&self, cut: u32) -> bool {
        Cut(cut) == self.whole
    }
}
